"""Accounts that have left their file, and whose holdings may now count under another name too."""

from collections.abc import Iterator
from datetime import date
from itertools import product

import polars as pl

from tailcast.warehouse.holdings import IS_HELD, SEVERAL

_SIZES = ("quantity", "value", "local_value", "notional", "weight")


def moved_accounts(lines: pl.DataFrame) -> Iterator[tuple[date, str]]:
    """Yield a doubt for each account whose file, when saved again, had its holdings elsewhere.

    They are elsewhere if another account has all its lines, or a new one has all its names.
    """
    if not lines["account"].count():
        return
    held = lines.filter(
        IS_HELD,
        pl.any_horizontal(pl.col(_SIZES) != 0),
        ~pl.col("statement").str.contains(SEVERAL),
    )
    held = held.with_columns(is_first=pl.col("date") == pl.col("date").min().over("statement"))
    name = pl.col("names").list.first().str.to_lowercase()
    statements = (
        held.filter(pl.col("export").n_unique().over("date", "file") > 1)
        .group_by("date", "file", "statement", maintain_order=True)
        .agg(
            pl.col("account", "export", "is_first").first(),
            names=name,
            lines=pl.struct(name, *_SIZES).hash(),
        )
    )
    for own in statements.partition_by("date", "file"):
        for old, new in product(own.to_dicts(), repeat=2):
            compared = "names" if new["is_first"] else "lines"
            if old["export"] < new["export"] and {*old[compared]} <= {*new[compared]}:
                told = (
                    f"in {old['file']}, the account {old['account']} is gone and {new['account']} "
                    "has its holdings, which count for both. Give the file a line for "
                    f"{old['account']} with a size of 0; or, if it is open, its holdings"
                )
                yield old["date"], told
