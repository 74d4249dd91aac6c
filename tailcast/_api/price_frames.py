"""A frame of prices in the place of returns."""

import warnings
from typing import Any

from tailcast.core.arrays import Dates, Floats
from tailcast.core.errors import InputError
from tailcast.tasks.funds.quotes import quotes_of
from tailcast.tasks.prices.files.price_series import read_price_series
from tailcast.tasks.prices.single_file import finding_lines
from tailcast.tasks.reading.frames import from_frame
from tailcast.tasks.settings.hints import Hints
from tailcast.warehouse.prices import with_losses


def read_prices(frame: Any, dates: Any) -> tuple[Floats, Dates, dict[str, Floats]]:
    """Return a price frame's returns in percent, their dates, and any ranges."""
    if dates is not None:
        raise InputError(
            "A frame of prices has its own dates, as its index or a column. Leave dates out."
        )
    try:
        series, *others = read_price_series(
            from_frame(frame), Hints(decimal="point"), None, None, title=""
        )
        if others:
            raise InputError("it holds several series. Pass the columns of one.")
    except InputError as error:
        raise InputError(
            f"returns must be one series, or a frame of one market's dated prices: {error}"
        ) from None
    for line in finding_lines(prices := with_losses(series.rows)):
        warnings.warn(f"In the prices: {line}.", stacklevel=3)
    quotes = quotes_of(prices)
    return -prices["loss"].to_numpy()[1:], quotes.dates[1:], dict(quotes.inputs)
