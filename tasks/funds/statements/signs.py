"""Whether each line is long or short."""

from collections.abc import Callable

import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.funds.statements.forwards import quantity_currency, sides_in

_WORTH = ("value", "local_value", "weight")
_WRITTEN = r"(?i)\bwritten\b|\b(short|sold) (put|call|opt)|\b(put|call|option)s? (short|sold)\b"
_OWED = r"(?i)^(total |other )?liabilities$|(payables?|overdraft)$|^margin (loan|debit)|^debit bal"


def _is_sold_forward(lines: pl.DataFrame) -> pl.Series:
    """Tell which lines are forwards whose names say that the currency of their quantity is sold."""
    found = pl.repeat(False, lines.height, eager=True)
    forwards = lines.with_row_index("row").filter(kind="forward")
    for row, names, currency in forwards.select("row", "names", "currency").rows():
        found[row] = sides_in(names).get(quantity_currency(names, currency) or "") == -1
    return found


def is_set_as_future(lines: pl.DataFrame, is_future: Callable[[str], bool]) -> pl.Series:
    """Tell which lines name a market that the settings call a future."""
    names = lines["names"].explode().drop_nulls().unique()
    futures = pl.Series([*filter(is_future, names)], dtype=pl.String).implode()
    return lines["names"].list.eval(pl.element().is_in(futures)).list.any()


def signed(lines: pl.DataFrame) -> pl.DataFrame:
    """Give the sizes of each line one sign. A minus sign on any of them makes the line short.

    A future's or a forward's value may be only its P&L, and then keeps a sign of its own.
    """
    kind, has_quantity = pl.col("kind"), pl.col("quantity").is_not_null()
    has_own_sign = (kind.is_in(["future", "forward"]) | pl.col("is_set_as_future")) & has_quantity
    # Some files repeat the P&L as the notional value.
    is_notional_signed = ~has_own_sign | pl.col("notional").ne_missing(pl.col("value"))
    is_negative = pl.any_horizontal(
        pl.col("quantity") < 0,
        is_notional_signed & (pl.col("notional") < 0),
        *(pl.when(~has_own_sign).then(pl.col(name) < 0) for name in _WORTH),
    ).fill_null(False)
    contradicted = lines.filter(is_negative, pl.col("side") > 0, ~kind.is_in(["cash", "forward"]))
    if contradicted.height:
        raise InputError(
            f"line {contradicted['line'][0]} is called long, and has a negative size. Correct it, "
            'or let the signs decide with columns = { side = "" }.'
        )
    is_owed = (kind == "cash") & pl.col("names").list.first().str.contains(_OWED)
    is_written = (kind == "option") & pl.col("names").list.join(", ").str.contains(_WRITTEN)
    is_short = is_negative | (pl.col("side") < 0) | is_owed | is_written | _is_sold_forward(lines)
    sign = pl.when(is_short).then(-1).otherwise(1)
    return lines.with_columns(
        pl.col("quantity", "notional").abs() * sign,
        *(pl.when(has_own_sign).then(name).otherwise(pl.col(name).abs() * sign) for name in _WORTH),
    )
