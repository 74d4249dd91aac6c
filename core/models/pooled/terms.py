"""The terms that the pooled model's volatility is a weighted sum of, each in the losses' units.

A name's number is the decay of an exponential average, as in Guyon and Lekeufack (2023).
"""

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.averages import quotient, running_average

# However the terms fall, the volatility is at least this share of the recent size.
FLOOR_TERM, FLOOR = "size_0.85", 0.5
IMPLIED_TERMS = ("implied", "implied_lead")
# One crash must not set a market's tail for years.
_LARGEST_SURPRISE = 6.0


def _before(values: Floats, first: float) -> Floats:
    return np.append(first, values[:-1])


def price_terms(losses: Floats, size: Floats) -> dict[str, Floats]:
    terms = {
        f"size_{decay}": running_average(size, decay)
        for decay in (0.5, 0.85, 0.9, 0.97, 0.998, 0.9997)
    }
    recent = terms["size_0.9"]
    surprise = np.clip(quotient(losses, _before(recent, np.nan)), 0, _LARGEST_SURPRISE)
    products, squares = (
        running_average(losses * each, 0.997) for each in (_before(losses, 0.0), losses)
    )
    return {
        **terms,
        # Risk rises with the fast average, and falls back only with the slow one.
        "larger_size": np.maximum(terms["size_0.85"], terms["size_0.97"]),
        "loss": losses,
        "loss_0.8": running_average(losses, 0.8),
        "loss_0.99": running_average(losses, 0.99),
        "drawdown_0.98": np.maximum(running_average(losses, 0.98), 0),
        # The last loss, times this market's autocorrelation.
        "follow_through": losses * quotient(products, squares),
        # How far this market's losses have overshot its recent size.
        "own_tail": recent * np.sqrt(running_average(surprise**2, 0.998)),
    }


def implied_terms(losses: Floats, size: Floats, implied: Floats) -> dict[str, Floats]:
    """Return the terms that come from implied volatility.

    `implied` is zero where it is not known, and the terms mean nothing there.
    """
    known = np.where(implied > 0, implied, np.nan)
    level = quotient(running_average(size + 0 * known, 0.99), running_average(known, 0.99))
    rescaled, change = implied * level, np.log(known / _before(known, np.nan))
    products, changes, moves = (
        running_average(each + 0 * change, 0.995)
        for each in (change * losses, change**2, losses**2)
    )
    # Near 0.8 for a market's own index, and near 0.2 for another's from the day before.
    relevance = np.clip(quotient(products, np.sqrt(changes * moves)), 0, 1)
    lead = relevance * (rescaled - running_average(size, 0.85))
    return dict(zip(IMPLIED_TERMS, (rescaled, lead), strict=True))
