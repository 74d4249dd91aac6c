"""For each market, measure, level and period: the report's ranks, tests, lights and curves."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import polars as pl
from duckdb import DuckDBPyConnection

from tailcast.core.backtests.caveats import INCONCLUSIVE
from tailcast.core.backtests.verdict.overall import OVERALL
from tailcast.tasks.wording import p_value_text, target_label

_KEY = "market, measure, level, period"
_SHOWN = "list_contains($1, market)"
# The years would make the page several times as large, so they have only verdicts and ranks.
_IN_FULL = "NOT regexp_full_match(period, '[0-9]{4}')"
_QUERIES = (
    f"""
    SELECT {_KEY}, model, rank, mean_score, in_confidence_set, n, note
    FROM leaderboard WHERE {_SHOWN} AND measure <> 'density'
    ORDER BY market, measure <> 'var', measure, level DESC, period, rank, model
    """,
    f"""
    SELECT {_KEY}, model, verdict, p_value,
        if(verdict <> 'pass' OR {_IN_FULL} AND lead_models.origin IS NOT NULL, note, NULL), hits, n
    FROM backtests LEFT JOIN lead_models USING (market, model) WHERE {_SHOWN} AND test = '{OVERALL}'
    """,
    f"""
    SELECT {_KEY}, model, test, verdict, p_value, log_bayes_factor, grade = '{INCONCLUSIVE}',
        critical_value
    FROM backtests WHERE {_SHOWN} AND {_IN_FULL}
    """,
    f"""
    SELECT {_KEY}, model, benchmark, light[1]
    FROM comparisons SEMI JOIN (FROM leaderboard WHERE {_SHOWN}) USING ({_KEY}, score)
    WHERE {_SHOWN} AND {_IN_FULL}
    """,
    f"""
    SELECT {_KEY}, model, list(threshold ORDER BY threshold), list(mean_score ORDER BY threshold)
    FROM murphy WHERE period = 'all' AND {_SHOWN} GROUP BY ALL ORDER BY model
    """,
)

_Rows = list[tuple[Any, ...]]


def _short(value: float | None, digits: int = 3) -> float | None:
    return float(f"{value:.{digits}g}") if value is not None and math.isfinite(value) else None


def _rounded(value: float | None, decimals: int) -> float | None:
    """Round a figure as the page shows it, so that it is rounded once."""
    return round(value, decimals) if value is not None and math.isfinite(value) else None


# Simulated p-values take few values.
@lru_cache(maxsize=16_384)
def _p_value(value: float | None) -> str | None:
    return None if value is None else p_value_text(value).removeprefix("p = ").replace("p < ", "<")


def read_standings(
    connection: DuckDBPyConnection, models: dict[str, list[str]]
) -> dict[str, list[dict[str, Any]]]:
    """Read each market's standings, which refer to its `models` by position."""
    tables: list[dict[tuple[Any, ...], _Rows]] = [defaultdict(list) for _ in _QUERIES]
    for table, query in zip(tables, _QUERIES, strict=True):
        rows = pl.DataFrame(connection.sql(query, params=[list(models)]).to_arrow_table())
        keys, cells = rows[:, :4].iter_rows(), rows[:, 4:].iter_rows()
        for key, row in zip(keys, cells, strict=True):
            table[key].append(row)
    standings: dict[str, list[dict[str, Any]]] = {market: [] for market in models}
    for key in tables[0]:
        market, measure, level, period = key
        own = _standing(models[market], measure, level, *(table[key] for table in tables))
        standings[market].append({"label": target_label(measure, level), "period": period, **own})
    return standings


def _standing(models: Sequence[str], measure: str, level: float, *tables: _Rows) -> dict[str, Any]:
    place, days = {model: index for index, model in enumerate(models)}, tables[0][0][4]
    # Until a run has tested the history, that may still name a model which has gone.
    ranks, overall, tests, lights, curves = (
        [row for row in rows if row[0] in place] for rows in tables
    )
    verdicts: list[Any] = [None] * len(models)
    for model, verdict, p_value, note, hits, count in overall:
        is_counted = measure != "expectile" and hits is not None and count
        ratio = round(hits / count / (1 - level), 2) if is_counted else None
        verdicts[place[model]] = (
            verdict,
            "" if p_value is None else p_value_text(p_value),
            note,
            hits,
            ratio,
            count,
        )
    grid: dict[str, list[Any]] = defaultdict(lambda: [None] * len(models))
    for model, test, verdict, p_value, log_factor, is_inconclusive, critical in tests:
        cell: list[Any] = [int(verdict == "reject"), _p_value(p_value)]
        if (factor := _rounded(log_factor, 1)) is not None:
            cell += [factor, int(bool(is_inconclusive)), _rounded(critical, 1)]
        grid[test][place[model]] = cell
    matrix = [[""] * len(models) for _ in models] if lights else []
    for model, benchmark, light in lights:
        if benchmark in place:
            matrix[place[model]][place[benchmark]] = light
    return {
        "days": days,
        "ranks": [
            [place[model], rank, _short(mean, 5), is_inside]
            for model, rank, mean, is_inside, *_ in ranks
        ],
        "unranked": [(row[0], row[-1]) for row in ranks if row[-1] is not None],
        "verdicts": verdicts,
        "tests": grid,
        "lights": matrix or None,
        "thresholds": list(map(_short, curves[0][1][::2])) if curves else [],
        "murphy": [
            [place[model], [_short(score, 4) for score in scores[::2]]]
            for model, _, scores in curves
        ],
    }
