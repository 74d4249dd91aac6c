"""The size of each line of a table: its quantity, its value or its weight, with their signs."""

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.tasks.funds.statements.arithmetic import find_by_arithmetic
from tailcast.tasks.funds.statements.blocks import EVERY_COLUMN
from tailcast.tasks.funds.statements.columns import Column, Columns, two_readings
from tailcast.tasks.funds.statements.contents import FLAGS, SIDES
from tailcast.tasks.reading.vocabulary import plain

# Whole numbers below this may as well be counts of shares.
_LEAST_MONEY = 50_000


def _agree(first: Floats, second: Floats) -> bool:
    known = np.isfinite(first * second) & (first * second != 0)
    return bool(
        known.any()
        and np.median(np.abs(np.abs(first / np.where(known, second, 1))[known] - 1)) < 0.02
    )


def _settle_amount(columns: Columns, amount: Column) -> str:
    """Return the role of a column whose name leaves it open."""
    own, is_amount = columns.numbers(amount), amount.header.role == "amount"
    values, prices = ([*map(columns.numbers, columns.of(role))] for role in ("value", "price"))
    if any(_agree(own * price, value) for price in prices for value in values):
        return "" if columns.of("quantity") else "quantity"
    if columns.of("quantity") or amount.header.money or amount.header.scale > 1:
        return "" if values else "value"
    if values:
        if is_amount and not any(_agree(own, value) for value in values):
            if prices:
                return "quantity"
            raise two_readings(amount.name, "quantity", "value")
        return "" if is_amount else "quantity"
    if amount.name == EVERY_COLUMN:
        return _settle_wide(columns, amount, own[np.isfinite(own)])
    if any("%" in text for text in columns.texts(amount)):
        return "weight"
    if prices and not is_amount:
        return "quantity"
    if prices or not is_amount:
        raise two_readings(amount.name, "quantity", "value")
    return "value"


def _settle_wide(columns: Columns, column: Column, figures: Floats) -> str:
    if np.abs(figures).max() < 3 or any("%" in text for text in columns.texts(column)):
        return "weight"
    days = len(set(columns.lines))
    if abs(figures.sum() / days - 100) < 0.5:
        raise two_readings(column.name, "weight", "value")
    if (figures % 1 == 0).all() and np.median(np.abs(figures)) < _LEAST_MONEY:
        raise two_readings(column.name, "quantity", "value")
    return "value"


def settle_roles(columns: Columns) -> None:
    """Leave each column of sizes with one of the roles quantity, value, notional and weight."""
    for column in columns.of("value"):
        if any("%" in text for text in columns.texts(column)):
            columns.recast(column, "weight")
    open_columns = [*columns.of("amount"), *columns.of("count_or_money")]
    sided = [each for each in open_columns if each.header.side]
    for group in [sided] if sided else [[each] for each in open_columns]:
        role = _settle_amount(columns, group[0])
        for each in group:
            columns.recast(each, role)
    if not columns.of("value"):
        for column in columns.of("notional")[:1]:
            columns.recast(column, "value" if not columns.of("quantity") else "notional")
    find_by_arithmetic(columns)


def figures(columns: Columns, chosen: list[Column], gives: str) -> Floats:
    """Return the first column's numbers, or the net of two where longs and shorts stand apart."""
    whole = [each for each in chosen if not each.header.side]
    # Beside an only column for shorts, the other one is for longs.
    shorts = (
        []
        if any(each.header.side > 0 for each in chosen)
        else [each for each in chosen if each.header.side]
    )
    if not (own := whole[:1] + shorts if whole else chosen):
        return np.full(len(columns.rows), np.nan)
    parts = np.array([columns.numbers(columns.use(each, gives)) for each in own])
    signed = [
        -np.abs(part) if each.header.side < 0 else part
        for each, part in zip(own, parts, strict=True)
    ]
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(signed, axis=0))


def weight_unit(columns: Columns, weights: Floats, days: int, is_needed: bool) -> float | None:
    """Return the multiplier that makes fractions of the weights.

    `weights` are those of holdings, without the totals.
    """
    column = columns.of("weight")[0]
    if any("%" in text for text in columns.texts(column)):
        return 1.0
    net, gross = np.nansum(weights) / days, np.nansum(np.abs(weights)) / days
    # A spreadsheet shows a fraction as a percentage, so a sum of one outweighs the header.
    if gross < 4 and (abs(net - 1) < 0.02 or not column.header.is_percent):
        return 1.0
    if column.header.is_percent or gross > 20:
        return 0.01
    if not is_needed:
        return None
    raise InputError(
        f"'{column.name}' adds up to {gross:.3g}, and could be in percent or in fractions. Put a "
        "% after each weight, or in the header."
    )


def stated_sides(columns: Columns) -> Floats:
    """Return -1 for a short line, 1 for a long one, and 0 where no column says."""
    sides = np.zeros(len(columns.rows))
    found = columns.of("side")
    # A filing may give a derivative's side in a column of its own.
    for column in [*found[:1], *(each for each in found[1:] if "payoff" in each.name.lower())]:
        known = SIDES | FLAGS if "short" in plain(column.name).split() else SIDES
        for place, text in enumerate(columns.texts(columns.use(column, "sides"))):
            if (word := plain(text)) not in known and "total" not in word:
                raise InputError(
                    f"line {columns.lines[place]}: '{column.name}' is {text[:30]!r}, which is "
                    'neither long nor short. Correct it, or set columns = { side = "" }.'
                )
            sides[place] = sides[place] or known.get(word, 0)
    return sides
