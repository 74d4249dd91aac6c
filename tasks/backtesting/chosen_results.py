"""One period's results for some markets and models, with the ranks among those models alone."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl
from duckdb import DuckDBPyConnection

from tailcast.core.comparison.eligibility import reasons_not_to_rank
from tailcast.core.comparison.ranking import DENSITY, rank_models
from tailcast.core.errors import InputError, suggestion
from tailcast.core.forecasting.targets import Target
from tailcast.tasks.backtesting.market_series import load_market_series
from tailcast.tasks.backtesting.result_tables import IS_LEAD_SCORE, ResultRows
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.wording import listed
from tailcast.warehouse.store import Store

# The first and the last of some days.
Span = tuple[date, date]
_HYPOTHETICAL = """
    SELECT market, count(DISTINCT date) FROM forecasts
    SEMI JOIN private.hypothetical USING (market, origin)
    JOIN periods USING (market) WHERE period = $1 AND date BETWEEN first_date AND last_date
    GROUP BY market
"""


class ChosenResults(NamedTuple):
    """The results hold the rows of the tables of these names.

    `scores` and `comparisons` have the lead scores.
    """

    period: str
    markets: list[str]
    models: list[str]
    significance: float
    spans: dict[tuple[str, Target, bool], Span]  # by market, target and whether days are shared
    hypothetical: dict[str, int]  # each portfolio's days of that kind in the period
    backtests: pl.DataFrame
    basel: pl.DataFrame
    scores: pl.DataFrame
    comparisons: pl.DataFrame


def _chosen(kind: str, asked: Sequence[str], known: pl.Series, where: str) -> list[str]:
    names = known.unique().sort().to_list()
    for name in asked:
        if name not in names:
            raise InputError(
                f"The {kind} '{name}' has no backtests{where}.{suggestion(name, names)} "
                f"Choose from: {listed(names, 60)}."
            )
    return list(dict.fromkeys(asked)) or names


def _rankings(
    store: Store, settings: Settings, span: pl.DataFrame, models: Sequence[str]
) -> tuple[dict[str, pl.DataFrame], dict[tuple[str, Target, bool], Span]]:
    """Rank the models on the days of the one published period in `span`, and date those days."""
    market, period, first, last = span.select("market", "period", "first_date", "last_date").row(0)
    data, rows = load_market_series(store, market), ResultRows(market)
    days = (data.dates >= np.datetime64(first)) & (data.dates <= np.datetime64(last))
    length = found.length if (found := data.periods(settings).get(period)) else 0
    spans = {}
    for target, every in data.series.items():
        entries = {name: series[days] for name, series in every.items() if name in models}
        if entries and target != DENSITY:
            unranked = reasons_not_to_rank(entries, data.backfilled, data.imported, length)
            ranking = rank_models(entries, settings.seed, settings.significance, False, unranked)
            rows.add(period, ranking._asdict())
            known = np.array([series.complete for series in entries.values()])
            ranked = known[[name not in unranked for name in entries]]
            for is_shared, used in ((False, known.any(axis=0)), (True, ranked.all(axis=0))):
                if (dates := data.dates[days][used]).size:
                    spans[market, target, is_shared] = dates[0].item(), dates[-1].item()
    return rows.frames(), spans


def chosen_results(
    store: Store,
    connection: DuckDBPyConnection,
    settings: Settings,
    period: str,
    markets: Sequence[str],
    models: Sequence[str],
) -> ChosenResults:
    """Read the published tests, and rank the models again. No markets or models means all."""
    periods = connection.sql("FROM periods").pl()
    if periods.is_empty():
        raise InputError("There are no backtests yet. Run `tailcast backfill` first.")
    _chosen("period", [period], periods["period"], "")
    periods = periods.filter(period=period)
    markets = _chosen("market", markets, periods["market"], f" in the period {period}")
    backtests, basel = (
        connection.sql(f"FROM {table} WHERE period = $1", params=[period])
        .pl()
        .filter(pl.col("market").is_in(markets))
        for table in ("backtests", "basel")
    )
    models = _chosen("model", models, backtests["model"], " in those markets and that period")
    rankings = [_rankings(store, settings, periods.filter(market=each), models) for each in markets]
    return ChosenResults(
        period,
        markets,
        models,
        settings.significance,
        {key: span for _, spans in rankings for key, span in spans.items()},
        dict(connection.execute(_HYPOTHETICAL, [period]).fetchall()),
        *(rows.filter(pl.col("model").is_in(models)) for rows in (backtests, basel)),
        *(
            pl.concat(each[table] for each, _ in rankings).filter(IS_LEAD_SCORE)
            for table in ("scores", "comparisons")
        ),
    )
