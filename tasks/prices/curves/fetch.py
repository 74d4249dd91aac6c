"""Fetching a curve's new yields from its source."""

from datetime import UTC, datetime
from functools import partial

import polars as pl

from tailcast.tasks.prices import calendars
from tailcast.tasks.prices.curves.ingest import deliver, read_curve_files, screened
from tailcast.tasks.prices.curves.reading import tenor_in
from tailcast.tasks.prices.ingest import Offered, offered_files
from tailcast.tasks.prices.sources import web
from tailcast.tasks.prices.sources.fetch import download, first_day_to_ask
from tailcast.tasks.prices.sources.sharing import source_path
from tailcast.tasks.reading.table import naming
from tailcast.tasks.settings.advice import options_in, section_header
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.sections import Sections
from tailcast.warehouse import yields
from tailcast.warehouse.store import Store


def _from_the_web(store: Store, name: str, settings: Sections, now: datetime) -> pl.DataFrame:
    """Return the yields of the last weeks. FRED has a series for each tenor."""
    section = settings.curve(name)
    start = first_day_to_ask(yields.read_yields(store, name)["date"], None)
    symbols = (section.symbol or "").replace(",", " ").split() or [""]
    frames = []
    for symbol in symbols:
        ask = partial(download, section.model_copy(update={"symbol": symbol}), start, now.date())
        label = symbol or "its answer"
        offered = Offered(label, label, "", partial(web.with_retries, ask, section.retries))
        hints = Hints(decimal="point") if section.source == "fred" else section.hints
        rows, _ = read_curve_files([offered], hints)
        # FRED's API calls every column "value".
        tenor = pl.col("tenor").fill_null(pl.lit(tenor_in(symbol), pl.Float64).round(9))
        frames.append(rows.with_columns(tenor))
    return pl.concat(frames).sort(yields.KEYS)


def fetch_curve(
    store: Store, name: str, settings: Sections, now: datetime | None = None
) -> list[str]:
    """Store what the source has that is new, corrected and final, and return lines for the user."""
    section, now = settings.curve(name), now or datetime.now(UTC)
    source = str(section.source)
    with naming(f"source {source}"), options_in(section_header("curves", name)):
        if source == "file":
            rows, _ = read_curve_files(offered_files([source_path(store, section)]), section.hints)
        else:
            rows = _from_the_web(store, name, settings, now)
        rows = rows.filter(pl.col("date") <= calendars.last_finished_day(section, now))
        kept = screened(store, settings, name, rows, source, force=False)
    summary, *notes = deliver(store, name, kept, rows.height, source)
    return [summary, *(f"{name}: {note}" for note in notes)]
