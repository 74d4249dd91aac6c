"""A portfolio's net asset value on each date, from its statements."""

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.warehouse.holdings import EMPTY, IS_HELD, SEVERAL


def _stated_nav() -> pl.Expr:
    """Return a statement's own NAV. Several are those of its parts, unless one is their sum."""
    amount = pl.col("amount")
    # A small one is that of a share.
    stated = amount.filter(
        pl.col("kind") == "nav", amount > pl.col("whole").abs() / 100, amount > 0
    )
    has_sum = ((2 * stated.max() / stated.sum() - 1).abs() < 1e-6) & (stated.len() > 2)
    return pl.when(has_sum).then(stated.max()).when(stated.len() > 0).then(stated.unique().sum())


def statement_worths(lines: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each statement, with the `nav` and `total` that it states.

    `worth` is that of its own lines, and `whole` that of all the statements that it speaks for,
    which are several if accounts share it. It `is_covered` if another one's NAV includes it.
    """
    keys, kind = ["date", "statement"], pl.col("kind")
    lines = lines.filter(kind != EMPTY)
    is_sized = pl.any_horizontal(pl.col("quantity", "value", "weight") != 0).fill_null(False)
    own = lines.group_by(keys).agg(
        worth=pl.col("worth").filter(IS_HELD).sum(),
        has_cash=(kind == "cash").any(),
        is_valued=~(IS_HELD & is_sized & pl.col("worth").is_null()).any(),
    )
    key = pl.col("statement")
    parts = pl.concat_list(key.str.split(SEVERAL), key).list.unique()
    spans = own.select(*keys, part=parts).explode("part")
    wholes = (
        spans.join(own, left_on=["date", "part"], right_on=keys)
        .group_by(keys)
        .agg(pl.col("has_cash").any(), pl.col("is_valued").all(), whole=pl.col("worth").sum())
    )
    stated = (
        lines.filter(~IS_HELD)
        .join(wholes, keys)
        .group_by(keys)
        .agg(nav=_stated_nav(), total=pl.col("amount").filter(kind == "total").last())
    )
    found = own.select(*keys, "worth").join(wholes, keys).join(stated, keys, "left")
    covering = spans.filter(pl.col("part") != key).join(found.drop_nulls("nav"), keys, "semi")
    covered = covering.select("date", statement="part", is_covered=True).unique()
    return found.join(covered, keys, "left").with_columns(pl.col("is_covered").fill_null(False))


def navs_of(lines: pl.DataFrame, given: float | None) -> Floats:
    """Return the NAV on each date, or NaN. It is the sum of the accounts' NAVs, or of their worth.

    A list without a NAV, cash or a total may be only a part of the fund, and so gives none.
    """
    dates = lines.select(pl.col("date").unique().sort())
    if given:
        return np.full(dates.height, given)
    is_whole = pl.col("has_cash") | pl.col("nav").is_not_null() | pl.col("total").is_not_null()
    # The order of a sum changes its last bits.
    worths = statement_worths(lines).filter(~pl.col("is_covered")).sort("date", "statement")
    navs = worths.group_by("date").agg(
        nav=pl.when(is_whole.any()).then(pl.coalesce("nav", "worth").sum())
    )
    return dates.join(navs, "date", "left", maintain_order="left")["nav"].to_numpy()
