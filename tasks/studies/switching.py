"""Lemos (2018), Tables 1 and 2 and Figures 2 to 5: a two-regime GJR-t on the whole sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.windows import Schedule
from tailcast.core.models import registry
from tailcast.core.models.model import Defaults
from tailcast.core.models.protocol import Report
from tailcast.tasks.studies.charts import Chart, dots, line, marker
from tailcast.tasks.studies.protocol import Entry
from tailcast.tasks.studies.samples import curve, rows_of

_DRAWS_SHOWN = 2500
_VOLATILITIES = ("unconditional_volatility_1", "unconditional_volatility_2")
_BAND = {
    "filtered_1_lower_50": "25%",
    "filtered_1_median": "median",
    "filtered_1_upper_50": "75%",
}
# Regimes count as lasting if each of them keeps this chance of staying.
_LASTING = 0.95
_LARGEST_VOLATILITY = 6.0


def _fitted(sample: pl.DataFrame, name: str, seed: int) -> tuple[tuple[str, ...], Report]:
    losses = sample["loss"].to_numpy().copy()
    family = registry.resolve_single(name, {}, Defaults(seed=seed)).family
    return family.parameter_names, family.report(losses, Schedule(losses.size).windows(losses.size))


def by_likelihood(sample: pl.DataFrame, seed: int) -> pl.DataFrame:
    names, (estimates, extras, _) = _fitted(sample, "msgjr-t", seed)
    entries = []
    for name, value in zip(names, estimates.parameters[0].tolist(), strict=True):
        error = float(extras["std_errors"][name])
        figures = {"estimate": value, "std. error": error, "t value": value / (error or np.nan)}
        entries += [Entry("Table 1", name, *figure) for figure in figures.items()]
    entries.append(Entry("Table 1", "log-likelihood", "estimate", estimates.loglik[0]))
    curves = {
        "smoothed": extras["regimes"]["smoothed_2"],
        "filtered": extras["regimes"]["filtered_1"],
        "volatility": extras["volatility"],
    }
    return pl.concat([rows_of(entries, curves), sample], how="diagonal_relaxed")


def by_sampling(sample: pl.DataFrame, seed: int) -> pl.DataFrame:
    names, (estimates, extras, _) = _fitted(sample, "msgjr-t-mcmc", seed)
    posterior, draws = pl.DataFrame(extras["posterior"]), pl.DataFrame(extras["draws"])
    entries = [
        Entry("Table 2", row["parameter"], name, row[name], error)
        for row in posterior.rows(named=True)
        for name, error in (("mean", row["time_series_se"]), ("sd", None), ("rne", None))
    ]
    for label, key in (("largest R-hat", "r_hat"), ("fewest effective draws", "ess")):
        entries.append(Entry("Table 2", label, "mean", estimates.details[key][0]))
    # As in the thesis, the second regime is the one whose variance has the longer memory.
    like_the_thesis = (
        pl.min_horizontal("p11", "p22") > _LASTING,
        pl.col("beta_2") > pl.col("beta_1"),
    )
    lasting, exhibit = draws.filter(like_the_thesis), "Table 2 (lasting)"
    entries.append(Entry(exhibit, "share of the draws", "mean", lasting.height / draws.height))
    entries += [
        Entry(exhibit, name, *figure)
        for name in names
        for values in [lasting[name].to_numpy()]
        for figure in ((("mean", values.mean()), ("sd", values.std())) if values.size else ())
    ]
    shown = draws.gather_every(draws.height // _DRAWS_SHOWN)
    curves: dict[str, Any] = {**shown.select("alpha_1", "alpha_2", *_VOLATILITIES).to_dict()}
    return rows_of(entries, curves | {name: extras["regimes"][name] for name in _BAND})


def _markers(rows: pl.DataFrame, place: Mapping[str, tuple[str, ...]], unit: float) -> list[Any]:
    """Return markers for the two estimates.

    `place` names the parameters on each axis; without any, y is zero.
    """
    traces = []
    for label, exhibit, quantity, symbol in (
        ("posterior mean", "Table 2", "mean", "square"),
        ("maximum likelihood", "Table 1", "estimate", "triangle-up"),
    ):
        own = dict(rows.filter(exhibit=exhibit, quantity=quantity).select("item", "value").rows())
        x = [unit * min(own[name], _LARGEST_VOLATILITY) for name in place["x"]]
        traces.append(
            marker(label, x, [own[name] for name in place["y"]] or [0.0] * len(x), symbol)
        )
    return traces


def charts(rows: pl.DataFrame, dates: pl.Series) -> list[Chart]:
    def path(label: str, name: str) -> dict[str, Any]:
        return line(label, dates, curve(rows, name))

    def annual(name: str) -> Floats:
        return np.asarray(np.sqrt(250) * curve(rows, name).clip(max=_LARGEST_VOLATILITY))

    band = [path(label, name) for name, label in _BAND.items()]
    scatter = [dots("draws", curve(rows, "alpha_1"), curve(rows, "alpha_2"))]
    scatter += _markers(rows, {"x": ("alpha_1",), "y": ("alpha_2",)}, 1.0)
    histograms = [
        {"type": "histogram", "name": f"regime {name[-1]}", "opacity": 0.7, "x": values.tolist()}
        for name in _VOLATILITIES
        for values in [annual(name)]
    ]
    histograms += _markers(rows, {"x": _VOLATILITIES, "y": ()}, np.sqrt(250))
    return [
        Chart("Figure 2: regime 2", "", "probability", [path("smoothed", "smoothed")]),
        Chart("Figure 2: volatility", "", "%", [path("filtered", "volatility")]),
        Chart(
            "Figure 3: regime 1, with the posterior's 50% band",
            "",
            "probability",
            [*band, path("maximum likelihood", "filtered")],
        ),
        Chart("Figure 4: posterior draws", "alpha_1", "alpha_2", scatter),
        Chart("Figure 5: unconditional volatility", "% a year, cut at 95", "draws", histograms),
    ]
