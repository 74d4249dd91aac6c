"""A line as a currency forward that moves with interest rates too."""

import numpy as np

from tailcast.core.portfolios.instruments.forward import Forward
from tailcast.core.portfolios.instruments.modelled import Marks
from tailcast.tasks.funds.instruments import Instrument, Line
from tailcast.tasks.funds.models.model import Context, Model
from tailcast.tasks.reading.currencies import Rate, pair_of


def foreign_side(held: Instrument, own: str | None) -> tuple[str | None, Rate, int]:
    """Return a forward's foreign currency and its rate, and -1 if its amount is of the other side.

    There is no currency if both sides are foreign.
    """
    if held.is_currency:
        return held.currency, held.series, 1
    bought, sold = pair_of(held.series[0][0]) or (None, None)
    if sold == own:
        return bought, held.series, 1
    return sold if bought == own else None, held.rate, -1


def forward_model(line: Line, held: Instrument, context: Context) -> Model | None:
    """Return its model, unless it lacks a maturity or a curve, and so only follows its rate."""
    foreign, curves = foreign_side(held, context.currency)[0], context.markets.curves
    if not (line.maturity and foreign and context.currency):
        return None
    names = [*filter(None, map(curves.of_currency, (foreign, context.currency)))]
    if len(names) < 2:
        return None
    day = np.array([line.date], "datetime64[D]")
    forward = Forward(
        maturity=np.datetime64(line.maturity),
        since=day[0],
        marks=Marks(day, np.array([np.nan]), np.empty((1, 0)), np.zeros(1)),
        curves=tuple(map(context.curve, names)),
    )
    series = tuple(factor for name in names for factor in curves.factors(name))
    return Model(forward, series, assumption=f"forwards on the curves {' and '.join(names)}")
