"""Checks of each line's value against its quantity, its price and its weight."""

import polars as pl

from tailcast.tasks.funds.reconciliation.checks import UNBOUNDED, Check, Row, is_off, quoted
from tailcast.tasks.reading.currencies import IN_HUNDREDTHS
from tailcast.tasks.wording import money
from tailcast.warehouse.holdings import UNSURE

# A file's price may be of another hour than our close, but is never this far from it.
_DOUBTED, _SPLIT_LIKE, _CONTRADICTED = 1.105, 1.3, 1.9
_OF_WEIGHT, _WEIGHT_CONTRADICTED = 1.25, 5.0
_KIND, _AMOUNT, _OURS = pl.col("kind"), pl.col("amount"), pl.col("at_our_close")
_QUANTITY, _STATED = pl.col("quantity"), pl.col("stated")
_IN_HUNDREDTHS = pl.col("currency").is_in(IN_HUNDREDTHS).fill_null(False)
_HAS_CLOSE = pl.col("close_before").is_not_null() & (_QUANTITY != 0)
_IS_POSITION = pl.col("position").is_not_null()
_LAST_MOVE = pl.col("close") / pl.col("close_before")
_STATEMENT, _EXPORT = ("date", "statement"), ("date", "file")
_IS_UNSURE = pl.col("value_currency") == UNSURE


def _is_near(ratio: pl.Expr, factor: float = _DOUBTED) -> pl.Expr:
    return (~is_off(ratio, factor)).fill_null(False)


def differs_in_units_only() -> pl.Expr:
    """Tell whether a stated value and ours differ just by a quotation's units, such as pence."""
    ratio, has_our_price = _STATED / _OURS, _is_near(pl.col("price") / pl.col("close"))
    is_bond = pl.col("stated_kind") == "bond"
    return (_is_near(100 * ratio) & (is_bond | _IN_HUNDREDTHS | has_our_price)) | (
        _is_near(ratio / 100) & (is_bond | _IN_HUNDREDTHS)
    )


def _name(row: Row) -> str:
    return str(row["names"][0])


def _explain_value(row: Row) -> str:
    market, stated, ours = row["position"], row["stated"], row["at_our_close"]
    if code := row["common_currency"]:
        return (
            f"the value of {_name(row)} seems to be in {code}, like those of the other lines. Set "
            f'currency = "{code}" for the portfolio, or give --currency {code}'
        )
    return (
        f"{_name(row)} is worth {money(stated)}, and its quantity at the close of {market} is "
        f"worth {money(ours)}. Check that market's currency, multiplier, future and splits; or, to "
        'go by the values alone, set columns = { quantity = "" }'
    )


def _explain_zero(row: Row) -> str:
    return (
        f"{_name(row)} has a quantity and no value. If it is a future, set future = true and the "
        f"multiplier for {row['position']}; if it is written off, list it under the setting ignore"
    )


def _explain_price(row: Row) -> str:
    return (
        f"{_name(row)} has a price of {row['price']:.6g}, and {row['position']} closed at "
        f"{row['close']:.6g}. Check that market's currency and splits; or, if that is no current "
        'price, set columns = { price = "" }'
    )


def _explain_face(row: Row) -> str:
    return (
        f"the quantity of the bond {_name(row)} could be a face value or a number of shares. Set "
        f"multiplier = 0.01 for {row['position']} if it is priced per 100, and otherwise 1"
    )


def _explain_spare_figure(row: Row) -> str:
    return (
        f"another column has a hundredth of what the quantity of {_name(row)} is worth at its "
        f"close, as if it were priced per 100. Name that column as value in the setting columns, "
        f"or set the multiplier of {row['position']}"
    )


def _explain_spare_quantity(row: Row) -> str:
    return (
        f"the value of {_name(row)} is taken to be in {row['currency']}, and another column, which "
        "seems to hold the quantities, does not fit that. Name that column as quantity in the "
        "setting columns, and set the portfolio's currency"
    )


def _explain_weight(row: Row) -> str:
    return (
        f"{_name(row)} has a weight of {row['weight']:.2%}, which is {money(row['by_weight'])} "
        f"beside the other lines, and we value it at {money(row['worth'])}. Check its market's "
        "currency and multiplier; or, if the weights are no current ones, set "
        'columns = { weight = "" }'
    )


def _explain_cash(row: Row) -> str:
    return (
        f"the cash {_name(row)} is worth {money(row['stated'])}, and its quantity of "
        f"{row['currency']} is worth {money(row['at_our_close'])}. If it is a forward, call it so; "
        f"otherwise set ignore = [{quoted(_name(row))}]"
    )


def explain_future(row: Row) -> str:
    return (
        f"the future {_name(row)} has only a value, which may be its P&L. Give its quantity, or "
        "name the column of its exposure as notional in the setting columns"
    )


def _explain_contracts(row: Row) -> str:
    return (
        f"the quantity of the forward {_name(row)} is too small to be its amount of currency. Give "
        f"that amount as its quantity, or set ignore = [{quoted(_name(row))}]"
    )


def _explain_forward(row: Row) -> str:
    return (
        f"the forward {_name(row)} would have an exposure of {money(row['amount'])}, so its "
        f"quantity may be of {row['currency']}. If so, write {row['currency']} as its ticker; "
        'otherwise set columns = { currency = "" }'
    )


def _is_per_100_in_a_spare_column(lines: pl.DataFrame) -> pl.Series:
    """Tell which lines a spare column values at a hundredth, where it values the rest as we do."""
    found = pl.repeat(False, lines.height, eager=True)
    ours = _OURS / pl.col("rate")
    for place in range(lines.select(pl.col("other_figures").list.len().max()).item() or 0):
        figure = pl.col("other_figures").list.get(place, null_on_oob=True)
        ratios = [(figure / each).abs() for each in (ours, _OURS)]
        is_whole = pl.any_horizontal(_is_near(each, 1.03) for each in ratios)
        is_hundredth = pl.any_horizontal(_is_near(100 * each, 1.05) for each in ratios) & ~is_whole
        fits = (is_whole | is_hundredth).filter(_HAS_CLOSE).mean().over(_STATEMENT) > 0.8
        found |= lines.select((is_hundredth & fits).fill_null(False)).to_series()
    return found


def _at_spare_quantities(lines: pl.DataFrame) -> pl.Series:
    """Return each line's worth by a spare column, if that holds the quantities of most lines."""
    found = pl.repeat(None, lines.height, dtype=pl.Float64, eager=True)
    price = pl.col("close") * pl.col("subunit") * pl.col("rate")
    is_telling = _IS_UNSURE & _QUANTITY.is_null() & pl.col("close_before").is_not_null()
    for place in range(lines.select(pl.col("other_figures").list.len().max()).item() or 0):
        ours = (pl.col("other_figures").list.get(place, null_on_oob=True) * price).abs()
        # The values may be in the lines' currencies, in the portfolio's or in another line's.
        ratio = pl.col("value").abs() / ours
        is_usual = _is_near(ratio / ratio.filter(is_telling).quantile(0.5).over(_EXPORT), 1.03)
        is_local = _is_near(_STATED.abs() / ours, 1.03)
        is_anchored = (is_local | _is_near(ratio, 1.03)).filter(is_telling).any().over(_EXPORT)
        fits = (is_local | is_usual).filter(is_telling).mean().over(_EXPORT) > 0.6
        worth = pl.when(is_telling, is_anchored, fits).then(ours.fill_nan(None))
        found = found.fill_null(lines.select(worth).to_series())
    return found


def _common_currency() -> pl.Expr:
    """Return the foreign currency that the quantities show all of an export's values to be in."""
    implied = _OURS / pl.col("value")
    is_telling = _IS_UNSURE & _HAS_CLOSE & (_KIND == "security") & (pl.col("value") != 0)
    is_in_it = is_telling & (pl.col("rate") != 1) & _is_near(implied / pl.col("rate"), 1.03)
    code, rate = (pl.col(name).filter(is_in_it).first() for name in ("currency", "rate"))
    do_all_fit = _is_near(implied / rate).filter(is_telling).all()
    return pl.when(do_all_fit).then(code).over(_EXPORT)


def with_expected_values(lines: pl.DataFrame) -> pl.DataFrame:
    """Return the lines with what the checks of values need beside the valuation's columns."""
    weight = pl.col("weight")
    is_weighed = (
        (weight.abs() > 1e-4) & (pl.col("worth") != 0) & ~_KIND.is_in(["future", "forward"])
    )
    scale = (pl.col("worth") / weight).filter(is_weighed).median().over(_STATEMENT)
    # Weights that add up to several wholes are each of their own part.
    is_of_one_whole = weight.sum().over(_STATEMENT) < 1.5
    return lines.with_columns(
        _is_per_100_in_a_spare_column(lines).alias("has_hundredth"),
        _at_spare_quantities(lines).alias("at_spare_quantity"),
        common_currency=pl.when(_IS_UNSURE, _KIND == "security").then(_common_currency()),
        by_weight=pl.when(is_weighed, is_of_one_whole).then(weight * scale),
    )


def _against_closes() -> list[Check]:
    """Return the checks of stated values against the quantities at our closes."""
    ratio, gap = _STATED / _OURS, (_STATED - _OURS).abs()
    is_worthless = (_STATED == 0) & _KIND.is_in(["security", "bond", "option"])
    # The file may have the closes of the day before.
    differs = _HAS_CLOSE & is_off(ratio, _DOUBTED) & is_off(ratio * _LAST_MOVE, _DOUBTED)
    differs &= ~differs_in_units_only() & ~is_worthless
    # A line that agrees with its own price may be of another listing, which moves alike.
    at_its_price = _STATED / pl.col("at_its_price")
    agrees_with_itself = _is_near(at_its_price) | _is_near(at_its_price * pl.col("rate"))
    is_contradicted = is_off(ratio, _CONTRADICTED) & ~agrees_with_itself
    has_size = _IS_POSITION & (_OURS.abs() > 1) & pl.col("price").ne_missing(0)
    is_priced = _is_near(ratio / pl.col("price")) | _is_near(100 * ratio / pl.col("price"))
    is_foreign_cash = (_KIND == "cash") & _IS_POSITION & ~is_priced
    return [
        Check(is_worthless & has_size & (_KIND != "option"), UNBOUNDED, _explain_zero, True),
        Check(differs & is_contradicted, gap, _explain_value, True),
        Check(differs & ~is_contradicted, pl.min_horizontal(gap, _AMOUNT.abs()), _explain_value),
        Check(is_foreign_cash & is_off(ratio, _CONTRADICTED), gap, _explain_cash, True),
    ]


def _without_a_value() -> list[Check]:
    """Return the checks of the lines that only their quantities and our closes value."""
    price = pl.col("price") / pl.col("close")
    is_our_price = pl.any_horizontal(
        _is_near(price, _SPLIT_LIKE),
        _is_near(price * _LAST_MOVE, _SPLIT_LIKE),
        _is_near(price / (pl.col("rate") * pl.col("subunit")), _SPLIT_LIKE),
        (pl.col("subunit") < 1) & _is_near(price * 100, _SPLIT_LIKE),
    )
    is_unchecked = _HAS_CLOSE & _STATED.is_null()
    has_price = (pl.col("price") > 0) & (_KIND != "forward")
    is_in_shares = is_unchecked & pl.col("multiplier").is_null()
    is_round_lot = (_QUANTITY.abs() >= 10_000) & (_QUANTITY % 1000 == 0)
    may_be_face = (_KIND == "bond") & is_round_lot & pl.col("close").is_between(20, 200)
    return [
        Check(is_unchecked & has_price & ~is_our_price, _AMOUNT.abs(), _explain_price),
        Check(is_in_shares & pl.col("has_hundredth"), _AMOUNT.abs(), _explain_spare_figure, True),
        Check(is_in_shares & may_be_face, _AMOUNT.abs(), _explain_face),
    ]


def _without_a_quantity() -> list[Check]:
    """Return the check of values that are only assumed to be in their lines' currencies."""
    stated, ours = _STATED.abs(), pl.col("at_spare_quantity")
    is_mixed = (pl.col("rate") != 1).any().over(_EXPORT)
    differs = is_mixed & (_KIND == "security") & is_off(stated / ours, 1.05)
    return [Check(differs, (stated - ours).abs(), _explain_spare_quantity)]


def _against_weights() -> list[Check]:
    ratio, gap = (
        pl.col("worth") / pl.col("by_weight"),
        (pl.col("worth") - pl.col("by_weight")).abs(),
    )
    is_contradicted = is_off(ratio, _WEIGHT_CONTRADICTED)
    return [
        Check(is_contradicted, gap, _explain_weight, True),
        Check(is_off(ratio, _OF_WEIGHT) & ~is_contradicted, gap, _explain_weight),
    ]


def _of_derivatives() -> list[Check]:
    has_only_value = _IS_POSITION & _QUANTITY.is_null() & pl.col("notional").is_null()
    # An exposure is no part of the NAV, and a P&L is.
    is_in_the_nav = (pl.col("value") == 0) | (pl.col("weight").sum().over(_STATEMENT) - 1).abs().lt(
        0.01
    )
    is_future = pl.col("stated_kind") == "future"
    others = pl.col("gross") - _AMOUNT.abs()
    may_be_of_quote = pl.col("is_converted") & (pl.col("stated_currency") == pl.col("currency"))
    dwarfs_the_rest = (others > 0) & (_AMOUNT.abs() > 10 * others)
    is_below_its_value = _AMOUNT.abs() < 0.9 * pl.col("worth").abs()
    is_counted = (_KIND == "forward") & _IS_POSITION & (is_below_its_value | (_QUANTITY.abs() == 1))
    return [
        Check(is_counted, UNBOUNDED, _explain_contracts, True),
        Check(is_future & has_only_value & is_in_the_nav, UNBOUNDED, explain_future),
        Check(
            (_KIND == "forward") & may_be_of_quote & dwarfs_the_rest, UNBOUNDED, _explain_forward
        ),
    ]


def value_checks() -> list[Check]:
    """Return the checks, for lines that have been through `with_expected_values`."""
    return [
        *_against_closes(),
        *_without_a_value(),
        *_without_a_quantity(),
        *_against_weights(),
        *_of_derivatives(),
    ]
