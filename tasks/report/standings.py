"""For each market, measure, level and period: the report's ranks, tests, lights and curves."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from duckdb import DuckDBPyConnection

from tailcast.core.backtests.caveats import INCONCLUSIVE
from tailcast.core.backtests.verdict.overall import OVERALL
from tailcast.tasks.wording import p_value_text, target_label

_KEY = "market, measure, level, period"
_SHOWN = "period IN ('all', 'last_250') AND list_contains($1, market)"
_QUERIES = (
    f"""
    SELECT {_KEY}, model, rank, mean_score, in_confidence_set, mcs_p_value, n, dropped, note
    FROM leaderboard WHERE {_SHOWN}
    ORDER BY market, measure <> 'var', measure, level DESC, period, rank, model
    """,
    f"""
    SELECT {_KEY}, model, test, verdict, p_value, log_bayes_factor, grade = '{INCONCLUSIVE}',
        hits / nullif(n, 0), if(test = '{OVERALL}', note, NULL)
    FROM backtests WHERE {_SHOWN}
    """,
    f"""
    SELECT {_KEY}, model, benchmark, light[1]
    FROM comparisons SEMI JOIN (FROM leaderboard WHERE {_SHOWN}) USING ({_KEY}, score)
    WHERE {_SHOWN}
    """,
    f"""
    SELECT {_KEY}, model, list(threshold ORDER BY threshold), list(mean_score ORDER BY threshold)
    FROM murphy WHERE period = 'all' AND {_SHOWN} GROUP BY ALL ORDER BY model
    """,
)

_Rows = list[tuple[Any, ...]]


def _short(value: float | None, digits: int = 3) -> float | None:
    return float(f"{value:.{digits}g}") if value is not None and math.isfinite(value) else None


def read_standings(
    connection: DuckDBPyConnection, models: dict[str, list[str]]
) -> dict[str, list[dict[str, Any]]]:
    """`models` lists each market's models, to which the results refer by position."""
    tables: list[dict[tuple[Any, ...], _Rows]] = [defaultdict(list) for _ in _QUERIES]
    for table, query in zip(tables, _QUERIES, strict=True):
        for row in connection.execute(query, [list(models)]).fetchall():
            table[row[:4]].append(row[4:])
    standings: dict[str, list[dict[str, Any]]] = {market: [] for market in models}
    for key in tables[0]:
        market, measure, level, period = key
        own = _standing(models[market], level, *(table[key] for table in tables))
        standings[market].append({"label": target_label(measure, level), "period": period, **own})
    return standings


def _standing(
    models: Sequence[str], level: float, ranks: _Rows, tests: _Rows, lights: _Rows, curves: _Rows
) -> dict[str, Any]:
    place = {model: index for index, model in enumerate(models)}
    days, dropped = ranks[0][5:7]
    # Until a run has tested the history, that may still name a model which has gone.
    ranks, tests, lights, curves = (
        [row for row in rows if row[0] in place] for rows in (ranks, tests, lights, curves)
    )
    grid: dict[str, list[Any]] = defaultdict(lambda: [None] * len(models))
    ratios, verdicts = {}, []
    for model, test, verdict, p_value, log_factor, is_inconclusive, rate, note in tests:
        cell = [int(verdict == "reject"), _short(p_value, 2)]
        if (factor := _short(log_factor)) is not None:
            cell += [factor, int(bool(is_inconclusive))]
        grid[test][place[model]] = cell
        if test == "uc" and rate is not None:
            ratios[model] = round(rate / (1 - level), 2)
        elif test == OVERALL:
            chance = "" if p_value is None else p_value_text(p_value)
            verdicts.append([place[model], verdict, chance, note])
    matrix = [[""] * len(models) for _ in models]
    for model, benchmark, light in lights:
        if benchmark in place:
            matrix[place[model]][place[benchmark]] = light
    return {
        "days": days,
        "dropped": dropped,
        "ranks": [
            [place[model], rank, _short(mean and mean / (1 - level), 5), *sets, ratios.get(model)]
            for model, rank, mean, *sets in (row[:5] for row in ranks)
        ],
        "unranked": [(row[0], row[-1]) for row in ranks if row[-1] is not None],
        "verdicts": verdicts,
        "tests": grid,
        "lights": matrix,
        "thresholds": list(map(_short, curves[0][1][::2])) if curves else [],
        "murphy": [
            [place[model], [_short(score, 4) for score in scores[::2]]]
            for model, _, scores in curves
        ],
    }
