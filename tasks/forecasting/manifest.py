"""What a run last left of a market or a portfolio, from which the next one knows what has changed.

A manifest only saves work. Without one that holds, every fingerprint is compared.
"""

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from functools import cache
from importlib.metadata import version

import polars as pl
from pydantic import BaseModel, ValidationError

from tailcast.core.cache import code_digest
from tailcast.tasks.settings.portfolios import positions_digest
from tailcast.tasks.settings.sections import Sections
from tailcast.warehouse import prices
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.store import Store

_SCHEMA = pl.Schema({"json": pl.String()})
_OWN_DATASETS = ("forecasts", "restatements", "portfolios", "holdings")


class Manifest(BaseModel):
    """A manifest records the inputs and the results of a market's last run.

    It `is_whole` if that run left nothing to do. A revision is known by its number and its stamp.
    """

    market: str
    is_whole: bool
    methods: str
    models: list[str]
    test_settings: int
    question_settings: int = 0
    revisions: dict[str, tuple[int, str]]
    last_origin: date
    price_files: str
    own_files: str = ""
    backtest_files: str = ""
    # The rest are a portfolio's.
    holdings: str = ""
    last_closes: dict[str, date] = {}
    settled_positions: tuple[date, int] | None = None

    def __str__(self) -> str:
        return self.market


@cache
def _code() -> str:
    own = code_digest("tailcast.core", "tailcast.tasks", "tailcast.warehouse")
    return f"{own} {version('exchange-calendars')}"


def methods_digest(settings: Sections) -> str:
    return hashlib.sha256(f"{_code()} {settings.digest}".encode()).hexdigest()


def holdings_digest(store: Store, settings: Sections, name: str) -> str:
    """Return a digest of a portfolio's files, and of what their lines can be valued with."""
    if name not in settings.portfolios:
        return ""
    markets = [each for each in prices.markets(store) if each not in settings.portfolios]
    files = positions_digest(settings.portfolios[name], store.root)
    logs = store.state(["actions"], ["yields"])
    return hashlib.sha256(ascii((files, markets, logs)).encode()).hexdigest()


def price_files(store: Store, series: Iterable[str]) -> str:
    return store.state(*(("prices", name) for name in series))


def own_files(store: Store, market: str) -> str:
    places = [(dataset, market) for dataset in _OWN_DATASETS]
    # Any other market's findings are made again by every run.
    if prices.is_derived(store, market):
        places.append(("findings", market))
    return store.state(*places)


def backtest_files(store: Store, market: str) -> str:
    return store.state(("summaries", market))


def _stamp(listing: pl.DataFrame, revision: int) -> str:
    """Tell a revision from one of the same number that follows a removal or a loss."""
    known = listing.filter(listing["revision"] <= revision)
    return f"{known.height} {known['stored_at'].last()!s}"


def stamped(store: Store, revisions: Mapping[str, int]) -> dict[str, tuple[int, str]]:
    return {
        name: (number, _stamp(prices.list_revisions(store, name), number))
        for name, number in revisions.items()
    }


def read_manifest(store: Store, market: str) -> Manifest | None:
    with suppress(DamageError, ValidationError):
        for text in store.read(_SCHEMA, "manifests", market, newest_only=True)["json"]:
            return Manifest.model_validate_json(text)
    return None


def write_manifest(store: Store, manifest: Manifest) -> None:
    rows = pl.DataFrame({"json": [manifest.model_dump_json()]})
    store.replace(rows, "manifests", manifest.market)


def distrust_manifests(store: Store) -> None:
    """Make the next run, and `status` until then, compare every fingerprint."""
    for market in prices.markets(store):
        if manifest := read_manifest(store, market):
            write_manifest(store, manifest.model_copy(update={"is_whole": False}))


def has_answered(store: Store, settings: Sections, portfolio: str) -> bool:
    """Tell whether the portfolio's horizons, limits and scenarios are those of the settings."""
    manifest = read_manifest(store, portfolio)
    return (manifest.question_settings if manifest else 0) == settings.question_digest(portfolio)


def trusted_manifest(store: Store, settings: Sections, market: str) -> Manifest | None:
    """Return the market's manifest, if nothing but closes and holdings can have changed since."""
    manifest = read_manifest(store, market)
    if not (manifest and manifest.is_whole and manifest.methods == methods_digest(settings)):
        return None
    files = own_files(store, market), backtest_files(store, market)
    return manifest if (manifest.own_files, manifest.backtest_files) == files else None


def current_manifest(store: Store, settings: Sections, market: str) -> Manifest | None:
    """Return the market's trusted manifest, if its closes and holdings are unchanged too."""
    manifest = trusted_manifest(store, settings, market)
    if not manifest or manifest.price_files != price_files(store, manifest.revisions):
        return None
    holdings = holdings_digest(store, settings, manifest.market)
    return manifest if manifest.holdings == holdings else None


def first_changed_date(store: Store, manifest: Manifest) -> date:
    """Return the first date of any later revision of the series that the market has read."""
    first = date.max
    for name, (number, stamp) in manifest.revisions.items():
        listing = prices.list_revisions(store, name)
        if _stamp(listing, number) != stamp:
            return date.min
        first = min([first, *listing["date"].filter(listing["revision"] > number)])
    return first
