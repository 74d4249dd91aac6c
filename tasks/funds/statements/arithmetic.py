"""Finding quantities, prices and values under unknown headers, by how their numbers multiply."""

import re
from contextlib import suppress
from itertools import product

import numpy as np

from tailcast.core.arrays import Booleans, Floats
from tailcast.core.errors import InputError
from tailcast.tasks.funds.statements.columns import Column, Columns
from tailcast.tasks.reading.vocabulary import plain

# Such figures multiply alike, or fit by chance, and are not today's.
_OTHER_FIGURES = re.compile(
    r"\b(cost|book|paid|av(g|erage)|purchase|orig\w*|open\w*|prior|prev\w*|begin\w*|change|chg|"
    r"gain|loss|pnl|p l|unreal\w*|income|div\w*|yield|accrued|einstand\w*|gewinn|"
    r"id|no|number|code)\b"
)
_MOST_SPARE, _NEAR, _MOST_LINES = 8, 0.01, 0.6
# A bond's value may hold its accrued interest.
_ACCRUED = 0.08


def is_other_figure(header: str) -> bool:
    """Tell whether a header is that of a cost, a gain or a change, and not of today's figures."""
    return "%" in header or bool(_OTHER_FIGURES.search(plain(header)))


def spare_figures(columns: Columns) -> dict[Column, Floats]:
    """Return the columns of numbers that have no role, and may hold one of today's figures."""
    found: dict[Column, Floats] = {}
    for column in columns.of(""):
        is_other = is_other_figure(column.name)
        if len(found) < _MOST_SPARE and not is_other and columns.is_numeric(column):
            with suppress(InputError):
                found[column] = columns.numbers(column)
    return found


def _fits(quantity: Floats, price: Floats, value: Floats) -> tuple[bool, Booleans]:
    """Tell whether most lines multiply up, and which of them are priced per 100."""
    with np.errstate(all="ignore"):
        ratios = np.abs(value / (quantity * price))
    is_telling = np.isfinite(ratios) & (ratios > 0) & (price != 1) & (quantity != 1)
    is_per_100 = is_telling & (100 * ratios > 1 - _NEAR) & (100 * ratios < 1 + _ACCRUED)
    fitting = is_per_100 | (is_telling & (np.abs(ratios - 1) < _NEAR))
    return bool(fitting.sum() > _MOST_LINES * is_telling.sum()), is_per_100


def _find_notional(columns: Columns, values: Floats) -> None:
    """Find a column that repeats the values, and has a figure where a future's value is zero."""
    for column, figures in spare_figures(columns).items():
        is_same = np.isclose(figures, values, rtol=_NEAR)[values != 0]
        if (
            is_same.size
            and is_same.mean() > _MOST_LINES
            and np.nansum(np.abs(figures[values == 0]))
        ):
            columns.recast(column, "notional")
            return


def find_by_arithmetic(columns: Columns) -> None:
    """Give roles to spare columns that complete the quantity times the price is the value.

    A spare value is taken only if it shows a price per 100, since it might be a cost.
    """
    roles = "quantity", "price", "value"
    known = {role: columns.of(role)[:1] for role in roles}
    missing = [role for role in roles if not known[role]]
    is_possible = known["quantity"] or missing == ["quantity"]
    if missing and is_possible and all(map(columns.is_free, missing)):
        figures = spare_figures(columns)
        choices = [known[role] or [*figures] for role in roles]
        for column in (own[0] for own in known.values() if own and figures):
            figures[column] = columns.numbers(column)
        for chosen in (each for each in product(*choices) if len(set(each)) == len(roles)):
            does_fit, is_per_100 = _fits(*(figures[column] for column in chosen))
            if does_fit and (known["value"] or is_per_100.any()):
                for role, column in zip(roles, chosen, strict=True):
                    columns.recast(column, role)
                break
    if columns.of("value") and not columns.of("notional") and columns.is_free("notional"):
        values = columns.numbers(columns.of("value")[0])
        if (values == 0).any():
            _find_notional(columns, values)
