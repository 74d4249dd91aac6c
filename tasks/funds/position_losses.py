"""Each position's loss on each past day, by its factors' moves and by the statements' prices."""

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.portfolios.instruments.modelled import Modelled
from tailcast.core.portfolios.instruments.protocol import HOME, MarketState
from tailcast.tasks.funds.loading import Built

# The table keeps the newest days that fill about so many rows, and at least a year.
_MOST_ROWS, _YEAR, _MONTH = 2_000_000, 250, 21


def _restate(instrument: Modelled, market: MarketState, whole: Floats, own: Floats) -> None:
    """Replace the losses, with and without the currency, of the days that have two prices."""
    assert market.ends is not None
    marks, ends = instrument.marks, market.ends
    days = np.flatnonzero(np.isin(market.origins, marks.dates) & np.isin(ends, marks.dates))
    origins, ends = market.origins[days], ends[days]
    before = marks.on(origins).prices
    after = marks.on(ends).prices + instrument.payments(origins, ends)
    closes = market.close(np.array(instrument.numbers))[:, days]
    exposures = instrument.carried(origins, closes).exposures
    rates = (
        np.ones(days.size)
        if instrument.currency == HOME
        else market.growth(instrument.currency)[days]
    )
    is_known = np.isfinite(before + after) & (exposures > 0) & (ends < instrument.maturity)
    for losses, later in ((whole, after * rates), (own, after)):
        losses[days[is_known]] = 100 * (before - later)[is_known] / exposures[is_known]


def position_losses(built: Built) -> pl.DataFrame:
    """Return the amounts of the close before, times each day's move."""
    book = built.assembled.book
    count = max(_MOST_ROWS // max(np.count_nonzero(book.amounts, axis=1).max(), 1), _YEAR)
    # The oldest days go a month at a time, so that most publications only add a day.
    first = max(book.dates.size - 1 - count, 0) // _MONTH * _MONTH
    days, amounts = book.days[1 + first :], book.amounts[first:-1]
    (rows, columns), market = np.nonzero(amounts), book.closes.realised(days)

    def in_money(losses: Floats) -> Floats:
        return np.asarray(losses[columns, rows] / 100 * amounts[rows, columns])

    whole = book.closes.valuation.losses(market)
    own = book.closes.valuation.losses(market, with_currencies=False)
    modelled = in_money(whole)
    for place, instrument in enumerate(book.closes.instruments):
        if isinstance(instrument, Modelled) and instrument.marks.dates.size > 1:
            _restate(instrument, market, whole[place], own[place])
    losses = in_money(whole)
    return pl.DataFrame(
        {
            "date": book.closes.days[days[1:]][rows],
            "market": pl.Series(book.markets).gather(columns),
            "loss": losses,
            "from_currency": losses - in_money(own),
            "modelled_loss": modelled,
        }
    )
