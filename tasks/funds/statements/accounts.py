"""Dividing an export's lines into statements, each of which is one account's on one date."""

import polars as pl

from tailcast.warehouse.holdings import EMPTY, SEVERAL
from tailcast.warehouse.store import conformed

# An export may have no date yet.
_DAY = pl.col("date").fill_null(pl.date(1, 1, 1))
_ACCOUNT = pl.col("account")


def account_key(account: str) -> str:
    """Return the form in which two spellings of an account are one."""
    return " ".join(account.lower().split())


def _key() -> pl.Expr:
    return _ACCOUNT.str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_chars()


def with_accounts(lines: pl.DataFrame) -> pl.DataFrame:
    """Give each line its account, or null if it is of all that the export has on its date.

    `account` comes filled from above, and `own_account` as the line's own cell has it.
    """
    is_held = pl.col("label") == ""
    named = _ACCOUNT.filter(is_held & (_ACCOUNT != ""))
    count = named.n_unique().over(_DAY)
    is_nav = pl.col("label") == "nav"
    # Each account may have a NAV below its lines, and one more is then that of them all.
    navs, number = is_nav.sum().over(_DAY), is_nav.cum_sum().over(_DAY)
    is_of_all = is_nav & (pl.col("own_account") == "") & ((navs < count) | (number > count))
    is_of_all |= ~is_held & ~_ACCOUNT.is_in(named.implode())
    only = named.first().over(_DAY)
    account = pl.when(count < 2).then(only).when(~is_of_all).then(_ACCOUNT)
    return lines.with_columns(account=account.replace("", None))


def with_statements(lines: pl.DataFrame) -> pl.DataFrame:
    """Give each line the key of its statement, which is its account's.

    The key of a whole fund is "". Lines that several accounts share have all of their keys.
    """
    shared = _key().drop_nulls().unique().sort().str.join(SEVERAL).over(_DAY)
    return lines.with_columns(statement=pl.coalesce(_key(), shared))


def of_one_account(lines: pl.DataFrame, account: str) -> pl.DataFrame:
    """Return one account's lines, and those of any statement of the whole fund.

    Each other account leaves an empty statement, which shows that an export of its date has come.
    """
    is_kept = pl.col("statement").is_in([account_key(account), ""])
    others = lines.filter(~is_kept, _ACCOUNT.is_not_null()).unique(
        ["date", "statement"], keep="first", maintain_order=True
    )
    empty = others.select(
        pl.col("^(date|statement|account|file|line|revision|export|reading|is_one_day|is_new)$"),
        kind=pl.lit(EMPTY),
        names=pl.concat_list("account"),
    )
    return pl.concat([lines.filter(is_kept), conformed(empty, lines.schema)])
