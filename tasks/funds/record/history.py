"""The lines that were once used and no longer count."""

import polars as pl

from tailcast.warehouse.holdings import IS_HELD

_STATED = pl.struct(
    pl.col("names").list.first(), "account", "sub_book", "quantity", "value", "weight"
).hash()


def replaced_lines(stored: pl.DataFrame, used: pl.DataFrame, migrated: set[int]) -> pl.DataFrame:
    """Return the `stored` lines that are not `used`, as they were first valued.

    A statement from an earlier format, whose revision is `migrated`, is left out if its export
    has only been read again.
    """
    keys = ["revision", "place"]
    replaced = stored.filter(IS_HELD).join(used.select(keys), keys, "anti")
    if not (old := replaced.filter(pl.col("revision").is_in(migrated))).height:
        return replaced
    statement = ["date", "statement"]
    current = used.filter(IS_HELD).group_by(statement).agg(content=_STATED.sum())
    same = old.group_by("revision", *statement).agg(content=_STATED.sum())
    same = same.join(current, [*statement, "content"], "semi")
    return replaced.join(same, ["revision", *statement], "anti")
