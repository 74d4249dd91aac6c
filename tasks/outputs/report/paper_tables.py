"""The tables of a paper that compares models: a row for each model, a column for each market."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from tailcast.core.comparison.ranking import LEAD_SCORES
from tailcast.core.errors import InputError
from tailcast.core.forecasting.targets import Target
from tailcast.tasks.backtesting.chosen_results import ChosenResults
from tailcast.tasks.wording import counted, listed, target_label

# The usual tests of each measure that have both kinds of p-value.
_TESTS = {
    "var": ("uc", "cc", "dq4", "vqr"),
    "es": ("cct_simple", "cct_general", "mf_raw", "esr_strict"),
    "expectile": ("cct_simple", "cct_general"),
}
_P_VALUES = {"exact": "p_value", "textbook": "p_value_asymptotic"}
_FACTORS = ("bf_uc", "bf_ind", "bf_cc", "bf_dq1", "bf_dq4", "bf_vq")


class PaperTable(NamedTuple):
    """A table whose first column names the models. Text shows its numbers in the `form`."""

    title: str
    caption: str
    cells: pl.DataFrame
    form: str = ""


def _grid(
    rows: pl.DataFrame, cell: pl.Expr, models: Sequence[str], key: str, columns: Sequence[str]
) -> pl.DataFrame:
    """Return a row for each of the models that has any, and a column for each value of `key`."""
    cells = rows.select("model", key, cell=cell)
    grid = pl.DataFrame({"model": models}).join(cells, "model", "semi", maintain_order="left")
    found = (
        grid.join(cells.filter(pl.col(key) == name), "model", "left", maintain_order="left")["cell"]
        for name in columns
    )
    first, taken = "model", set(map(str.casefold, columns))
    while first in taken:
        first += " name"
    return pl.DataFrame({first: grid["model"], **dict(zip(columns, found, strict=True))})


class _Target:
    """The results of one measure and level."""

    def __init__(self, results: ChosenResults, measure: str, level: float) -> None:
        self.results, self.measure, self.level = results, measure, level
        self.backtests, self.scores, self.comparisons = (
            rows.filter(measure=measure, level=level)
            for rows in (results.backtests, results.scores, results.comparisons)
        )

    def _days(self, market: str, counts: pl.DataFrame | None) -> str:
        """Describe a market's days, its suspect forecasts and the models that are left out.

        `counts` has the test whose days are told. Without it they are the shared days.
        """
        scores, target = self.scores.filter(market=market), Target(self.measure, self.level)
        if counts is None:
            days, left_out = counted(max(scores["n"], default=0), "shared day"), scores
        else:
            tests = counts.filter(market=market)
            lengths, left_out = sorted(tests["n"]) or [0], tests.filter(verdict="not_testable")
            days = f"{lengths[0]:,} to " * (lengths[0] < lengths[-1]) + counted(lengths[-1], "day")
        if span := self.results.spans.get((market, target, counts is None)):
            days += f" between {span[0]} and {span[1]}"
        if counts is None and (dropped := max(scores["dropped"], default=0)):
            days += f", without {dropped:,} that some of the models lack"
        suspects = scores.filter(pl.col("suspect") > 0).select("suspect", "model").rows()
        suspect = listed([f"{count:,} of {model}" for count, model in suspects], len(suspects))
        told = [f"{market}: {days}; suspect forecasts: {suspect}."]
        if count := self.results.hypothetical.get(market):
            told.append(f"It has {counted(count, 'hypothetical day')}, and so no Basel zone.")
        reasons = left_out.drop_nulls("note").group_by("note", maintain_order=True).agg("model")
        told += [f"Without {listed(names, len(names))}: {why}." for why, names in reasons.rows()]
        return " ".join(told)

    def _table(
        self,
        title: str,
        legend: str,
        rows: pl.DataFrame,
        cell: pl.Expr,
        test: str = "",
        form: str = "",
    ) -> PaperTable:
        """Return a table on the days of a `test`, or else on those that the models share."""
        markets, counts = self.results.markets, self.backtests.filter(test=test) if test else None
        caption = " ".join([legend, *(self._days(market, counts) for market in markets)])
        cells = _grid(rows, cell, self.results.models, "market", markets)
        return PaperTable(self._titled(title), caption, cells, form)

    def _titled(self, title: str) -> str:
        return f"{title}, {target_label(self.measure, self.level)}, period {self.results.period}"

    def breaches(self) -> Iterator[PaperTable]:
        ratio = pl.col("shared_hits") / pl.col("n") / (1 - self.level)
        legend = "The rate of breaches over the intended one. Above one, the VaR is too low."
        yield self._table("Breach ratios", legend, self.scores, ratio, form=".2f")
        if self.level == 0.99 and self.results.basel.height:
            legend = "The Basel traffic light, in which a failed fit counts as a breach."
            yield self._table("Basel zones", legend, self.results.basel, pl.col("zone"), "basel")

    def rejections(self) -> Iterator[PaperTable]:
        rows = self.backtests.filter(pl.col("test").is_in(_TESTS[self.measure]))
        tests, size = (
            listed(rows["test"].unique(maintain_order=True).to_list()),
            self.results.significance,
        )
        for kind, column in _P_VALUES.items():
            rejecting = (
                pl.col("test").filter(pl.col(column) <= size).str.join(", ").replace("", "none")
            )
            untested = pl.col("test").filter(pl.col(column).is_null()).str.join(", ")
            lacking = pl.when(untested != "").then(pl.format(" (untestable: {})", untested))
            cells = rows.group_by("market", "model").agg(
                cell=pl.when(pl.col(column).count() > 0).then(rejecting + lacking.fill_null(""))
            )
            legend = f"Which of the tests {tests} reject at {100 * size:g}%."
            yield self._table(
                f"Rejections by {kind} p-values",
                legend,
                cells,
                pl.col("cell"),
                _TESTS[self.measure][0],
            )

    def bayes_factors(self) -> Iterator[PaperTable]:
        legend = (
            "The log factor, which is positive against the model, and in brackets its critical "
            f"value at {100 * self.results.significance:g}%. A star marks a rejection."
        )
        for test in _FACTORS:
            rows = self.backtests.filter(test=test)
            figures = rows.select("log_bayes_factor", "critical_value", "verdict").rows()
            cells = pl.Series([_factor_text(*each) for each in figures], dtype=pl.String)
            if cells.count():
                yield self._table(f"Bayes factors {test}", legend, rows, pl.lit(cells), "uc")

    def ranks(self) -> Iterator[PaperTable]:
        score = LEAD_SCORES[self.measure]
        legend = f"The mean {score} score. Lower is better."
        yield self._table("Scores", legend, self.scores, pl.col("mean_score"), form="#.5g")
        star = pl.when("in_confidence_set").then(pl.lit("*")).otherwise(pl.lit(""))
        legend = f"The rank by the {score} score. A star marks the 90% model confidence set."
        yield self._table("Ranks", legend, self.scores, pl.col("rank").cast(pl.String) + star)

    def lights(self) -> Iterator[PaperTable]:
        legend = (
            f"Diebold-Mariano tests at {100 * self.results.significance:g}%. Green: the row's "
            "model beats the column's. Red: it loses. Yellow: the data cannot tell."
        )
        for market in self.results.markets:
            if (rows := self.comparisons.filter(market=market)).height:
                models = [name for name in self.results.models if name in rows["model"]]
                cells = _grid(rows, pl.col("light"), models, "benchmark", models)
                caption = f"{legend} {self._days(market, None)}"
                yield PaperTable(self._titled(f"Traffic lights in {market}"), caption, cells)


def _factor_text(log_factor: float | None, critical: float | None, verdict: str) -> str | None:
    if log_factor is None:
        return None
    star = "*" if verdict == "reject" else ""
    return f"{log_factor:.2f}{star}" + ("" if critical is None else f" ({critical:.2f})")


def _every_table(results: ChosenResults) -> Iterator[PaperTable]:
    targets = results.backtests.select("measure", "level").unique().rows()
    for measure, level in sorted(targets, key=lambda each: ([*_TESTS].index(each[0]), -each[1])):
        target = _Target(results, measure, level)
        if measure == "var":
            yield from target.breaches()
        yield from target.rejections()
        yield from target.bayes_factors()
        yield from target.ranks()
        yield from target.lights()


def paper_tables(results: ChosenResults) -> list[PaperTable]:
    """Return the tables that have any figure: of VaR, ES and expectiles, from the top level."""
    tables = [
        table
        for table in _every_table(results)
        if any(column.count() for column in table.cells.get_columns()[1:])
    ]
    if not tables:
        market, model, reason = results.backtests.select("market", "model", "note").row(0)
        raise InputError(
            f"No model has enough of the period {results.period}. For {model} in {market}, "
            f"{reason}. Backfill the period, or name a shorter one under [periods]."
        )
    return tables
