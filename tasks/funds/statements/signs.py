"""Whether each line is long or short."""

from collections.abc import Callable

import polars as pl

from tailcast.core.errors import InputError

_WORTH = ("value", "local_value", "weight")
_SOLD = r"(?i)^\W*(fx )?(fwd |forward )?(sell|sold|sale)\b"


def signed(lines: pl.DataFrame, is_future: Callable[[str], bool]) -> pl.DataFrame:
    """Give the sizes of each line one sign. A minus sign on any of them makes the line short.

    A future's or a forward's value may be only its P&L, and then keeps a sign of its own.
    """
    kind, has_quantity = pl.col("kind"), pl.col("quantity").is_not_null()
    names = lines["names"].explode().drop_nulls().unique()
    futures = pl.Series([*filter(is_future, names)], dtype=pl.String).implode()
    is_set_so = pl.col("names").list.eval(pl.element().is_in(futures)).list.any()
    has_own_sign = (kind.is_in(["future", "forward"]) | is_set_so) & has_quantity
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
    is_sold = (kind == "forward") & pl.col("names").list.eval(
        pl.element().str.contains(_SOLD)
    ).list.any()
    # The two legs of a forward have opposite signs under one name.
    is_sold &= ~is_negative.any().over("names")
    sign = pl.when(is_negative | (pl.col("side") < 0) | is_sold).then(-1).otherwise(1)
    return lines.with_columns(
        pl.col("quantity", "notional").abs() * sign,
        *(pl.when(has_own_sign).then(name).otherwise(pl.col(name).abs() * sign) for name in _WORTH),
    )
