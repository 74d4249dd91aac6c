"""What a backfill of some origins prints: how each model did on them."""

from collections.abc import Iterator, Mapping
from datetime import date

from tailcast._cli.terminal import print_table, say, say_wrapped
from tailcast.tasks.forecasting.plan import Scope, first_origins
from tailcast.tasks.outcome import RunOutcome
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.wording import listed, target_label
from tailcast.warehouse.query import reading
from tailcast.warehouse.store import Store

_RECORDS = """
    SELECT market, model, level, min(origin), max(origin), count(*), count(*) FILTER (hit),
        round(count(hit) * (1 - level), 1), count(*) FILTER (status = 'suspect'),
        count(*) FILTER (status = 'failed')
    FROM forecasts WHERE measure = 'var' AND origin BETWEEN $1 AND $2
    GROUP BY market, model, level
    QUALIFY level = max(level) OVER (PARTITION BY market, model)
    ORDER BY market, model
"""
_HEADERS = (
    "market",
    "model",
    "figure",
    "from",
    "to",
    "origins",
    "breaches",
    "expected",
    "suspect",
    "failed",
)


def _too_early(origins: Mapping[str, date], market: str, last: date) -> Iterator[str]:
    """Yield the first possible origins of the models that can have none by the `last`."""
    for origin in sorted({origin for origin in origins.values() if origin > last}):
        names = [name for name, own in origins.items() if own == origin]
        yield f"In {market}, the first possible origin of {listed(names)} is {origin}."


def print_window(store: Store, settings: Settings, scope: Scope, outcome: RunOutcome) -> None:
    if not outcome.is_published:
        return
    first, last = scope.first or date.min, scope.last or date.max
    with reading(store) as connection:
        records = connection.execute(_RECORDS, [first, last]).fetchall()
    markets = sorted({each.market for each in outcome.work if each.model})
    worked = {(each.market, each.model) for each in outcome.work}
    rows = [
        (market, model, target_label("var", level), *figures)
        for market, model, level, *figures in records
        if (market, model) in worked
    ]
    if rows:
        say("\nThe forecasts from those origins\n")
        print_table(_HEADERS, rows)
        say()
    for market in markets:
        for line in _too_early(first_origins(store, settings, market, scope), market, last):
            say_wrapped(line)
