"""The ranks that choose a market's lead model, which no unlisted model's days can move."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import polars as pl

from tailcast.core.backtests.series import Series
from tailcast.core.comparison.eligibility import reasons_not_to_rank
from tailcast.core.comparison.ranking import LEAD_SCORES
from tailcast.core.comparison.scores import daily_scores
from tailcast.tasks.backtesting.market_series import MarketSeries

_KEYS = {"model": pl.String, "measure": pl.String, "level": pl.Float64, "score": pl.String}
_YEAR = 250


def _candidates(entries: Mapping[str, Series], backfilled: Collection[str]) -> dict[str, Series]:
    """Return the models that compete. A minority with a longer record does not win by that."""
    unranked = reasons_not_to_rank(entries, backfilled, ())
    if 2 * len(unranked) >= len(entries):
        last_year = {name: series[-_YEAR:] for name, series in entries.items()}
        unranked = reasons_not_to_rank(last_year, backfilled, ())
    return {name: series for name, series in entries.items() if name not in unranked}


def _mean_scores(data: MarketSeries, configured: Collection[str]) -> Iterator[tuple[object, ...]]:
    for target, models in data.series.items():
        if target.measure not in ("var", "es"):
            continue
        listed = {name: series for name, series in models.items() if name in configured}
        entries, score = _candidates(listed, data.backfilled), LEAD_SCORES[target.measure]
        shared = np.asarray(np.all([series.complete for series in entries.values()], axis=0))
        for name, series in entries.items() if shared.any() else ():
            yield name, *target, score, daily_scores(series[shared])[score].mean()


def with_configured_ranks(
    scores: pl.DataFrame, data: MarketSeries, configured: Collection[str]
) -> pl.DataFrame:
    """Add the column `configured_rank`, which only the lead scores of the period `all` have."""
    rows = list(_mean_scores(data, configured)) if "all" in scores["period"] else []
    means = pl.DataFrame(rows, {**_KEYS, "mean": pl.Float64}, orient="row").drop_nans("mean")
    rank = pl.col("mean").rank("min").over("measure", "level").cast(pl.Int64)
    ranks = means.select(*_KEYS, period=pl.lit("all"), configured_rank=rank)
    return scores.join(ranks, [*_KEYS, "period"], "left", maintain_order="left")
