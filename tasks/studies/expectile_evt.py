"""Lemos (2018), Tables 1 to 3 and Figures 1 to 6, on the Ibovespa."""

from collections.abc import Iterator, Mapping
from datetime import date
from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import special

from tailcast.core.backtests.battery import run_battery
from tailcast.core.backtests.series import Series
from tailcast.core.comparison.scores import daily_scores
from tailcast.core.forecasting.rolling import roll
from tailcast.core.forecasting.targets import Target, targets_from
from tailcast.core.forecasting.windows import Schedule
from tailcast.core.models import registry
from tailcast.core.models.model import Defaults
from tailcast.tasks.studies import switching
from tailcast.tasks.studies.charts import Chart, dots, line
from tailcast.tasks.studies.protocol import Case, Entry, KeyTable, Size, Study, Summary
from tailcast.tasks.studies.samples import between, curve, mean_with_error, rows_of

_WINDOW = 500
_TARGETS = targets_from({"var": [0.99], "es": [0.975], "expectile": [0.99855]})
_MEASURES = {
    "VaR": Target("var", 0.99),
    "expectile": Target("expectile", 0.99855),
    "ES": Target("es", 0.975),
}
_TAILS = {"FP": "", "FHS": "-fhs", "EVT": "-evt"}
_RANKS = {"score": "rank", "log score": "log rank"}


class _Reading(NamedTuple):
    """A reading is one way to make Table 3."""

    label: str
    recursion: str
    mean: str
    newest_first: bool = False


_READINGS = (
    _Reading("", "gjr", "zero"),
    _Reading(" (AR-GARCH)", "garch", "ar1"),
    _Reading(" (AR-GARCH, newest first)", "garch", "ar1", newest_first=True),
)


def _backtest(sample: pl.DataFrame, reading: _Reading, errors: str, seed: int) -> pl.DataFrame:
    losses, entries, curves = sample["loss"].to_numpy(), [], {}
    # Differencing the closes in the other order also turns every loss into a gain.
    losses = -losses[::-1] if reading.newest_first else losses
    name, options = f"{reading.recursion}-{errors}", {"mean": reading.mean}
    models = [registry.resolve_single(name + end, options, Defaults()) for end in _TAILS.values()]
    windows = Schedule(_WINDOW).windows(losses.size - 1)
    results = roll(models[0].family, [model.tail for model in models], losses, windows, _TARGETS)
    for tail, result in zip(_TAILS, results, strict=True):
        values = dict(zip(_TARGETS, result.values.T, strict=True))
        if not reading.label:
            curves[f"{errors}-{tail}"] = values[_MEASURES["expectile"]]
        for measure, target in _MEASURES.items():
            var = values[Target("var", target.level)] if measure == "ES" else None
            series = Series(target, losses[_WINDOW:], values[target], var, result.volatility)
            exhibit, item = f"Table 3, {measure}{reading.label}", f"{errors}-{tail}"
            entries += [
                Entry(exhibit, item, *found) for found in _figures(series[series.complete], seed)
            ]
    return rows_of(entries, curves)


def _figures(series: Series, seed: int) -> Iterator[tuple[str, float | None, float | None]]:
    yield "mean forecast", float(series.value.mean()), None
    if series.target.measure == "var":
        yield "violations, %", *mean_with_error(np.where(series.loss > series.value, 100.0, 0.0))
    tests = {row.test: row for row in run_battery(series, seed, 0.05)}
    # The thesis takes its test functions from Nolde and Ziegel's article.
    general = tests.get("cct_general_article", tests["cct_general"])
    for name, row in (("cct_simple", tests["cct_simple"]), ("cct_general", general)):
        yield name, row.p_value_asymptotic, None
        yield f"{name}, our p-value", row.p_value, None
    for name, scores in daily_scores(series).items():
        scaled = scores / (1 - series.target.level)
        yield "log score" if name == "log" else "score", *mean_with_error(scaled)


def _charts(rows: pl.DataFrame) -> list[Chart]:
    days = rows.drop_nulls("date")
    dates, losses = days["date"], days["loss"].to_numpy()
    normal = special.ndtri((np.arange(losses.size) + 0.5) / losses.size)
    quantiles = [
        dots("returns", normal, np.sort(-losses)),
        line("normal", normal, losses.std() * normal - losses.mean()),
    ]
    expectiles = [line(name, dates[_WINDOW:], curve(rows, f"st-{name}")) for name in _TAILS]
    return [
        Chart("Figure 1: returns", "", "%", [line("return", dates, -losses)]),
        Chart("Figure 1: normal Q-Q plot", "normal quantile", "return, %", quantiles),
        *switching.charts(rows, dates),
        Chart(
            "Figure 6: the 0.99855 expectile, with skewed-t fits",
            "",
            "loss, %",
            [*expectiles, dots("loss", dates[_WINDOW:], losses[_WINDOW:], size=2)],
        ),
    ]


class ExpectileEvt(Study):
    name = "expectile-evt"
    paper = "Lemos (2018), Tables 1 to 3"
    description = (
        "The Ibovespa from 2000 to March 2018: a two-regime GJR-t on all days, and six rolling GJR "
        "methods on 500-day windows. Scores are divided by one less the level. The thesis's ES "
        "block repeats its VaR block, so it is not shown. Our omega is for percent returns. "
        "Table 2 is given again for the draws like the thesis's, whose regimes last 20 days or "
        "more and whose second regime has the larger beta. Table 3 is given "
        "for the GJR that the thesis describes, and for an AR(1)-GARCH(1,1) on the closes in date "
        "order and newest first. The last matches the printed figures; the match is numerical, "
        "as the thesis's code is not available."
    )
    headline = KeyTable("Table 3, VaR", ("mean forecast", "violations, %", "score", "rank"))
    markets = ("ibovespa",)

    def sample(self, market: str, prices: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
        return between(prices[market], date(2000, 1, 3), date(2018, 3, 1))

    def cases(self, size: Size, seed: int, samples: Mapping[str, pl.DataFrame]) -> Iterator[Case]:
        sample = samples["ibovespa"]
        yield Case("regimes by maximum likelihood", switching.by_likelihood, (sample, seed))
        yield Case("regimes by MCMC", switching.by_sampling, (sample, seed))
        for reading, errors in product(_READINGS, ("n", "st")):
            label = f"rolling {reading.recursion}-{errors}{reading.label}"
            yield Case(label, _backtest, (sample, reading, errors, seed))

    def summarise(self, rows: pl.DataFrame) -> Summary:
        cells = rows.drop_nulls("exhibit").select(Entry._fields)
        ranks = cells.filter(pl.col("quantity").is_in(_RANKS)).with_columns(
            pl.col("quantity").replace(_RANKS),
            pl.col("value").rank("min").over("exhibit", "quantity"),
            standard_error=None,
        )
        return Summary([Entry(*entry) for entry in cells.rows() + ranks.rows()], _charts(rows))
