"""What is wrong with valued holdings: what stops the number, and what its reader must know."""

from collections.abc import Iterator

import polars as pl

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.valuation import Valued
from tailcast.tasks.wording import listed, money
from tailcast.warehouse.findings import Finding

_MOST_LISTED, _MOST_SUGGESTED = 500, 5
# A custodian's price and rate may be of another hour than ours.
_GAP, _FOREIGN_GAP = 0.01, 0.02
_NAME = pl.col("names").list.first()
_IS_LINE = ~pl.col("kind").is_in(["total", "nav"])
_SIZES = ("quantity", "value", "local_value", "notional", "weight")


def _with_shares(lines: pl.DataFrame) -> pl.DataFrame:
    """Of the gross worth on the line's date. The file's weights cover lines that have no value."""
    size = (
        pl.when(pl.col("weight").is_not_null().all().over("date"))
        .then("weight")
        .otherwise("amount")
        .abs()
    )
    return lines.filter(_IS_LINE).with_columns(name=_NAME, share=size / size.sum().over("date"))


def _named_shares(lines: pl.DataFrame) -> list[str]:
    """Each name with its share on its last date, the largest first."""
    last = lines.filter(date=pl.col("date").max().over("name")).group_by(
        "name", maintain_order=True
    )
    shares = last.agg(pl.when(pl.col("share").count() > 0).then(pl.col("share").sum()))
    return [
        f"'{name}' ({'of unknown size' if share is None else f'{share:.1%} of the book'})"
        for name, share in shares.sort(
            "share", descending=True, nulls_last=True, maintain_order=True
        ).rows()
    ]


def _unknown(lines: pl.DataFrame, markets: Markets) -> Iterator[str]:
    if (own := lines.filter(kind="unknown")).height:
        names, shown = own["name"].unique(maintain_order=True), _named_shares(own)
        hints = "".join(
            dict.fromkeys(suggestion(name, markets.names) for name in names[:_MOST_SUGGESTED])
        )
        yield (
            f"it holds the unknown market{'s' * (len(shown) > 1)} "
            f"{listed(shown, _MOST_LISTED)}.{hints} {markets.advice}"
        )
    for kind, article in (("bond", "a"), ("option", "an")):
        if shown := _named_shares(lines.filter(kind=kind)):
            subject = f"are {kind}s" if shown[1:] else f"is {article} {kind}"
            stand_in = (
                "a bond fund of like maturity"
                if kind == "bond"
                else "its underlying, times its delta"
            )
            yield (
                f"{listed(shown, _MOST_LISTED)} {subject} without a price series. Give each one, "
                f"or use a stand-in, such as {stand_in}."
            )


def refuse_unvalued(valued: Valued, markets: Markets) -> None:
    """Everything that is lacking comes in one message."""
    lines = _with_shares(valued.lines).filter(pl.any_horizontal(pl.col(_SIZES) != 0))
    told, into = [*_unknown(lines, markets)], valued.currency or ""
    if told and lines["file"].count():
        told.append("To leave a line out, list it under the setting ignore.")
    if lacking := valued.lacking:
        names = listed([f"{code}{into}".lower() for code in lacking])
        told.append(
            f"No series converts {listed(lacking)} into {into}. Give the closes of {names}, either "
            "way up or against the dollar."
        )
    lines = lines.filter(pl.col("position").is_not_null())
    unsure = lines.filter(
        pl.col("value_currency") == "local", pl.col("currency").is_null(), pl.col("rate") == 1
    )
    lines = lines.filter(pl.col("amount").is_null())
    for rows, text in (
        (
            unsure,
            "The values are local, and nothing gives the currency of {}. Add a column Currency, "
            "or set each market's currency.",
        ),
        (
            lines.filter(pl.col("quantity").is_null()),
            "Only weights give the size of {}. Set nav, the fund's worth in money.",
        ),
        (
            lines.filter(
                pl.col("quantity").is_not_null(), pl.col("multiplier").is_null(), kind="future"
            ),
            "Nothing gives the contract size of {}. Add a column Multiplier, or set the market's "
            "multiplier.",
        ),
        (
            lines.filter(pl.col("quantity").is_not_null(), pl.col("close").is_null()),
            "Only a stand-in prices {}, so the file must give a value or a price.",
        ),
    ):
        if rows.height and not (lacking and rows is not unsure and rows["rate"].has_nulls()):
            told.append(
                text.format(listed(rows["position"].unique(maintain_order=True).to_list(), 5))
            )
    if told:
        raise InputError(" ".join(told))


def _gaps(lines: pl.DataFrame, column: str) -> pl.DataFrame:
    ratio = pl.col("stated") / pl.col(column)
    allowed = pl.when(pl.col("rate") == 1).then(_GAP).otherwise(_FOREIGN_GAP)
    # A file's price may be in pence, in percent of par, or in the portfolio's currency.
    others = (
        [ratio * 100, ratio * pl.col("rate"), ratio * pl.col("unit")]
        if column == "at_its_price"
        else []
    )
    is_off = pl.all_horizontal((each - 1).abs() > allowed for each in (ratio, *others))
    gap = (pl.col("stated") - pl.col(column)).abs()
    own = lines.filter(is_off, gap > 1, pl.col("kind").is_in(["security", "future"]))
    return own.with_columns(ratio=ratio).sort(gap, descending=True)


def refuse_other_units(lines: pl.DataFrame) -> None:
    """Values in thousands, or prices in place of holdings, would give a number that looks right."""
    own = lines.filter(kind="security")
    ratios = (
        (own["stated"] / own["at_its_price"].fill_null(own["at_our_close"]))
        .drop_nulls()
        .drop_nans()
    )
    for scale, word in ((1e3, "thousands"), (1e6, "millions")):
        if 2 * ((ratios * scale - 1).abs() < 0.1).sum() > ratios.len():
            raise InputError(
                f"its values seem to be in {word}, to judge by the quantities. Say so in the "
                "header, "
                f'as in Market Value ({word}), or set columns = {{ value = "" }}.'
            )
    is_hundredfold = (pl.col("close") / pl.col("price") / 100 - 1).abs() < 0.2
    for name in own.filter(is_hundredfold, pl.col("stated").is_null(), unit=1)["position"]:
        raise InputError(
            f"the closes of {name} are a hundred times its price in the file, as if they were in "
            'pence. If they are, set currency = "GBp" for the market; otherwise give its value.'
        )
    bare = own.filter(pl.col("quantity").is_null(), ~pl.col("is_released_layout"))
    if (
        bare.height > 2
        and ((bare["value"] / bare["close"] - 1).abs() < 1e-3).sum() > 0.9 * bare.height
    ):
        raise InputError(
            "its figures are the markets' closes, so it holds prices. Give the holdings."
        )


def holdings_findings(valued: Valued, markets: Markets) -> Iterator[Finding]:
    """Of the newest date."""
    day = valued.lines["date"][-1]
    lines = _with_shares(valued.lines.filter(date=day))
    for file, warning in (
        lines.select("file", "warning").drop_nulls().unique(maintain_order=True).rows()
    ):
        yield day, "holdings_file", f"in {file}, {warning}"
    for column, price in (("at_its_price", "its own price"), ("at_our_close", "the close")):
        rows = _gaps(lines, column).select("position", "stated", column).rows()
        if parts := [f"{name} at {money(stated)} for {money(ours)}" for name, stated, ours in rows]:
            told = f"the stated value is used, and differs from the quantity times {price}"
            yield day, "value_gap", f"{told}: {listed(parts, 5)}"
    priced = lines.filter(pl.col("stated").is_null()).with_columns(stated="at_our_close")
    if names := _gaps(priced, "at_its_price")["position"].to_list():
        told = "the close is used, and differs from the file's price for"
        yield day, "value_gap", f"{told} {listed(names, 5)}; check for a split or another listing"
    if names := _named_shares(lines.filter(kind="ignored")):
        yield (
            day,
            "left_out",
            f"the number leaves out {listed(names, 10)}, as the setting ignore says",
        )
    is_converted = (pl.col("local_value") / pl.col("value") - 1).abs() > 1e-3
    if names := _named_shares(
        lines.filter(is_converted, pl.col("currency").is_null(), kind="security", rate=1)
    ):
        told = "so the risk of their currencies is left out; set each market's currency"
        yield (
            day,
            "holdings_file",
            f"nothing gives the local currency of {listed(names, 5)}, {told}",
        )
    unpriced = [
        name for name, each in valued.instruments.items() if each.series[0][0] not in markets.names
    ]
    for name in set(unpriced) & set(lines["position"]):
        (share,) = _named_shares(lines.filter(position=name).with_columns(name="position"))
        yield (
            day,
            "unpriced",
            f"{markets.priced_by(valued.instruments[name].series[0][0])} stands in for {share}, "
            "which has no closes",
        )
