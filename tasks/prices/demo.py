"""The demo's prices, and the rule that keeps them apart from a user's own."""

import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.settings.sections import Sections, load_sections, settings_path
from tailcast.warehouse import prices
from tailcast.warehouse.files import write_atomically
from tailcast.warehouse.store import Store

# An ingested file's source is its name, which cannot hold a slash.
_SOURCE = "arch/demo"
_SECTIONS = """
# Two models from the papers. They are slow, so the demo refits them only once a year, which
# handicaps them. "monthly" is fairer.
[variants.threshold-caviar]
model = "caviar-t-mcmc"
window = 1250
refit = "yearly"

[variants.markov-switching]
model = "msgjr-t"
window = 1250
refit = "yearly"

[portfolios.book]
currency = "USD"
positions = { sp500 = 5_000_000, nasdaq = -2_000_000 }
nav = 5_000_000

[[portfolios.book.limits]]
name = "one-month"
horizon = 20
share_of_nav = 0.20

[scenarios.shares-fall]
shocks = { sp500 = -0.10 }
"""


def is_demo_market(store: Store, market: str) -> bool:
    return prices.sources(store, market) == {_SOURCE}


def _markets(store: Store) -> list[str]:
    return [name for name in prices.markets(store) if not prices.is_derived(store, name)]


def add_demo_settings(store: Store) -> None:
    """Add the demo's sections to the settings.

    This happens on the first run only, so that they stay away once they have been deleted.
    """
    path = settings_path(store)
    own = load_sections(path, Sections)
    if not (prices.markets(store) or own.portfolios or own.variants):
        write_atomically(path, path.read_bytes() + _SECTIONS.encode())


def refuse_own_data(store: Store) -> None:
    own = [name for name in _markets(store) if not is_demo_market(store, name)]
    if own:
        raise InputError(
            f"The workspace at {store.root} holds your own prices ({', '.join(own)}), so the demo "
            "stays out of it. Give it a new folder: tailcast demo --workspace demo-workspace"
        )


def ingest_demo_prices(store: Store) -> None:
    markets = _markets(store)
    if len(markets) == 2 and all(
        prices.read_prices(store, name)["high"].count() for name in markets
    ):
        return
    # Importing arch takes a second or two.
    from arch.data import nasdaq, sp500

    for market, dataset in {"sp500": sp500, "nasdaq": nasdaq}.items():
        bars = dataset.load()
        columns = {name: bars[name.title()].to_numpy() for name in ("close", *prices.RANGE)}
        frame = pl.DataFrame({"date": bars.index.to_numpy().astype("datetime64[D]"), **columns})
        prices.add_prices(store, market, frame, _SOURCE)
