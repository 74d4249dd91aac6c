"""Comparing several models' forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import polars as pl

from tailcast._api.backtesting import check_settings, checked_series, measure_levels
from tailcast._api.forecast_tables import (
    Entries,
    holds_tables,
    refuse_other_arguments,
    table_entries,
)
from tailcast._api.inputs import Numbers, aligned, as_losses
from tailcast.core.backtests.battery import run_battery
from tailcast.core.backtests.series import Series
from tailcast.core.comparison.ranking import DENSITY, Ranking, rank_models
from tailcast.core.errors import InputError
from tailcast.tasks.backtesting.result_tables import IS_LEAD_SCORE, result_frame

ByModel = Mapping[str, Numbers]


@dataclass(frozen=True)
class Comparison:
    """A comparison holds three frames with the columns of the tables of the same names.

    `scores` holds ranks, the model confidence set and the days dropped; `comparisons` holds the
    traffic lights. `summary()` joins them with each model's breaches and verdict.
    """

    scores: pl.DataFrame
    comparisons: pl.DataFrame
    murphy: pl.DataFrame

    def summary(self) -> pl.DataFrame:
        """Return one table with a row for each measure, level and model, best first.

        It has the breaches and the verdict on the days that the models share, their mean score,
        their rank, and the model confidence set. The scores are those of the table `leaderboard`.
        """
        if (verdicts := vars(self).get("_verdicts")) is None:
            raise InputError("This comparison has no forecasts. Make it with tailcast.compare.")
        keys, tail = ["measure", "level", "model"], 1 - pl.col("level")
        ranks = self.scores.filter(IS_LEAD_SCORE)
        expected = pl.when(pl.col("measure") != "expectile").then((pl.col("n") * tail).round(1))
        return (
            ranks.join(
                verdicts().select(*keys, "hits", "verdict", "p_value"),
                keys,
                maintain_order="left",
            )
            .select(
                *keys,
                "n",
                "hits",
                expected.alias("expected_hits"),
                "verdict",
                "p_value",
                "mean_score",
                "rank",
                "mcs_p_value",
                "in_confidence_set",
            )
            .sort(
                pl.col("measure") != "var",
                "measure",
                "level",
                "rank",
                nulls_last=True,
                maintain_order=True,
            )
        )


def _verdicts(entries: Entries, seed: int, significance: float) -> pl.DataFrame:
    rows = []
    for models in (models for target, models in entries.items() if target != DENSITY):
        shared = np.asarray(np.all([series.complete for series in models.values()], axis=0))
        for name, series in models.items():
            rows.append((name, *run_battery(series[shared], seed, significance, costly=False)[-1]))
    return result_frame("backtests", rows)


def compare(
    returns: Numbers | pl.DataFrame | Mapping[str, pl.DataFrame],
    *,
    var: ByModel | None = None,
    es: ByModel | None = None,
    expectile: ByModel | None = None,
    censored_score: ByModel | None = None,
    level: float | None = None,
    expectile_level: float | None = None,
    seed: int = 0,
    significance: float = 0.05,
) -> Comparison:
    """Rank models on the days for which all of them have a forecast.

    Each measure maps the models' names to their forecasts, which are aligned as for `backtest`.

    Args:
        returns: The realised returns or P&L, with gains positive. Or else, with no forecasts or
            levels beside it, what `forecast` returned for several models, or its tables by name.
        var: The VaR forecasts, by model.
        es: The expected shortfall forecasts, by model. They need `var` at the same level.
        expectile: The expectile forecasts, by model.
        censored_score: That column of `forecast`, by model, to compare the densities' tails.
        level: The confidence level. The default is 0.99 for VaR alone, and 0.975 with ES.
        expectile_level: The expectiles' own level. Without either level it is 0.99855.
        seed: Seeds the model confidence set's bootstrap.
        significance: The size of the pairwise tests.

    Returns:
        The ranks, the pairwise tests and the Murphy curves.

    Raises:
        InputError: If a measure is not a mapping, a model has no forecast, the lengths differ, a
            level is not valid, or forecasts have the wrong sign.

    Example:
        >>> import numpy as np, tailcast
        >>> returns = np.random.default_rng(0).standard_normal(1000)
        >>> var = {"right": np.full(1000, 2.33), "low": np.full(1000, 1.8)}
        >>> tailcast.compare(returns, var=var).scores.filter(score="linear", rank=1)["model"].item()
        'right'
    """
    check_settings(seed, significance)
    offered = {"var": var, "es": es, "expectile": expectile, "censored_score": censored_score}
    if holds_tables(returns):
        refuse_other_arguments(**offered, level=level, expectile_level=expectile_level)
        entries = table_entries(returns)
        if any("" in models for models in entries.values()):
            raise InputError('Pass the tables by name, as in {"gjr-t": first, "hs-250": second}.')
    else:
        levels = measure_levels(level, expectile_level, bool(es))
        entries = _entries(cast(Numbers, returns), offered, levels)
    rankings = [rank_models(models, seed, significance) for models in entries.values()]
    frames = [
        result_frame(table, [row for ranking in rankings for row in ranking[slot]]).drop(
            "market", "period"
        )
        for slot, table in enumerate(Ranking._fields)
    ]
    result = Comparison(*frames)
    # Testing every model takes longer than ranking them, so it waits until it is asked for.
    vars(result)["_verdicts"] = partial(_verdicts, entries, seed, significance)
    return result


def _entries(
    returns: Numbers, offered: Mapping[str, ByModel | None], levels: dict[str, float]
) -> Entries:
    given = {name: models for name, models in offered.items() if models is not None}
    if not given or not all(isinstance(models, Mapping) and models for models in given.values()):
        raise InputError('Pass forecasts by model, as in var={"ours": first, "theirs": second}.')
    loss, censored_score = as_losses(returns, gaps=True), offered["censored_score"]
    entries: Entries = {}
    for model in dict.fromkeys(name for models in given.values() for name in models):
        own = {name: given[name].get(model) for name in levels if name in given}
        found, _ = checked_series(f"['{model}']", returns, loss, own, levels)
        if censored_score and model in censored_score:
            score = aligned(f"censored_score['{model}']", censored_score[model], returns, loss.size)
            found.append(Series(DENSITY, loss, score))
        for series in found:
            if not series.complete.any():
                raise InputError(
                    f"'{model}' has no {series.target.measure} on any day with a return."
                )
            entries.setdefault(series.target, {})[str(model)] = series
    return entries
