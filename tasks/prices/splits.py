"""Splits that no file states: finding the likely ones, and applying those that a user declares."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date
from fractions import Fraction

import numpy as np
import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.prices.files.adjustments import USUAL_SPLITS
from tailcast.warehouse import prices
from tailcast.warehouse.findings import Finding
from tailcast.warehouse.store import Store

_DECLARED = "declared split"
_RECENT_DAYS = 20
# In recent mean ranges: the least gap, the widest range, and the most that the split may leave.
_GAP, _RANGE, _LEFT = 5.0, 1.75, 1.5


def split_findings(rows: pl.DataFrame) -> Iterator[Finding]:
    """A crash widens the day's range, and a split does not. Closes alone cannot tell them apart."""
    loss, high, low = (rows[name].to_numpy() for name in ("loss", "high", "low"))
    with np.errstate(invalid="ignore", divide="ignore"):
        ranges = 100 * np.log(high / low)
    for day in np.flatnonzero(np.abs(loss) > 15).tolist():
        recent = ranges[max(day - _RECENT_DAYS, 0) : day]
        if not (recent := recent[recent > 0]).size or not ranges[day] > 0:
            continue
        left = np.abs(loss[day] - 100 * np.log(USUAL_SPLITS))
        usual, when = recent.mean(), rows["date"][day]
        if abs(loss[day]) > _GAP * usual and max(ranges[day] / _RANGE, left.min() / _LEFT) < usual:
            ratio = Fraction(USUAL_SPLITS[left.argmin()]).limit_denominator(100)
            named = f"{ratio.numerator}:{ratio.denominator}"
            told = (
                f"the price gaps by {100 * np.expm1(-loss[day] / 100):+.1f}% on a day with an "
                f"ordinary range, as in a split of {named}. If it was one, set splits = "
                f'{{ {when} = "{named}" }} for the market, or give the file a column Split Ratio. '
                'The ratio "1:1" says that it was none'
            )
            yield when, "possible_split", told


def with_first_split_checked(stored: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """Drop a split on the first row unless the stored closes confirm it.

    A split on the first of the `rows` counts if the stored close before it shows the gap.
    """
    if "split" not in rows.columns or rows.is_empty() or (ratio := rows["split"][0] or 1) == 1:
        return rows
    before = stored.filter(pl.col("date") < rows["date"][0])["close"]
    if before.len() and _shows_split(before[-1] / rows["close"][0], ratio):
        return rows
    return rows.with_columns(
        pl.when(pl.int_range(pl.len()) > 0).then(pl.col("adjustment", "split"))
    )


def _shows_split(fall: float, ratio: float) -> bool:
    return bool(abs(np.log(fall / ratio)) <= abs(np.log(fall)) + 0.05)


def without_declared_days(rows: pl.DataFrame, declared: Collection[date]) -> pl.DataFrame:
    """A file that knows nothing of a split or a roll must not take it back."""
    if not declared or "adjustment" not in rows.columns:
        return rows
    is_silent = pl.col("date").is_in(list(declared)) & (pl.col("adjustment") == 1)
    return rows.with_columns(pl.when(~is_silent).then(pl.col("adjustment", "split")))


def apply_splits(store: Store, market: str, declared: Mapping[date, float]) -> list[str]:
    """Store the declared splits, and take back those that no longer are. Returns what to tell."""
    if not declared and _DECLARED not in prices.sources(store, market):
        return []
    stored, changes, told = prices.read_prices(store, market), [], []
    if stored.height < 2:
        return []
    for day in sorted(set(declared) - set(stored["date"])):
        if stored["date"][0] < day < stored["date"][-1]:
            raise InputError(
                f"{market} has no close on {day}, the day of its split. Give the first day that "
                "traded at the new price."
            )
    revisions = prices.read_revisions(store, market).filter(source=_DECLARED)
    wanted = dict.fromkeys(revisions.join(stored, ["date", "revision"], "semi")["date"], 1.0)
    wanted |= declared
    rows = stored.with_columns(
        pl.col("adjustment", "split").fill_null(1), fall=pl.col("close").shift() / pl.col("close")
    )
    for row in rows[1:].filter(pl.col("date").is_in(list(wanted))).iter_rows(named=True):
        day, ratio = row["date"], wanted[row["date"]]
        # Once the vendor has restated the closes, they must not be adjusted again.
        if not _shows_split(row["fall"], ratio):
            told += [f"{market}: its closes show no split on {day}, so none is applied"]
            ratio = 1.0
        if abs(ratio / row["split"] - 1) > 1e-9:
            changes.append((day, row["close"], row["adjustment"] / row["split"] * ratio, ratio))
            told.append(f"{market}: the split of {day} is now {ratio:.6g} for 1")
    if changes:
        frame = pl.DataFrame(changes, ["date", "close", "adjustment", "split"], orient="row")
        prices.add_prices(store, market, frame, _DECLARED)
    return told
