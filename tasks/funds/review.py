"""What is wrong with valued holdings: what stops the number, and what its reader must know."""

from collections.abc import Iterator

import polars as pl

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.reconciliation.values import differs_in_units_only
from tailcast.tasks.funds.statements.kinds import own_name
from tailcast.tasks.funds.valuation import Valued
from tailcast.tasks.settings.advice import section_header
from tailcast.tasks.wording import listed, money
from tailcast.warehouse.findings import Finding
from tailcast.warehouse.holdings import IS_HELD

_MOST_LISTED, _MOST_SUGGESTED = 500, 5
# A custodian's price and rate may be of another hour than ours.
_GAP, _FOREIGN_GAP = 0.01, 0.02
# A bond's value may hold its accrued interest.
_BOND_GAP = 0.06
_NAME = pl.col("names").list.first()
_IS_POSITION = pl.col("position").is_not_null()
_SIZES = ("quantity", "value", "local_value", "notional", "weight")


def _with_shares(lines: pl.DataFrame) -> pl.DataFrame:
    """Return the held lines, each with its name and its share of the gross worth on its date.

    The file's weights cover lines that have no value.
    """
    size = (
        pl.when(pl.col("weight").is_not_null().all().over("date"))
        .then("weight")
        .otherwise("amount")
        .abs()
    )
    share = (size / size.sum().over("date")).fill_nan(None)
    return lines.filter(IS_HELD).with_columns(name=_NAME, share=share)


def _named_shares(lines: pl.DataFrame) -> list[str]:
    """Return each name with its share on its last date, the largest first."""
    last = lines.filter(date=pl.col("date").max().over("name")).group_by(
        "name", maintain_order=True
    )
    shares = last.agg(pl.when(pl.col("share").count() > 0).then(pl.col("share").sum()))
    return [
        f"'{name}' ({'of unknown size' if share is None else f'{share:.1%} of the portfolio'})"
        for name, share in shares.sort(
            "share", descending=True, nulls_last=True, maintain_order=True
        ).rows()
    ]


def _by_own_names(lines: pl.DataFrame) -> pl.DataFrame:
    """Return bonds or options under their own names, and not their issuers'."""
    distinct = lines.select("names", "kind").unique()
    names = pl.Series("name", [own_name(*each) for each in distinct.rows()], pl.String)
    return lines.drop("name").join(
        distinct.with_columns(names), ["names", "kind"], maintain_order="left"
    )


def is_open_forward() -> pl.Expr:
    """Tell whether a line is a forward of which the foreign side is unknown."""
    is_forward = pl.col("kind") == "forward"
    has_foreign_leg = (is_forward & _IS_POSITION).any().over("date")
    is_own_leg = pl.col("currency").is_not_null() & (has_foreign_leg | pl.col("rate").is_null())
    return is_forward & ~_IS_POSITION & ~is_own_leg


def _unknown(lines: pl.DataFrame, markets: Markets) -> Iterator[str]:
    if (own := lines.filter(pl.col("obstacle").is_null(), kind="unknown")).height:
        names, shown = own["name"].unique(maintain_order=True), _named_shares(own)
        hints = "".join(
            dict.fromkeys(suggestion(name, markets.names) for name in names[:_MOST_SUGGESTED])
        )
        yield (
            f"it holds the unknown market{'s' * (len(shown) > 1)} "
            f"{listed(shown, _MOST_LISTED)}.{hints} {markets.advice}"
        )
    unmodelled = _by_own_names(lines.drop_nulls("obstacle"))
    for (obstacle,), own in unmodelled.group_by("obstacle", maintain_order=True):
        shown = _named_shares(own)
        yield f"{'Each of ' if shown[1:] else ''}{listed(shown, _MOST_LISTED)} is {obstacle}"
    if (unmodelled := unmodelled.filter(pl.col("kind") != "option")).height:
        yield (
            "Such a line may also have a price series of its own, or a proxy under "
            f"{section_header('markets', unmodelled['name'][0])}, such as a bond fund of like "
            "maturity."
        )
    if shown := _named_shares(lines.filter(is_open_forward())):
        yield (
            f"{listed(shown, _MOST_LISTED)} {'are forwards' if shown[1:] else 'is a forward'} that "
            "Tailcast cannot value. Give each the foreign amount as its quantity, with that "
            "currency's code as its ticker."
        )


def _first_place(lines: pl.DataFrame) -> list[str]:
    """Return a sentence that says where the first of the newest lines stands in its file."""
    newest = lines.drop_nulls("file").filter(date=pl.col("date").max())
    return [
        f"See line {line} of {file}." for line, file in newest[:1].select("line", "file").rows()
    ]


def refuse_unvalued(valued: Valued, markets: Markets) -> None:
    """Refuse lines that cannot be valued, with everything that is lacking in one message."""
    lines = _with_shares(valued.lines).filter(pl.any_horizontal(pl.col(_SIZES) != 0))
    told, into = [*_unknown(lines, markets)], valued.currency or ""
    is_unpriced = pl.col("kind").is_in(["unknown", "bond", "option"]) & ~_IS_POSITION
    faulty = lines.filter(
        is_unpriced | is_open_forward() | (_IS_POSITION & pl.col("amount").is_null())
    )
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
            "Only weights give the size of {}. Set nav, or give --nav, the fund's worth in money.",
        ),
        (
            lines.filter(
                pl.col("quantity").is_not_null(), pl.col("multiplier").is_null(), unit="contracts"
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
        raise InputError(" ".join([*told, *_first_place(faulty)]))


def _gaps(lines: pl.DataFrame, column: str) -> pl.DataFrame:
    ratio = pl.col("stated") / pl.col(column)
    allowed = pl.when(kind="bond").then(_BOND_GAP).when(rate=1).then(_GAP).otherwise(_FOREIGN_GAP)
    # A file's price may be in pence, in percent of par, or in the portfolio's currency.
    others = (
        [ratio * 100, ratio * pl.col("rate"), ratio * pl.col("subunit")]
        if column == "at_its_price"
        else []
    )
    is_off = pl.all_horizontal((each - 1).abs() > allowed for each in (ratio, *others))
    gap = (pl.col("stated") - pl.col(column)).abs()
    own = lines.filter(is_off, gap > 1, _IS_POSITION, pl.col("kind") != "cash")
    if column == "at_our_close":
        own = own.filter(~differs_in_units_only())
    return own.with_columns(ratio=ratio).sort(gap, descending=True)


def with_gaps(lines: pl.DataFrame) -> pl.DataFrame:
    """Return the lines with `has_gap`, which says that the stated value is not quite ours."""
    rows = _gaps(lines.with_row_index("row"), "at_our_close")["row"]
    return lines.with_columns(has_gap=pl.int_range(pl.len()).is_in(rows.implode()))


def refuse_other_units(lines: pl.DataFrame) -> None:
    """Refuse values in thousands, or prices in place of holdings.

    They would give a number that looks right.
    """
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
    if (in_pence := own.filter(is_hundredfold, pl.col("stated").is_null(), subunit=1)).height:
        raise InputError(
            f"the closes of {in_pence['position'][0]} are a hundred times its price in the file, "
            'as if they were in pence. If they are, set currency = "GBp" for the market; otherwise '
            "give its value."
        )
    bare = own.filter(pl.col("quantity").is_null(), pl.col("file").is_not_null())
    if (
        bare.height > 2
        and ((bare["value"] / bare["close"] - 1).abs() < 1e-3).sum() > 0.9 * bare.height
    ):
        raise InputError(
            "its figures are the markets' closes, so it holds prices. Give the holdings."
        )


def holdings_findings(valued: Valued, markets: Markets) -> Iterator[Finding]:
    """Yield the findings on the holdings of the newest date."""
    day = valued.lines["date"][-1]
    lines = _with_shares(valued.lines.filter(date=day))
    checked = lines.filter(pl.col("file").is_not_null())
    for file, warning in (
        lines.select("file", "warning").drop_nulls().unique(maintain_order=True).rows()
    ):
        yield day, "holdings_file", f"in {file}, {warning}"
    for column, price in (("at_its_price", "its own price"), ("at_our_close", "the close")):
        rows = _gaps(checked, column).select("position", "stated", column).rows()
        if parts := [f"{name} at {money(stated)} for {money(ours)}" for name, stated, ours in rows]:
            told = f"the stated value is used, and differs from the quantity times {price}"
            yield day, "value_gap", f"{told}: {listed(parts, 5)}"
    priced = checked.filter(pl.col("stated").is_null()).with_columns(stated="at_our_close")
    if names := _gaps(priced, "at_its_price")["position"].to_list():
        told = "the close is used, and differs from the file's price for"
        yield day, "value_gap", f"{told} {listed(names, 5)}; check for a split or another listing"
    if names := _named_shares(lines.filter(kind="ignored")):
        yield (
            day,
            "left_out",
            f"the number leaves out {listed(names, 10)}, as the setting ignore says",
        )
    if names := _named_shares(lines.filter("resets").with_columns(name="position")):
        told = "these bonds reset their coupons some day, and are valued as if those stayed fixed"
        yield day, "approximated", f"{told}: {listed(names, 5)}"
    if names := _named_shares(lines.drop_nulls("doubt").with_columns(name="position")):
        told = "the price or the value of these lines does not fit their terms"
        yield day, "approximated", f"{told}: {listed(names, 5)}"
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
        name
        for name, each in valued.instruments.items()
        if each.series and each.series[0][0] not in markets.names
    ]
    for name in set(unpriced) & set(lines["position"]):
        (share,) = _named_shares(lines.filter(position=name).with_columns(name="position"))
        yield (
            day,
            "unpriced",
            f"{markets.priced_by(valued.instruments[name].series[0][0])} stands in for {share}, "
            "which has no closes",
        )
