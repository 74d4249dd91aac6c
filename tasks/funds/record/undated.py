"""The date that an undated list of holdings gets, once, when its content is first seen."""

from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.prices import calendars
from tailcast.warehouse.holdings import EMPTY, IS_HELD

# A list that changes within this time of a run, with no session since, corrects that run's list.
_SAME_MORNING = timedelta(hours=12)
_SAME_PRICE = 1e-4


class LastValued(NamedTuple):
    """This holds the newest close at which a portfolio has been valued, and when it first was."""

    close: date
    at: datetime


def _sizes(lines: pl.DataFrame) -> list[tuple[object, ...]]:
    stated = pl.col("statement", "sub_book", "quantity", "price", "value", "weight")
    held = lines.filter(IS_HELD).select(pl.col("names").list.first(), stated)
    return held.sort(held.columns).rows()


def _has_prices_of(lines: pl.DataFrame, markets: Markets, day: date) -> bool:
    """Tell whether most of the list's lines are priced at that day's closes."""
    price = pl.coalesce("price", pl.coalesce("local_value", "value") / pl.col("quantity"))
    days, count = np.array([day], dtype="datetime64[D]"), 0
    rows = lines.filter(kind="security").select("names", price).rows()
    for names, stated in rows:
        if stated and (market := markets.find_any(names)) in markets.names:
            close = markets.quotes(((str(market), 1),)).traded_on(days)[0]
            count += abs(stated / close - 1) < _SAME_PRICE
    return 2 * count > len(rows)


def newest_close(lines: pl.DataFrame, markets: Markets) -> tuple[date, str | None]:
    """Return the newest day that half of the list's markets have a close for, and one of those."""
    held = set(map(markets.find, lines["names"].explode().drop_nulls().unique()))
    curves, kinds = markets.curves, set(lines["kind"])
    names = [*filter(None, held)]
    if not names and "bond" in kinds:
        names = [curves.factors(name)[0] for name in curves.names if curves.kind(name) != "spread"]
    # A list of currencies or of options alone names no market.
    names = names or [*(markets.names if "option" in kinds else markets.pairs.values())]
    closes = sorted((markets.quotes(((name, 1),)).dates[-1].item(), name) for name in names)
    return closes[len(closes) // 2] if closes else (date.today(), None)


def date_of_list(
    lines: pl.DataFrame,
    markets: Markets,
    last_book: pl.DataFrame,
    valued: LastValued | None,
    now: datetime,
) -> date:
    """Return the close that a list is of.

    That is the newest one, unless the portfolio has its number for that close already. The list
    is then of the next, if it does not plainly correct the last.
    """
    # An account that is not read may be what has changed.
    is_read_whole = not (lines["kind"] == EMPTY).any()
    if is_read_whole and last_book.height and _sizes(lines) == _sizes(last_book):
        unchanged: date = last_book["date"][0]
        return unchanged
    newest, market = newest_close(lines, markets)
    if not (market and valued and last_book.height and valued.close >= newest):
        return newest
    is_up_to_date = not calendars.sessions_behind(markets.section(market), newest, now)
    if (is_up_to_date and now - valued.at < _SAME_MORNING) or _has_prices_of(
        lines, markets, newest
    ):
        return newest
    trades_all_week = not np.is_busday(markets.quotes(((market, 1),)).dates[-7:]).all()
    week = "1111111" if trades_all_week else "1111100"
    return date.fromisoformat(str(np.busday_offset(newest, 1, "backward", week)))
