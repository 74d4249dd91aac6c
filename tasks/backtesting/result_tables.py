"""Backtest results as Polars frames, for the catalog and for the Python API alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from tailcast.core.comparison.ranking import LEAD_SCORES

IS_LEAD_SCORE = pl.col("score") == pl.col("measure").replace(LEAD_SCORES)
_TEXT, _NUMBER, _COUNT = pl.String(), pl.Float64(), pl.Int64()
_TARGET = {"measure": _TEXT, "level": _NUMBER}

# In the order of the rows that the core returns.
_COLUMNS: dict[str, dict[str, pl.DataType]] = {
    "backtests": {
        "model": _TEXT,
        **_TARGET,
        "family": _TEXT,
        "test": _TEXT,
        "n": _COUNT,
        "statistic": _NUMBER,
        "p_value": _NUMBER,
        "p_value_asymptotic": _NUMBER,
        "log_bayes_factor": _NUMBER,
        "verdict": _TEXT,
        "note": _TEXT,
        "hits": _COUNT,
        "grade": _TEXT,
        "critical_value": _NUMBER,
    },
    "scores": {
        "model": _TEXT,
        **_TARGET,
        "score": _TEXT,
        "n": _COUNT,
        "dropped": _COUNT,
        "mean_forecast": _NUMBER,
        "mean_score": _NUMBER,
        "rank": _COUNT,
        "mcs_p_value": _NUMBER,
        "in_confidence_set": pl.Boolean(),
        "note": _TEXT,
        "shared_hits": _COUNT,
        "suspect": _COUNT,
    },
    "comparisons": {
        "model": _TEXT,
        "benchmark": _TEXT,
        **_TARGET,
        "score": _TEXT,
        "n": _COUNT,
        "mean_difference": _NUMBER,
        "statistic": _NUMBER,
        "p_value_better": _NUMBER,
        "p_value_worse": _NUMBER,
        "light": _TEXT,
    },
    "murphy": {"model": _TEXT, **_TARGET, "threshold": _NUMBER, "mean_score": _NUMBER},
}
RESULT_TABLES = tuple(_COLUMNS)
_LOOSE_ROWS = 10_000


def result_frame(
    table: str,
    rows: Sequence[Sequence[Any]],
    market: str | None = None,
    periods: Sequence[str] | None = None,
) -> pl.DataFrame:
    """Return the rows with the columns of `table` in the catalog.

    `periods` has an entry for each row.
    """
    schema = _COLUMNS[table]
    columns = list(zip(*rows, strict=True)) or [()] * len(schema)
    series = [
        pl.Series(name, values, schema[name]) for name, values in zip(schema, columns, strict=True)
    ]
    series = [each.fill_nan(None) if each.dtype == _NUMBER else each for each in series]
    series.insert(
        list(schema).index("level") + 1, pl.Series("period", periods or ["all"] * len(rows), _TEXT)
    )
    return pl.DataFrame([pl.Series("market", [market] * len(rows), _TEXT), *series])


class ResultRows:
    """This collects a market's rows period by period, and packs them into frames now and then."""

    def __init__(self, market: str) -> None:
        self._market = market
        self._frames: dict[str, list[pl.DataFrame]] = {table: [] for table in RESULT_TABLES}
        self._rows: dict[str, list[Sequence[Any]]] = {table: [] for table in RESULT_TABLES}
        self._periods: dict[str, list[str]] = {table: [] for table in RESULT_TABLES}

    def add(self, period: str, tables: Mapping[str, Sequence[Sequence[Any]]]) -> None:
        for table, rows in tables.items():
            self._rows[table] += rows
            self._periods[table] += [period] * len(rows)
            if len(self._rows[table]) > _LOOSE_ROWS:
                self._pack(table)

    def frames(self) -> dict[str, pl.DataFrame]:
        for table in RESULT_TABLES:
            self._pack(table)
        return {table: pl.concat(frames, rechunk=True) for table, frames in self._frames.items()}

    def _pack(self, table: str) -> None:
        self._frames[table].append(
            result_frame(table, self._rows[table], self._market, self._periods[table])
        )
        self._rows[table], self._periods[table] = [], []
