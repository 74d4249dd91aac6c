"""What a user has removed and the catalog still shows, so that it is not taken for a loss."""

import shutil
from urllib.parse import unquote

from tailcast.warehouse.store import Store

_DATASET = "removals"


def announce(store: Store, market: str, model: str | None) -> None:
    """Record a removal before its files go. Hold the `publish` lock."""
    store.set_mark("removed", 1, _DATASET, market, *filter(None, [model]))


def is_removed(store: Store, market: str, model: str | None = None) -> bool:
    places = [(market,), (market, model)] if model else [(market,)]
    return any(store.mark("removed", _DATASET, *place) for place in places)


def markets(store: Store) -> list[str]:
    return [unquote(folder.name) for folder in store.folder(_DATASET).glob("*")]


def settle(store: Store, market: str) -> None:
    """Forget a market's removals, once the catalog has followed them."""
    shutil.rmtree(store.folder(_DATASET, market), ignore_errors=True)
