"""Taking closes out of a market's history. A withdrawal is a revision, so nothing is erased."""

from datetime import date

import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.prices.corporate_actions import apply_actions
from tailcast.tasks.settings.markets import Market
from tailcast.tasks.wording import counted
from tailcast.warehouse import prices
from tailcast.warehouse.store import Store

# The sources of withdrawals, in `price_revisions`.
WITHDRAWN, BEFORE_START = "withdrawn", "before start"


def _withdraw(store: Store, market: str, rows: pl.DataFrame, source: str) -> None:
    prices.add_prices(store, market, rows.select("date", close=pl.lit(None, pl.Float64)), source)


def withdraw_closes(store: Store, market: str, days: list[date], section: Market) -> pl.DataFrame:
    """Withdraw some closes, and return them. Their splits and dividends pass to the next day."""
    stored = prices.read_prices(store, market).select("date", "close")
    if unknown := sorted(set(days) - set(stored["date"])):
        raise InputError(
            f"{market} has no close on {', '.join(map(str, unknown))}, so nothing was withdrawn. "
            "The table prices lists its days."
        )
    rows = stored.filter(pl.col("date").is_in(days))
    if rows.height == stored.height:
        raise InputError(f"That would leave {market} with no close. Use `tailcast remove`.")
    # An earlier format has its actions only beside the closes, so they are logged first.
    apply_actions(store, market, section)
    _withdraw(store, market, rows, WITHDRAWN)
    apply_actions(store, market, section)
    return rows


def apply_start(store: Store, market: str, start: date | None) -> list[str]:
    """Withdraw the closes before `start`, and restore those that a later start had withdrawn.

    Returns lines for the user.
    """
    if not start and BEFORE_START not in prices.sources(store, market):
        return []
    revisions, early = prices.read_revisions(store, market), pl.col("date") < (start or date.min)
    cut = revisions.filter(~early, pl.col("source").last().over("date") == BEFORE_START)
    restored = prices.closes_as_of(cut.drop_nulls("close"))
    # Under their own sources, which decide what a later fetch may change.
    for (source,), rows in restored.group_by("source", maintain_order=True):
        prices.add_prices(
            store, market, rows.select("date", "close", "file", *prices.OPTIONAL), source
        )
    stored = prices.read_prices(store, market)
    before = stored.filter(early)
    if before.height and before.height == stored.height:
        raise InputError(f"start = {start} is after its last close. Correct it in tailcast.toml.")
    _withdraw(store, market, before, BEFORE_START)
    changes = (("restored", restored.height, "moved"), ("withdrew", before.height, "is later"))
    return [
        f"{market}: {verb} {counted(count, 'close')}, because its start {why}"
        for verb, count, why in changes
        if count
    ]
