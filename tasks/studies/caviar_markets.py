"""Gerlach, Chen and Chan (2011), Tables 2 to 6: twelve models in ten markets."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date

import polars as pl
from scipy import special

from tailcast.core.backtests.series import Series
from tailcast.core.backtests.var import clustering, coverage
from tailcast.core.backtests.var.dynamic_quantile import dynamic_quantile_tests
from tailcast.core.errors import InputError
from tailcast.core.forecasting.rolling import roll
from tailcast.core.forecasting.targets import targets_from
from tailcast.core.forecasting.windows import THRESHOLD
from tailcast.core.models import registry
from tailcast.core.models.model import Defaults
from tailcast.tasks.studies.charts import Chart, dots, line
from tailcast.tasks.studies.protocol import Case, Entry, KeyTable, Size, Study, Summary
from tailcast.tasks.studies.samples import between, refitted
from tailcast.warehouse.violations import violation_tables

_START, _FORECASTS_FROM, _END = date(2001, 1, 1), date(2005, 1, 11), date(2007, 1, 19)
_TARGETS = targets_from({"var": [0.95, 0.99]})
# The paper gives the mixing regression this many earlier days.
_EXTRA_DAYS = 1000
# One fit of it costs three times as much as all the other models' together.
_MIXING_REFIT = 5
_PAPERS_GARCH = {"mean": "constant", "risk": "posterior_mean"}
_MODELS: dict[str, tuple[str, Mapping[str, object]]] = {
    "ST": ("hs-25", {}),
    "LT": ("hs-100", {}),
    "GARCH-n": ("garch-n-mcmc", _PAPERS_GARCH),
    "GARCH-t": ("garch-t-mcmc", _PAPERS_GARCH),
    "GJR": ("gjr-t-mcmc", _PAPERS_GARCH),
    "IGARCH": ("igarch-n-mcmc", _PAPERS_GARCH),
    "RMetrics": ("riskmetrics", {}),
    "GK": ("smr", {"burn_in": 10_000, "draws": 15_000}),
    "SAV": ("caviar-sav-mcmc", {}),
    "AS": ("caviar-as-mcmc", {}),
    "TCAV": ("caviar-t-mcmc", {}),
    "TCAVx": ("caviar-tx-mcmc", {"threshold_timing": "same_date"}),
}
_TESTS = (coverage.coverage_tests, clustering.conditional_coverage_tests, dynamic_quantile_tests)


def _forecast(
    market: str, label: str, sample: pl.DataFrame, days: int, every: int, seed: int
) -> pl.DataFrame:
    name, options = _MODELS[label]
    model = registry.resolve_single(name, options, Defaults(targets=_TARGETS, seed=seed))
    if name == "smr":
        every = max(every, _MIXING_REFIT)
    else:
        sample = sample.filter("in_paper")
    start, losses = int((sample["date"] < _FORECASTS_FROM).sum()), sample["loss"].to_numpy()
    fixed = not model.family.parameter_names or name == "riskmetrics"
    windows = refitted(start, min(days, losses.size - start), 1 if fixed else every, expanding=True)
    if name.startswith("hs-"):
        windows = replace(windows, first=windows.stop - model.schedule.window)
    if model.other_market:
        windows = windows.reading({THRESHOLD: sample["other_loss"].to_numpy()})
    (result,) = roll(model.family, [model.tail], losses, windows, _TARGETS)
    shown = sample[windows.seen].select("date", "loss", market=pl.lit(market), model=pl.lit(label))
    return pl.concat(
        shown.with_columns(
            level=level,
            value=pl.Series(result.values[:, slot]),
            status=pl.Series(result.status[:, slot].tolist()),
        )
        for slot, (_, level) in enumerate(_TARGETS)
    )


def _describe(market: str, sample: pl.DataFrame) -> pl.DataFrame:
    """Return a sample's moments.

    The p-values are of the two terms of the Jarque-Bera statistic, and then of their sum.
    """
    # Importing statsmodels takes a second, which no other study needs.
    from statsmodels.stats.stattools import jarque_bera

    returns = -sample.filter("in_paper")["loss"].to_numpy()
    _, joint, skewness, kurtosis = jarque_bera(returns)
    figures = {
        "mean": returns.mean(),
        "variance": returns.var(ddof=1),
        "skewness": skewness,
        "skewness p": special.chdtrc(1, returns.size * skewness**2 / 6),
        "excess kurtosis": kurtosis - 3,
        "kurtosis p": special.chdtrc(1, returns.size * (kurtosis - 3) ** 2 / 24),
        "Jarque-Bera p": joint,
    }
    return pl.DataFrame({"market": market, "moment": list(figures), "value": figures.values()})


def _tested(forecasts: pl.DataFrame) -> pl.DataFrame:
    """Backtest the forecasts. As in the paper, verdicts come from the asymptotic p-values."""
    rows = []
    for key, part in forecasts.group_by("market", "model", "level", maintain_order=True):
        target = _TARGETS[0]._replace(level=key[2])
        sample = Series(target, part["loss"].to_numpy(), part["value"].to_numpy()).sample(0)
        for finding in (finding for group in _TESTS for finding in group(sample)):
            p_value = finding.p_value_asymptotic
            verdict = "not_testable" if p_value is None else "reject" if p_value < 0.05 else "pass"
            rows.append((*key, "all", finding.test, sample.days, sample.hits, verdict))
    schema = ["market", "model", "level", "period", "test", "n", "hits", "verdict"]
    return pl.DataFrame(rows, schema, orient="row")


class CaviarMarkets(Study):
    name = "caviar-markets"
    paper = "Gerlach, Chen and Chan (2011), Tables 2 to 6"
    description = (
        "VaR from 11 January 2005, on a window that expands from 2001. Table 2 describes the "
        "returns; where the paper gives no p-value here, it prints one below 0.001. "
        "Table 3 has the violation rate over the intended one; 4 summarises these ratios, "
        "5 ranks them, and 6 counts the markets that reject. Of Tables 3 and 6, only the published "
        "cells that the paper's text repeats are shown. ST and LT are the last 25 and 100 days. GK "
        "is our own smoothly mixing regression, refitted at most every fifth day. We take GJR to "
        "have t errors and IGARCH normal ones. The paper's Italian index is MIBTel, which is "
        "calmer than FTSE MIB."
    )
    quick, full = Size(days=100, refit_every=100), Size(days=500, refit_every=1)
    headline = KeyTable("Table 4, 1%", ("mean_ratio", "median_ratio", "top_three"))
    markets = tuple("nikkei225 cac40 dax milan ftse100 tsx sp500 taiex hangseng aord".split())  # noqa: SIM905

    def sample(self, market: str, prices: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
        paper = between(prices[market], _START, _END)
        try:
            between(prices["sp500"], _START, _END)
        except InputError:
            raise InputError("TCAVx needs sp500 over the same years") from None
        days = prices[market][1:].filter(pl.col("date") <= _END).tail(paper.height + _EXTRA_DAYS)
        other = prices["sp500"].select("date", other_loss="loss")
        marked = days.select("date", "loss", in_paper=pl.col("date") >= paper["date"][0])
        return marked.join_asof(other, on="date")

    def cases(self, size: Size, seed: int, samples: Mapping[str, pl.DataFrame]) -> Iterator[Case]:
        for market, sample in samples.items():
            yield Case(f"{market} moments", _describe, (market, sample))
            for label in _MODELS:
                arguments = (market, label, sample, size.days, size.refit_every, seed)
                yield Case(f"{market} {label}", _forecast, arguments)

    def summarise(self, rows: pl.DataFrame) -> Summary:
        moments = rows.drop_nulls("moment").select("market", "moment", "value")
        summary = Summary([Entry("Table 2", *row) for row in moments.rows()])
        forecasts = rows.drop_nulls("model")
        tables = violation_tables(_tested(forecasts))
        columns = {
            "violation_summary": (
                4,
                "mean_ratio median_ratio squared_deviation first_places top_three",
            ),
            "rank_summary": (5, "mean_rank median_rank squared_deviation rank_range"),
            "rejection_counts": (6, "uc cc dq4 any_test"),
        }
        for level, label in ((level, label) for level in (0.99, 0.95) for label in _MODELS):
            tail = f"{1 - level:.0%}"
            ratios = tables["violations"].filter(level=level, model=label)
            known = dict(ratios.select("market", "ratio").rows())
            summary.entries += [
                Entry(f"Table 3, {tail}", label, market, known[market])
                for market in self.markets
                if market in known
            ]
            for view, (number, names) in columns.items():
                row = tables[view].filter(level=level, model=label).row(0, named=True)
                summary.entries += [
                    Entry(f"Table {number}, {tail}", label, name, row[name])
                    for name in names.split()
                ]
        summary.entries.sort(key=lambda entry: entry.exhibit)
        market = "milan" if "milan" in moments["market"] else moments["market"][0]
        for level in (0.99, 0.95):
            shown = {
                label: forecasts.filter(market=market, level=level, model=label)
                for label in ("GK", "GJR", "TCAV", "ST")
            }
            traces = [line(label, part["date"], part["value"]) for label, part in shown.items()]
            traces.append(dots("loss", shown["ST"]["date"], shown["ST"]["loss"]))
            summary.charts.append(Chart(f"{market}: VaR at {level:.0%}", "", "loss, %", traces))
        doubts = forecasts.group_by("model", maintain_order=True).agg(
            (pl.col("status") != "ok").mean()
        )
        summary.notes += [
            f"{label}: {share:.0%} of forecasts are suspect or failed. Suspect ones are kept."
            for label, share in doubts.rows()
            if share >= 0.005
        ]
        return summary
