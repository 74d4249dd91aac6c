"""Restoring what cannot be computed again from the catalog, which holds a copy of it."""

from collections.abc import Collection
from contextlib import suppress

import duckdb

from tailcast.warehouse import catalog, connections, prices, removals
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.store import Store


def restore_from_catalog(store: Store) -> dict[str, int]:
    """Return the number of rows restored, by what they are of. The store must be undamaged."""
    restored = catalog.recover(store)
    for market in prices.markets_ever_stored(store):
        if prices.lost_revisions(store, market):
            # The catalog may be missing or damaged too. Closes that stay lost are reported later.
            with suppress(duckdb.Error), connections.attached(store.catalog_path) as connection:
                copy = connection.sql("FROM price_revisions").pl()
                restored[f"the closes of {market}"] = prices.restore_revisions(store, market, copy)
    return {subject: count for subject, count in restored.items() if count}


def has_lost_market(store: Store, market: str) -> bool:
    """Tell whether a market of which the store has no close had some, and was not removed."""
    if market in prices.markets_ever_stored(store):
        return bool(prices.lost_revisions(store, market))
    with suppress(duckdb.Error), connections.attached(store.catalog_path) as connection:
        copy = connection.execute("FROM price_revisions WHERE market = $1 LIMIT 1", [market])
        return bool(copy.fetchall()) and not removals.is_removed(store, market)
    return False


def restored_lines(restored: dict[str, int]) -> list[str]:
    return [
        f"Restored {count:,} row{'s' * (count != 1)} of {subject} from the catalog."
        for subject, count in restored.items()
    ]


def lost_closes(store: Store, known_whole: Collection[str] = ()) -> dict[str, str]:
    """Return what to tell of each market that has lost closes, until they are back or given up."""
    found = {}
    for market in sorted(set(prices.markets_ever_stored(store)).difference(known_whole)):
        try:
            if lost := prices.lost_revisions(store, market):
                found[market] = (
                    f"{len(lost):,} of its price revisions are lost, so closes or corrections may "
                    "be missing. Run `tailcast rebuild`; if that does not restore them, ingest its "
                    "whole history again, and then run `tailcast rebuild --accept-loss`."
                )
        except DamageError as error:
            found[market] = str(error)
    return found
