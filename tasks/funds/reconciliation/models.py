"""Checks of the bonds, forwards and options that are valued by their terms."""

import polars as pl

from tailcast.tasks.funds.reconciliation.checks import UNBOUNDED, Check, Row, quoted

# An option moves about so many times as much as its underlying.
_GEARING = 20
_IS_SIZED = pl.any_horizontal(pl.col("quantity", "value", "local_value", "weight") != 0)


def _explain(row: Row, trouble: str) -> str:
    name = row["position"]
    proxy = f"; or give [markets.{quoted(name)}] a proxy" * (row["kind"] != "option")
    return (
        f"{name} {trouble}. Correct that line{proxy}; or set ignore = [{quoted(row['names'][0])}]"
    )


def _explain_proxy(row: Row) -> str:
    return (
        f"the option {row['position']} follows a proxy, which moves only its value and so leaves "
        "out its gearing and a put's direction. Give its underlying's prices or its own instead"
    )


def _explain_settled(row: Row) -> str:
    return (
        f"the forward {row['names'][-1]} is past its maturity of {row['maturity']}. Correct that "
        f"line, or set ignore = [{quoted(row['names'][-1])}]"
    )


def _explain_reset(row: Row) -> str:
    return _explain(row, "resets its coupon some day, and is valued as if that stayed fixed")


def model_checks() -> list[Check]:
    """Return the checks, for lines that have been through `with_marks`."""
    size, is_forward = pl.col("amount").abs(), pl.col("kind") == "forward"
    is_settled = is_forward & (pl.col("maturity") < pl.col("date")) & _IS_SIZED
    is_faulty = ~is_forward & pl.col("fault").is_not_null() & _IS_SIZED
    has_no_prices = pl.col("position").is_not_null() & pl.col("close").is_null()
    is_proxied = (pl.col("kind") == "option") & has_no_prices & ~pl.col("is_modelled")
    return [
        Check(is_proxied, _GEARING * size, _explain_proxy),
        Check(is_faulty, UNBOUNDED, lambda row: _explain(row, row["fault"]), True),
        Check(is_settled, UNBOUNDED, _explain_settled, True),
        Check(pl.col("doubt").is_not_null(), size, lambda row: _explain(row, row["doubt"])),
        Check(pl.col("resets"), size, _explain_reset),
    ]
