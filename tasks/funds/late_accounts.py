"""Accounts whose statement for a date has not come. One that is late has not been sold."""

import json
from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import polars as pl

from tailcast.core.forecasting.averages import quotient
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.statements.accounts import account_key
from tailcast.tasks.funds.valuation import Valued, level, unit_values
from tailcast.warehouse.holdings import IS_HELD, SEVERAL

_SIZES = ("quantity", "value", "local_value", "notional", "weight")


def _late(lines: pl.DataFrame, closed: Mapping[str, date]) -> Iterator[tuple[date, str, str, date]]:
    """Yield each date that lacks an open account, with its key and name and its last date."""
    holds = (IS_HELD & pl.any_horizontal(pl.col(_SIZES) != 0)).any()
    statements = lines.group_by("date", "statement").agg(pl.col("account").first(), holds=holds)
    closing = {account_key(name): day for name, day in closed.items()}
    days: dict[date, dict[str, str | None]] = {}
    for day, key, account, is_open in statements.sort("date", "statement").rows():
        if SEVERAL not in key:
            days.setdefault(day, {})[key] = account if is_open else None
    last: dict[str, tuple[str | None, date]] = {}
    for day, given in days.items():
        for key, (account, since) in last.items():
            is_expected = account and day < closing.get(key, date.max)
            if is_expected and key not in given and "" not in given:
                yield day, key, str(account), since
        last |= {key: (account, day) for key, account in given.items()}


def with_late_accounts(
    valued: Valued, markets: Markets, closed: Mapping[str, date]
) -> tuple[Valued, dict[date, str]]:
    """Carry each late account's last lines to the dates that lack it, and say so for each date."""
    lines = valued.lines
    if not lines["account"].count() or not (late := [*_late(lines, closed)]):
        return valued, {}
    doubts, first_lacking = {}, dict[tuple[str, date], date]()
    for day, key, account, since in late:
        first = first_lacking.setdefault((key, since), day)
        doubts[day] = (
            f"the account {account} has no statement after that of {since}, whose holdings are "
            "used. Add its export; or, if it is closed, set closed_accounts = "
            f"{{ {json.dumps(account, ensure_ascii=False)} = {first} }}"
        )
    wanted = pl.DataFrame(late, ["later", "statement", "name", "date"], orient="row").drop("name")
    carried = lines.join(wanted, ["date", "statement"], maintain_order="left_right")
    growth, gains = np.ones(carried.height), np.zeros(carried.height)
    counted = carried.with_row_index("row").drop_nulls(["position", "count"])
    for (position,), own in counted.group_by("position"):
        held = valued.instruments[str(position)]
        spans = np.array([own["date"].to_numpy(), own["later"].to_numpy()])
        days, places = np.unique(spans, return_inverse=True)
        rates = level(markets, held.rate, days)
        (size, later_size), (worth, later_worth) = (
            (each * rates)[places] for each in unit_values(markets, held, days)
        )
        growth[own["row"]] = quotient(later_size, size)
        gains[own["row"]] = quotient(later_worth - worth, size)
    gain = pl.col("amount") * pl.Series(gains)
    # A NAV that the account stated follows its holdings too.
    nav_change = pl.when(kind="nav").then(gain.sum().over("later", "statement")).otherwise(0)
    carried = carried.with_columns(
        pl.col("amount") * pl.Series(growth) + nav_change,
        pl.col("worth") + gain + nav_change,
        *(pl.lit(None, lines.schema[name]).alias(name) for name in ("file", "reading", "warning")),
        date="later",
    )
    both = pl.concat([lines, carried.drop("later")]).sort("date", maintain_order=True)
    return valued._replace(lines=both), doubts
