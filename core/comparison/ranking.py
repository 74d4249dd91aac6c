"""Several models' forecasts of one target, compared on their common days, as table columns."""

from collections.abc import Iterator, Mapping
from itertools import compress, repeat
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.backtests.battery import LEAST_DAYS
from tailcast.core.backtests.series import Series
from tailcast.core.comparison.murphy import murphy_curve, murphy_thresholds
from tailcast.core.comparison.rare_breaches import variance_floors
from tailcast.core.comparison.score_tests import confidence_set_p_values, diebold_mariano
from tailcast.core.comparison.scores import daily_scores
from tailcast.core.forecasting.targets import Target

# The censored likelihood score judges the density above this quantile of recent losses.
DENSITY = Target("density", 0.9)
LEAD_SCORES = {"var": "linear", "es": "log", "expectile": "quadratic"}
_SET_SIGNIFICANCE = 0.10

Rows = list[tuple[Any, ...]]


class Ranking(NamedTuple):
    """A ranking holds rows of `scores`, `comparisons` and `murphy`, without market and period."""

    scores: Rows
    comparisons: Rows
    murphy: Rows


def _scores(series: Series) -> dict[str, Floats]:
    return {"censored": series.value} if series.target == DENSITY else daily_scores(series)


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
    first, unranked = next(iter(entries.values())), unranked or {}
    ranking, target = Ranking([], [], []), first.target
    suspects = {name: series.suspects for name, series in entries.items()}
    entries = {name: series for name, series in entries.items() if name not in unranked}
    complete = np.array([series.complete for series in entries.values()] or [np.zeros(1, bool)])
    common = np.asarray(complete.all(axis=0))
    days = int(common.sum())
    dropped = int(complete.any(axis=0).sum()) - days
    entries = {name: series[common] for name, series in entries.items()}
    scored = {name: _scores(series) for name, series in entries.items()}
    is_tested = days >= LEAST_DAYS
    floors = variance_floors([*entries.values()]) if is_tested and target != DENSITY else {}
    why = "this score needs positive forecasts" if days else "the models have no day in common"
    for score in _scores(first[:0]):
        # Dropping the days on which a model has no logarithm or root would excuse its worst ones.
        is_ranked = [days > 0 and bool(np.isfinite(each[score]).all()) for each in scored.values()]
        key, ranked = (*target, score, days), dict(compress(entries.items(), is_ranked))
        if ranked:
            matrix = np.array([scored[name][score] for name in ranked]).T
            floor = floors[score][np.ix_(is_ranked, is_ranked)] if floors else 0.0
            p_values = confidence_set_p_values(matrix, seed, floor) if is_tested else None
            rows = _score_rows(ranked, (*key, dropped), matrix, p_values)
            ranking.scores.extend((*row, suspects[row[0]]) for row in rows)
            if is_tested:
                ranking.comparisons.extend(_light_rows([*ranked], key, matrix, floor, significance))
        reasons = {name: why for name in entries if name not in ranked} | dict(unranked)
        ranking.scores.extend(
            (name, *key, dropped, *[None] * 5, reason, None, suspects[name])
            for name, reason in reasons.items()
        )
    if curves and target != DENSITY and common.any():
        thresholds = murphy_thresholds(np.array([series.value for series in entries.values()]))
        for name, series in entries.items():
            curve = murphy_curve(series, thresholds).tolist()
            ranking.murphy.extend(
                zip(*map(repeat, (name, *target)), thresholds.tolist(), curve, strict=False)
            )
    return ranking


def _score_rows(
    ranked: Mapping[str, Series], key: tuple[Any, ...], scores: Floats, p_values: Floats | None
) -> Iterator[tuple[Any, ...]]:
    means = scores.mean(axis=0)
    for place, (name, series) in enumerate(ranked.items()):
        rank, is_density = 1 + int(np.sum(means < means[place])), series.target == DENSITY
        forecast = None if is_density else float(series.value.mean())
        p_value = None if p_values is None else float(p_values[place])
        is_inside = None if p_value is None else p_value > _SET_SIGNIFICANCE
        hits = None if is_density else series.hits
        yield name, *key, forecast, float(means[place]), rank, p_value, is_inside, None, hits


def _light_rows(
    names: list[str],
    key: tuple[Any, ...],
    scores: Floats,
    floors: Floats | float,
    significance: float,
) -> Rows:
    """Return a traffic light for each pair of models.

    Green: the model beats the benchmark. Red: it loses. Yellow: the data cannot tell.
    """
    (ratios, steady), means = diebold_mariano(scores, floors), scores.mean(axis=0)
    better, worse = special.ndtr(steady), special.ndtr(-steady)
    lights = np.where(
        better <= significance, "green", np.where(worse <= significance, "red", "yellow")
    )
    pairs = np.nonzero(~np.eye(len(names), dtype=bool))
    sides = (np.array(names, dtype=object)[side].tolist() for side in pairs)
    cells = (
        each[pairs].tolist() for each in (means[:, None] - means, ratios, better, worse, lights)
    )
    return list(zip(*sides, *map(repeat, key), *cells, strict=False))
