"""The limits that were published for past days, with those that format 3 stored only in words."""

import re

import polars as pl

from tailcast.tasks.funds.limits import basis_of, describe_limit, terms_of
from tailcast.tasks.settings.portfolios import Limit, Portfolio
from tailcast.warehouse.portfolios import SCHEMAS
from tailcast.warehouse.published_figures import last_of_each_origin
from tailcast.warehouse.store import conformed

_WORDS_OF_FORMAT_3 = re.compile(
    r"(?:(?P<horizon>\d+)-day )?(?P<measure>VaR|ES) (?P<level>\S+)%(?: of (?P<sub_book>.+))? "
    r"at most (?:(?P<share>\S+)% of NAV|(?P<times>\S+) times the benchmark's|\S+)",
    re.DOTALL,
)


def _stored_limit(name: str, description: str, allowed: float | None, section: Portfolio) -> Limit:
    for limit in section.limits:
        if (limit.name, describe_limit(limit)) == (name, description):
            return limit
    words = _WORDS_OF_FORMAT_3.fullmatch(description)
    assert words
    return Limit(
        name=name,
        measure="var" if words["measure"] == "VaR" else "es",
        level=round(float(words["level"]) / 100, 8),
        horizon=int(words["horizon"] or 1),
        sub_book=words["sub_book"],
        amount=None if words["share"] or words["times"] else allowed,
        share_of_nav=float(words["share"]) / 100 if words["share"] else None,
        times_benchmark=float(words["times"]) if words["times"] else None,
    )


def _migrated(rows: pl.DataFrame, section: Portfolio) -> pl.DataFrame:
    """Give its terms to a limit that format 3 stored."""
    name, description, allowed = rows.select("name", "description", "allowed").row(0)
    limit = _stored_limit(name, description, allowed, section)
    rows = rows.with_columns(terms=pl.lit(terms_of(limit)), basis=pl.lit(basis_of(limit, section)))
    if limit.horizon == 1:
        return rows
    # Its figures for several days were wrong, and must not stay if they are not computed again.
    nothing = pl.lit(None, pl.Float64)
    return rows.with_columns(figure=nothing, used=nothing, state=pl.lit("unknown"))


def published_limits(log: pl.DataFrame, section: Portfolio) -> pl.DataFrame:
    """Return each origin's limits as the log of published figures last showed them."""
    rows = last_of_each_origin(log.filter(pl.col("kind").is_in(["limit", "allowed"])))
    allowed = rows.filter(kind="allowed").select("origin", "name", allowed="amount")
    used = pl.when(pl.col("status") != "unknown").then(pl.col("amount") / pl.col("allowed"))
    rows = rows.filter(kind="limit").join(allowed, ["origin", "name"])
    rows = rows.with_columns(figure="amount", state="status", used=used)
    rows = conformed(rows, SCHEMAS["portfolio_limits"])
    in_words = rows.filter(pl.col("terms").is_null()).partition_by("name", "description")
    return pl.concat([rows.drop_nulls("terms"), *(_migrated(own, section) for own in in_words)])
