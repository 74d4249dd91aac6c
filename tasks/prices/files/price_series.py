"""A file's series of closes, checked to be daily prices."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl

from tailcast.core.backtests.plausibility import looks_like_gross_returns
from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.prices.files.adjustments import read_adjustments
from tailcast.tasks.prices.files.close_columns import listing
from tailcast.tasks.prices.files.picks import Pick, as_one, called, chained_contracts, find_picks
from tailcast.tasks.prices.files.ranges import beside, read_ranges
from tailcast.tasks.prices.files.yields import YieldError, refuse_yield
from tailcast.tasks.reading import vocabulary
from tailcast.tasks.reading.cells import to_grid
from tailcast.tasks.reading.currencies import CODES
from tailcast.tasks.reading.grid import Grid
from tailcast.tasks.reading.table import NoTableError, TooEarlyError
from tailcast.tasks.settings.advice import is_for_settings, option
from tailcast.tasks.settings.hints import Hints, Leniency
from tailcast.tasks.wording import counted, listed

_STRICT, _LEAST_JUDGED = Leniency(), 10
# More closes than this that are not positive make it a column of returns or rates.
_MOST_SKIPPED, _MOST_SKIPPED_SHARE = 2, 0.1
# A shorter run of prices near 100 may look like gross returns by chance, so it is refused only
# if most of its file's series do.
DAYS_TO_TELL_GROSS = 100
LOOKS_GROSS = "looks like gross returns (1 + r), and not like prices"
_MOST_TOLD, _LOOKED_AT = 10, 300
_CURRENCY = frozenset(["currency"])
_REGULAR_GAPS = {"weekly": (5, 9), "monthly": (26, 35), "quarterly": (85, 97), "yearly": (360, 370)}


class IntradayError(InputError):
    """The series has several prices a day."""


class NoPriceError(NoTableError):
    """Every cell of the series is empty, as on its holiday."""


@dataclass(frozen=True)
class PriceSeries:
    """This holds one series of a price file.

    `rows` has date, close and any of the store's other columns. An only series has no `name`.
    `labels` are what the file calls it, and `ticker` is the one of them that its rows give.
    `currency` is what the file says that the closes are in.
    """

    name: str | None
    rows: pl.DataFrame
    understood: str
    non_positive: pl.DataFrame
    labels: Sequence[str] = ()
    ticker: str | None = None
    currency: str | None = None


@contextmanager
def opened_prices(
    content: bytes | Grid, hints: Hints, column: str | None, names: Collection[str] = ()
) -> Iterator[list[Pick]]:
    """Yield the series of a file, for the block to read. `names` are those that are looked for."""
    keys = set(map(vocabulary.ticker_key, names))

    def refuse_ticks(start: Grid) -> None:
        try:
            longest = max(find_picks(start, hints, column, keys), key=lambda pick: len(pick.rows))
            read_series(longest, None, "", _STRICT, is_stated=True)
        except IntradayError:
            raise
        except InputError:
            # The rest of the file may settle any other doubt.
            return

    grid = to_grid(content, hints, preview=refuse_ticks)
    with grid.doubting_encoding():
        yield find_picks(grid, hints, column, keys)


def read_price_series(
    content: bytes | Grid,
    hints: Hints,
    column: str | None,
    market: str | None,
    leniency: Leniency = _STRICT,
    title: str = "",
    aliases: Sequence[str] = (),
) -> list[PriceSeries]:
    """Return the file's series; with `market`, the one of that name or alias, or the only one.

    `title` is the file's name or the source's symbol, which may be all that says what it holds.
    """
    wanted = [market, *aliases] if market else []
    with opened_prices(content, hints, column, wanted) as picks:
        picks = [chain] if (chain := chained_contracts(picks)) else picks
        names = [pick.name for pick in picks]
        if market and len(picks) > 1:
            if len(picks := as_one(own := called(picks, wanted))) != 1:
                or_all = "" if is_for_settings() else f", or leave {option('market')} out"
                raise InputError(
                    f"it holds several series ({listed(names)}), and none is '{market}'."
                    f"{suggestion(market, names)} Pick one with {option('column')}{or_all}."
                )
            if others := len(names) - len(own):
                picks[0].notes.append(f"left out {others:,} other series")
        found, left_out = [], list[InputError]()
        for pick in picks:
            name, context = (pick.name, pick.name) if len(names) > 1 else (None, title)
            try:
                found.append(read_series(pick, name, context, leniency, bool(column)))
            except (YieldError, NoPriceError) as error:
                left_out.append(error)
    if not found:
        raise left_out[0]
    looking_gross = [
        each for each in found if looks_like_gross_returns(each.rows["close"].to_numpy())
    ]
    if 2 * len(looking_gross) > len(names) and not column:
        _refuse_gross_returns(looking_gross[0].name or picks[0].table.names[picks[0].column])
    left = "".join(f"; left out, because {error}" for error in left_out[:_MOST_TOLD])
    left += f"; and {len(left_out) - _MOST_TOLD:,} more" if left_out[_MOST_TOLD:] else ""
    return [replace(found[0], understood=found[0].understood + left), *found[1:]]


def _refuse_gross_returns(name: str) -> None:
    raise InputError(
        f"'{name}' {LOOKS_GROSS}. Give their running product, or insist with {option('column')}."
    )


def _refuse_returns(name: str, closes: pl.Series, is_stated: bool) -> list[str]:
    """Refuse closes that look like returns.

    A column that the user has named is only warned of, in case it is a pegged price.
    """
    values = closes.to_numpy()
    if values.size >= _LEAST_JUDGED and np.mean(values <= 0) > 0.2:
        raise InputError(
            f"'{name}' looks like returns, because {np.mean(values <= 0):.0%} of its values are "
            "zero or less, and a price must be positive. Give prices, or compound the returns."
        )
    if not looks_like_gross_returns(values):
        return []
    if is_stated:
        return [f"warning: '{name}' {LOOKS_GROSS}"]
    if values.size >= DAYS_TO_TELL_GROSS:
        _refuse_gross_returns(name)
    return []


def _units(pick: Pick) -> float:
    """Return how many units its closes are for, where a list of rates quotes some for 100."""
    if (index := beside(pick.table, pick.column, vocabulary.UNITS)) is None:
        return 1
    # Beside a share, these words count what was traded or is held.
    is_size = vocabulary.meaning(pick.table.names[index]) in ("amount", "quantity", "units")
    if is_size and not CODES.intersection(pick.labels):
        return 1
    stated = {str(cell).removesuffix(".0") for cell in pick.table.columns[index][:_LOOKED_AT]}
    is_scale = "1" in stated and stated <= {str(10**power) for power in range(6)}
    return float(own) if is_scale and (own := pick.constant(index) or "").isdecimal() else 1


def read_series(
    pick: Pick, name: str | None, context: str, leniency: Leniency, is_stated: bool
) -> PriceSeries:
    """Read one series' closes. `context` is any text beside the file's that says what they are."""
    table, index, chosen, notes = pick.table, pick.column, pick.rows, pick.notes
    early = sum(table.days[row] < (leniency.start or date.min) for row in chosen)
    chosen = [row for row in chosen if table.days[row] >= (leniency.start or date.min)]
    if not chosen:
        raise TooEarlyError(f"it has no day from the market's start, {leniency.start}, on.")
    rows = pl.DataFrame(
        {
            "date": pl.Series([table.days[row] for row in chosen], dtype=pl.Date),
            "close": table.numbers(index, chosen),
            "line": [table.lines[row] for row in chosen],
            "row": chosen,
        }
    )
    empty = rows["close"].null_count()
    distinct = rows.drop_nulls().unique(["date", "close"], keep="first", maintain_order=True)
    about = f"in {name}, " if name else ""
    if distinct.is_empty():
        raise NoPriceError(
            f"{about}'{table.names[index]}' holds no price. Choose another with {option('column')}."
        )
    refuse_other_frequency(distinct["date"])
    closes, header = distinct.sort("date")["close"], table.names[index]
    context = f"{context} {table.owners[index] if name else table.heading}"
    notes = notes + refuse_yield(
        about, header, context, closes.to_numpy(), is_stated or leniency.takes_yields
    )
    notes += _refuse_returns(header, closes, is_stated)
    repeats = rows.height - empty - distinct.height
    skipped = distinct.filter(pl.col("close") <= 0).select("date", "close")
    most = max(_MOST_SKIPPED, _MOST_SKIPPED_SHARE * distinct.height)
    if leniency.skips_non_positive and skipped.height <= most:
        distinct = distinct.filter(pl.col("close") > 0)
    # No exchange closes before its day has begun in UTC, though one in the east may have opened.
    today = datetime.now(UTC).date()
    is_open = (pl.col("date") == today + timedelta(1)) & (pl.col("date").min() <= today)
    unfinished = distinct.filter(is_open).height
    distinct = distinct.filter(~is_open)
    for bad, problem in (
        (pl.col("close") <= 0, "a price must be positive"),
        (pl.col("date").is_duplicated(), "one date has different closes"),
        (pl.col("date") > today, "a date is in the future"),
    ):
        if (found := distinct.filter(bad).sort("date", "line")).height:
            shown = "; ".join(
                f"line {line}: {day}, {close:.10g}" for day, close, line, _ in found.head(6).rows()
            )
            more = f"; and {found.height - 6} more" if found.height > 6 else ""
            raise InputError(f"{about}{problem} ({shown}{more}). Correct or delete those lines.")
    dropped = [
        f"{count:,} {kind}"
        for count, kind in (
            (empty, "without a price"),
            (repeats, "repeated"),
            (early, "before the start"),
            (unfinished, "of a session that has not finished"),
        )
        if count
    ]
    kept = f"kept {counted(distinct.height, 'row')}" + (
        f", dropped {' and '.join(dropped)}" if dropped else ""
    )
    ranges, told = read_ranges(table, index, chosen, rows["close"])
    if ranges:
        given = rows.select("date", "close", **ranges).drop_nulls()
        distinct = distinct.join(
            given.unique(["date", "close"], keep="first"), ["date", "close"], "left"
        )
    distinct = distinct.sort("date")
    columns, events, used = read_adjustments(
        table, index, distinct["row"].to_list(), distinct["close"].to_numpy()
    )
    if left := [other for other in pick.unused if other not in used]:
        notes.append(f"not used: {listing(table, left[:8])}" + ", ..." * (len(left) > 8))
    if (units := _units(pick)) > 1:
        notes.append(f"divided by {units:,.0f}, the units that it is quoted for")
        distinct = distinct.with_columns(pl.col("^(close|high|low)$") / units)
    understood = "; ".join(
        [*table.understood, f"closes from '{table.names[index]}'", *told, *events, *notes, kept]
    )
    rows = distinct.drop("line", "row").with_columns(**columns)
    # In a list of exchange rates, a currency is the series itself.
    place = beside(table, index, _CURRENCY)
    currency = None if place is None else pick.constant(place)
    currency = None if currency in pick.labels else currency
    return PriceSeries(name, rows, understood, skipped, pick.labels, pick.ticker, currency)


def refuse_other_frequency(dates: pl.Series) -> None:
    if dates.len() >= 4 and dates.n_unique() <= dates.len() / 3:
        raise IntradayError(
            f"it is intraday: {dates.len():,} prices on {dates.n_unique():,} days. "
            f"Download daily closes."
        )
    gaps = dates.unique().sort().to_physical().diff().drop_nulls()
    for name, (least, most) in _REGULAR_GAPS.items():
        if gaps.len() >= 3 and gaps.is_between(least, most).sum() >= 0.7 * gaps.len():
            raise InputError(
                f"it is {name}, and Tailcast forecasts one day ahead. Download daily closes."
            )
