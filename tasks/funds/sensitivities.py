"""What each of the newest positions gains from a small rise of each of its factors."""

import numpy as np
import polars as pl

from tailcast.core.portfolios.instruments.option import Option
from tailcast.tasks.funds.loading import Built
from tailcast.warehouse.portfolios import SCHEMAS
from tailcast.warehouse.store import conformed

_PERCENT, _BASIS_POINT, _VOLATILITY_POINT = 0.01, 1e-4, 0.01


def sensitivity_table(built: Built) -> pl.DataFrame:
    """Return the rows of `portfolio_sensitivities`. An option's own volatility is its factor."""
    book, series = built.assembled.book, built.assembled.series
    holding = book.holding(book.dates.size - 1)
    places, factors, sizes = holding.exposures
    positions, amounts = holding.positions[places], book.amounts[-1]
    tenors = np.array([built.quotes[name].tenor for name in series])
    gains = amounts[positions] * sizes * np.where(tenors, -tenors * _BASIS_POINT, _PERCENT)[factors]
    rows = pl.DataFrame(
        {"place": positions, "factor": pl.Series(series).gather(factors), "amount": gains}
    )
    vegas, is_of_index = [], np.zeros(gains.size, dtype=bool)
    for place in holding.positions.tolist():
        if isinstance(option := book.closes.instruments[place], Option):
            day = np.maximum(book.dates[-1:], option.since)
            quote = option.quote(day, book.closes.levels[[*option.numbers], book.days[-1], None])
            vega = option.vega(quote, option.years_left(day)) / quote.spot * _VOLATILITY_POINT
            vegas.append((place, f"{series[option.lead]} volatility", amounts[place] * vega.item()))
            is_of_index |= (positions == place) & np.isin(factors, option.numbers[1:])
    rows = pl.concat([rows.filter(~is_of_index), pl.DataFrame(vegas, rows.schema, orient="row")])
    rows = rows.group_by("place", "factor", maintain_order=True).sum()
    # Less than this share of its position is the rounding of a tenor that it does not depend on.
    least = 1e-12 * pl.Series(np.abs(amounts)).gather(rows["place"])
    rows = rows.filter(pl.col("amount").abs() > least).sort("place", maintain_order=True)
    rows = rows.with_columns(
        origin=book.dates[-1].item(), market=pl.Series(book.markets).gather(rows["place"])
    )
    return conformed(rows, SCHEMAS["portfolio_sensitivities"])
