"""Several models' forecasts of one target, compared on their common days, as table columns."""

from collections.abc import Mapping
from itertools import compress, repeat
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.backtests.battery import LEAST_DAYS
from tailcast.core.backtests.series import Series
from tailcast.core.comparison.murphy import murphy_curve, murphy_thresholds
from tailcast.core.comparison.score_tests import confidence_set_p_values, diebold_mariano
from tailcast.core.comparison.scores import daily_scores
from tailcast.core.forecasting.targets import Target

# The censored likelihood score judges the density above this quantile of recent losses.
DENSITY = Target("density", 0.9)
LEAD_SCORES = {"var": "linear", "es": "log", "expectile": "quadratic"}
_SET_SIGNIFICANCE = 0.10

Rows = list[tuple[Any, ...]]


class Ranking(NamedTuple):
    """Rows for the tables `scores`, `comparisons` and `murphy`, without market and period."""

    scores: Rows
    comparisons: Rows
    murphy: Rows


def rank_models(
    entries: Mapping[str, Series],
    seed: int,
    significance: float,
    curves: bool = True,
    unranked: Mapping[str, str] | None = None,
) -> Ranking:
    """Rank the models by their scores.

    `unranked` gives the reason why a model sits out. For DENSITY, `value` is the daily score.
    """
    ranking, unranked = Ranking([], [], []), unranked or {}
    entries = {name: series for name, series in entries.items() if name not in unranked}
    if not entries:
        return ranking
    target = next(iter(entries.values())).target
    complete = np.array([series.complete for series in entries.values()])
    common = np.asarray(complete.all(axis=0))
    days = int(common.sum())
    dropped = int(complete.any(axis=0).sum()) - days
    entries = {name: series[common] for name, series in entries.items()}
    values = np.array([series.value for series in entries.values()])
    scored = [
        {"censored": series.value} if target == DENSITY else daily_scores(series)
        for series in entries.values()
    ]
    for score in scored[0]:
        matrix = np.array([scores[score] for scores in scored])
        # Dropping the days on which a model has no logarithm or root would excuse its worst ones.
        ranked = np.asarray(np.isfinite(matrix).all(axis=1) & (days > 0))
        key, names = (*target, score, days), list(compress(entries, ranked))
        if names:
            matrix, forecasts = matrix[ranked].T, values[ranked].T
            ranking.scores.extend(_score_rows(names, key, dropped, matrix, forecasts, seed))
        why = "this score needs positive forecasts" if days else "the models have no day in common"
        reasons = {name: why for name in entries if name not in names} | dict(unranked)
        ranking.scores.extend(
            (name, *key, dropped, *[None] * 5, reason) for name, reason in reasons.items()
        )
        if names and days >= LEAST_DAYS:
            ranking.comparisons.extend(_light_rows(names, key, matrix, significance))
    if curves and target != DENSITY and common.any():
        thresholds = murphy_thresholds(values)
        for name, series in entries.items():
            curve = murphy_curve(series, thresholds).tolist()
            ranking.murphy.extend(
                zip(*map(repeat, (name, *target)), thresholds.tolist(), curve, strict=False)
            )
    return ranking


def _score_rows(
    names: list[str], key: tuple[Any, ...], dropped: int, scores: Floats, values: Floats, seed: int
) -> Rows:
    means = scores.mean(axis=0)
    ranks = 1 + (means[:, None] > means).sum(axis=1)
    forecasts = [None] * len(names) if key[0] == DENSITY.measure else values.mean(axis=0).tolist()
    p_values = [None] * len(names)
    if len(scores) >= LEAST_DAYS:
        p_values = confidence_set_p_values(scores, seed).tolist()
    columns = zip(names, forecasts, means.tolist(), ranks.tolist(), p_values, strict=True)
    return [
        (
            name,
            *key,
            dropped,
            *numbers,
            p_value,
            None if p_value is None else p_value > _SET_SIGNIFICANCE,
            None,
        )
        for name, *numbers, p_value in columns
    ]


def _light_rows(
    names: list[str], key: tuple[Any, ...], scores: Floats, significance: float
) -> Rows:
    """Green: the model beats the benchmark. Red: it loses. Yellow: the data cannot tell."""
    ratios, means = diebold_mariano(scores), scores.mean(axis=0)
    better, worse = special.ndtr(ratios), special.ndtr(-ratios)
    lights = np.where(
        better <= significance, "green", np.where(worse <= significance, "red", "yellow")
    )
    pairs = np.nonzero(~np.eye(len(names), dtype=bool))
    sides = (np.array(names, dtype=object)[side].tolist() for side in pairs)
    cells = (
        each[pairs].tolist() for each in (means[:, None] - means, ratios, better, worse, lights)
    )
    return list(zip(*sides, *map(repeat, key), *cells, strict=False))
