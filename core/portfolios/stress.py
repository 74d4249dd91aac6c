"""What a portfolio's newest positions would have lost in the worst of their markets' history."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.empirical import Empirical
from tailcast.core.laws.measures import risk_measures
from tailcast.core.portfolios.book import Past

_YEAR, _WORST_DAYS = 250, 10
# The worst year is that with the highest mean of so many largest losses, about its ES at 97.5%.
_TAIL_DAYS = 6


class Stressed(NamedTuple):
    measure: str
    level: float
    amount: float
    first_date: date
    last_date: date


def _worst_year(losses: Floats) -> slice:
    years = np.lib.stride_tricks.sliding_window_view(losses, min(_YEAR, losses.size))
    tails = np.sort(years, axis=1)[:, ::-1]
    # Many years hold the same worst days, and the next worst then decide.
    first = int(np.lexsort([tails[:, : 5 * _TAIL_DAYS].sum(1), tails[:, :_TAIL_DAYS].sum(1)])[-1])
    return slice(first, first + years.shape[1])


def stressed(past: Past, targets: Sequence[Target]) -> list[Stressed]:
    """Return VaR and ES by historical simulation on the worst 250 days in a row."""
    dates, losses, _ = past
    wanted = [target for target in targets if target.measure != "expectile"]
    if losses.size < _YEAR or not wanted:
        return []
    year = _worst_year(losses)
    amounts = risk_measures(Empirical(losses[None, year], np.array([_YEAR])), wanted)[0]
    span = dates[year][[0, -1]].tolist()
    return [
        Stressed(*each, float(amount), *span) for each, amount in zip(wanted, amounts, strict=True)
    ]


def borrowed_stress(past: Past) -> tuple[int, float]:
    """Return the worst year's first tail day, and the stand-ins' share of its tail days' loss."""
    _, losses, borrowed = past
    year = _worst_year(losses)
    tail = year.start + np.argsort(losses[year])[-_TAIL_DAYS:]
    return int(tail.min()), abs(float(borrowed[tail].sum() / (losses[tail].sum() or np.inf)))


def worst_days(past: Past) -> list[tuple[int, date, float]]:
    """Return the rank, date and loss of each of the worst days."""
    dates, losses, _ = past
    order = np.argsort(-losses, kind="stable")[:_WORST_DAYS].tolist()
    return [(rank, dates[day].item(), float(losses[day])) for rank, day in enumerate(order, 1)]
