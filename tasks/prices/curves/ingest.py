"""Bringing a curve's yields into the store from files, and withdrawing stray ones."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.prices import quality
from tailcast.tasks.prices.curves.checks import curve_findings, yield_table
from tailcast.tasks.prices.curves.reading import read_yields, tenor_label
from tailcast.tasks.prices.ingest import Offered
from tailcast.tasks.prices.withdrawal import WITHDRAWN
from tailcast.tasks.reading.table import naming
from tailcast.tasks.settings.advice import forcing
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.sections import Sections
from tailcast.tasks.settings.workspace import create_workspace, read_settings
from tailcast.tasks.wording import counted
from tailcast.warehouse import catalog, findings, prices, yields
from tailcast.warehouse.store import Store, folder_name
from tailcast.warehouse.yields import KEYS

# In percentage points: how far most yields may be from those of the same day, and of one nearby.
_SAME_DAY, _NEARBY, _LEAST_SHARED_DAYS = 0.05, 1.0, 5


def read_curve_files(offered: Sequence[Offered], hints: Hints) -> tuple[pl.DataFrame, list[str]]:
    """Return the yields of some files, of which a later one overrules, and how each was read."""
    frames, told = [], []
    for each in offered:
        with naming(each.origin):
            rows, understood = read_yields(each.read(), hints)
            if (last := rows["date"][-1]) > datetime.now(UTC).date() + timedelta(1):
                raise InputError(
                    f"it has yields of {last}, which is still to come. Check its dates."
                )
        frames.append(rows)
        told.append(f"{each.name}: {understood}")
    return pl.concat(frames).unique(KEYS, keep="last").sort(KEYS), told


def refuse_unusable(rows: pl.DataFrame) -> None:
    """Refuse a curve's whole history, if it is not of daily yields of one kind."""
    if 0 < rows["tenor"].null_count() < rows.height:
        raise InputError("some of the curve's yields have a tenor, and some none. Give each one.")
    gaps = np.diff(rows["date"].unique().sort().to_physical().to_numpy())
    if gaps.size >= 3 and np.median(gaps) > 4:
        raise InputError(
            f"its rows are typically {np.median(gaps):g} days apart. Give daily yields."
        )


def _refuse_other_curve(name: str, stored: pl.DataFrame, rows: pl.DataFrame) -> None:
    tenor = pl.col("tenor").fill_null(0)
    known = stored.select("date", tenor, stored="value", stored_on="date")
    nearest = rows.with_columns(tenor).join_asof(
        known, on="date", by="tenor", strategy="nearest", tolerance="10d", check_sortedness=False
    )
    nearest = nearest.drop_nulls().with_columns(gap=(pl.col("value") - pl.col("stored")).abs())
    shared = nearest.filter(date=pl.col("stored_on"))
    # A few stored days alone may be corrected by any amount.
    if shared["date"].n_unique() >= _LEAST_SHARED_DAYS:
        compared, allowed = shared, _SAME_DAY
    else:
        compared = nearest.filter(pl.col("date") != pl.col("stored_on"))
        allowed = _NEARBY
    if 2 * (far := compared.filter(pl.col("gap") > allowed)).height > compared.height:
        row = far.row(-1, named=True)
        raise InputError(
            f"it does not look like {name}: {tenor_label(row['tenor'] or None)} is "
            f"{row['value']:g} on {row['date']}, and {row['stored']:g} is stored for "
            f"{row['stored_on']}. Check the curve and the units; to store these yields all the "
            f"same, {forcing()}."
        )


def _without_overruled(revisions: pl.DataFrame, rows: pl.DataFrame, source: str) -> pl.DataFrame:
    """Leave out the yields that were withdrawn, or corrected from another source."""
    value, last_source = pl.col("value"), pl.col("source").last().over(KEYS)
    is_overruled = value.ne_missing(value.last().over(KEYS)) & (last_source != source)
    overruled = revisions.filter(is_overruled)
    return rows.join(overruled, [*KEYS, "value"], "anti", nulls_equal=True, maintain_order="left")


def screened(
    store: Store, settings: Sections, name: str, rows: pl.DataFrame, source: str, force: bool
) -> pl.DataFrame:
    """Return the rows to store, after refusing those of another curve."""
    folder_name(name)
    if name in (*settings.portfolios, *settings.markets, *prices.markets(store)):
        raise InputError(
            f"a market or a portfolio is called '{name}'. Give the curve another name."
        )
    stored = yields.read_yields(store, name)
    refuse_unusable(pl.concat([stored, rows]))
    if not force:
        rows = _without_overruled(yields.read_revisions(store, name), rows, source)
        _refuse_other_curve(name, stored, rows)
    return rows


def check_curve(store: Store, name: str) -> pl.DataFrame:
    """Store and return the curve's findings."""
    found = curve_findings(name, yield_table(yields.read_yields(store, name)))
    frame = pl.DataFrame(found, findings.SCHEMA, orient="row")
    findings.replace_findings(store, name, frame)
    return frame


def deliver(store: Store, name: str, rows: pl.DataFrame, offered: int, source: str) -> list[str]:
    """Store the screened rows, of so many `offered`, and return lines for the user."""
    change = yields.add_yields(store, name, rows, source)
    span = f", {rows['date'][0]} to {rows['date'][-1]}" if rows.height else ""
    told = [
        f"{name}: {counted(rows.height, 'yield')}{span}: {change.added:,} new, "
        f"{change.corrected:,} corrected, {change.unchanged:,} unchanged"
    ]
    if left := offered - rows.height:
        told.append(f"left out {counted(left, 'yield')} that were withdrawn or corrected before")
    if (doubts := check_curve(store, name)).height:
        told.append(f"data quality: {quality.count_findings(doubts)}")
    return told


def ingest_curve(
    store: Store, offered: Sequence[Offered], name: str, hints: Hints, force: bool
) -> list[str]:
    """Store the yields of some files, and return lines for the user. A refusal changes nothing."""
    if store.exists or store.catalog_path.exists():
        store.check()
        catalog.recover(store)
    settings = read_settings(store)
    given = {key: value for key, value in asdict(hints).items() if value}
    rows, told = read_curve_files(offered, replace(settings.curve(name).hints, **given))
    with naming(offered[-1].origin):
        kept = screened(store, settings, name, rows, "ingest", force)
    create_workspace(store)
    summary, *notes = deliver(store, name, kept, rows.height, "ingest")
    catalog.publish_whole(store)
    return [summary, *told, *notes]


def withdraw_yields(store: Store, name: str, days: Sequence[date]) -> list[str]:
    """Withdraw all of a curve's yields of some days, and return lines for the user."""
    stored = yields.read_yields(store, name)
    if unknown := sorted(set(days) - set(stored["date"])):
        raise InputError(f"{name} has no yields on {unknown[0]}, so nothing was withdrawn.")
    rows = stored.filter(pl.col("date").is_in(days))
    if rows.height == stored.height:
        raise InputError(f"That would leave {name} with no yield. Use `tailcast remove`.")
    yields.add_yields(store, name, rows.with_columns(value=pl.lit(None, pl.Float64)), WITHDRAWN)
    check_curve(store, name)
    return [f"{name}: withdrew the yields of {day}" for day in sorted(set(days))]
