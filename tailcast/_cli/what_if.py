"""The command what-if: a portfolio's risk before and after some trades."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from tailcast._cli.options import Format, FormatOption, WorkspaceOption, open_store
from tailcast._cli.terminal import note, print_table, say, say_wrapped

if TYPE_CHECKING:
    import polars as pl

    from tailcast.tasks.funds.what_if import WhatIf

_LISTED = 8


def _amounts(trades: list[str]) -> dict[str, float]:
    from tailcast.core.errors import InputError

    found: dict[str, float] = {}
    for trade in trades:
        market, _, text = trade.rpartition("=")
        try:
            amount = float(text)
        except ValueError:
            amount = math.nan
        if not (market and abs(amount) < 1e18):
            raise InputError(
                f"'{trade}' is not a trade. Give a market and the money to buy or sell, as in "
                "sp500=-2_500_000."
            )
        found[market] = found.get(market, 0.0) + amount
    return found


def what_if(
    context: typer.Context,
    portfolio: Annotated[str, typer.Argument(help="Its name in tailcast.toml.")],
    trades: Annotated[
        list[str],
        typer.Argument(metavar="MARKET=AMOUNT...", help="Money in its currency; negative to sell."),
    ],
    sub_book: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: the one that holds the market.")
    ] = None,
    form: FormatOption = Format.TABLE,
    workspace: WorkspaceOption = None,
) -> None:
    """Show what some trades would do to a portfolio's risk and limits. Stores nothing."""
    from tailcast._cli.output import print_frame
    from tailcast.core.models.defaults import BOOK_MODEL
    from tailcast.tasks.funds import what_if as task
    from tailcast.tasks.settings.workspace import read_settings

    amounts, store = _amounts(trades), open_store(context, workspace)
    store.check()
    settings = read_settings(store)
    found = task.what_if(store, settings, portfolio, amounts, sub_book)
    if "ensemble" not in settings.model_names or settings.for_market(portfolio).ensemble(
        "ensemble"
    ).members != (BOOK_MODEL,):
        note(f"These figures are those of {BOOK_MODEL}, and another model may lead the report.")
    if form is Format.TABLE:
        _print(portfolio, found)
    else:
        print_frame(_table(found), form)


def _table(found: "WhatIf") -> "pl.DataFrame":
    """Return a row for each figure, limit and position, with what it is before and after."""
    import polars as pl

    sides = []
    for side in (found.before, found.after):
        measure, level = found.target
        figures = side.figures.select(
            "horizon",
            "measure",
            "level",
            "amount",
            "status",
            "reason",
            "kind",
            pl.col("name").replace("", None),
        )
        limits = side.limits.select(
            "name", "reason", kind=pl.lit("limit"), amount="used", status="state"
        )
        parts = pl.DataFrame(
            {"name": [*side.contributions], "amount": [*side.contributions.values()]}
        )
        parts = parts.with_columns(
            kind=pl.lit("contribution"), horizon=1, measure=pl.lit(measure), level=level
        )
        sides.append(pl.concat([figures, limits, parts], how="diagonal_relaxed"))
    keys = ["kind", "name", "horizon", "measure", "level"]
    before, after = (
        sides[0].select(*keys, before="amount", status_before="status"),
        sides[1].rename({"amount": "after"}),
    )
    both = before.join(
        after, keys, "full", coalesce=True, nulls_equal=True, maintain_order="left_right"
    )
    return both.select(
        pl.lit(found.snapshot.origin).alias("origin"),
        *keys,
        "before",
        "after",
        "status_before",
        "status",
        "reason",
    )


def _print(portfolio: str, found: "WhatIf") -> None:
    import polars as pl

    from tailcast.tasks.wording import figure_label, money, money_of_nav, target_label

    snapshot, table, old, new = found.snapshot, _table(found), found.before, found.after
    unit, nav = f" in {snapshot.currency}" if snapshot.currency else "", snapshot.positions.navs[0]
    say(f"{portfolio}: the risk{unit} after {snapshot.origin}, on the positions of its last run")
    for market, amount, sub_book in found.trades:
        say(
            f"  {'Sell' if amount < 0 else 'Buy'} {money(abs(amount))} of {market}"
            + f", in the sub-book {sub_book}" * bool(sub_book)
        )
    whole = table.filter(kind="portfolio")
    highest = whole.filter(level=pl.col("level").max().over("measure"))
    rows = [
        (
            figure_label(row["measure"], row["level"], row["horizon"]),
            *(money_of_nav(row[side], nav if nav > 0 else None) for side in ("before", "after")),
            None
            if None in (row["before"], row["after"])
            else money(row["after"] - row["before"], "+"),
        )
        for row in highest.iter_rows(named=True)
    ]
    say()
    print_table(["figure", "before", "after", "change"], rows)
    if new.limits.height:
        uses = (
            [
                f"{used:.1%}, {state}" if used is not None else state
                for used, state in side.limits.select("used", "state").rows()
            ]
            for side in (old, new)
        )
        say()
        print_table(
            ["limit", "", "used before", "used after"],
            zip(new.limits["name"], new.limits["description"], *uses, strict=True),
        )
    sizes = {
        name: max(abs(side.contributions.get(name, 0)) for side in (old, new))
        for name in old.contributions | new.contributions
    }
    shown = dict.fromkeys(
        [
            *sorted(sizes, key=lambda name: -sizes[name])[:_LISTED],
            *(each[0] for each in found.trades),
        ]
    )
    columns = old.exposures, new.exposures, old.contributions, new.contributions
    say()
    print_table(
        [
            "position",
            "exposure before",
            "after",
            f"part of the {target_label(*found.target)} before",
            "after",
        ],
        [(name, *(money(each.get(name, 0.0)) for each in columns)) for name in shown],
    )
    doubts = pl.concat([highest.filter(pl.col("status") != "ok"), table.filter(kind="limit")])
    for reason in doubts["reason"].drop_nulls().unique(maintain_order=True):
        say_wrapped(f"After the trades, a figure is suspect or missing: {reason}.")
