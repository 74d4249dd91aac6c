"""Pricing each modelled position to its statements, which gives its lines their exposures."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from tailcast.core.arrays import Integers
from tailcast.core.portfolios.instruments.modelled import Marks
from tailcast.tasks.funds.instruments import Instrument
from tailcast.tasks.funds.models.bonds import mark_bond, with_shown_frequency
from tailcast.tasks.funds.models.forwards import foreign_side
from tailcast.tasks.funds.models.model import Context, Marked, Model, Stated, known
from tailcast.tasks.funds.models.options import mark_option
from tailcast.tasks.funds.statements.descriptions import DIRTY_PRICE
from tailcast.tasks.reading.currencies import main_unit

SHOWN = ("spread", "duration", "volatility")


def _stated(lines: pl.DataFrame, nav: float | None) -> Stated:
    has_no_price = pl.col("quantity").is_null() | pl.col("price").is_null()
    by_weight = pl.when(has_no_price).then(pl.col("weight") * pl.lit(nav, pl.Float64))
    columns = lines.select(
        "date",
        "quantity",
        "multiplier",
        "price",
        pl.coalesce("stated", by_weight),
        "rate",
        "subunit",
        pl.col("labels").list.contains(DIRTY_PRICE).fill_null(False),
    )
    return Stated._make(column.to_numpy() for column in columns)


def _of_largest_lines(marked: Marked) -> Marks:
    """Return one mark for each date."""
    days = marked.marks.dates
    order = np.lexsort([-np.abs(marked.amount), days])
    rows = order[np.append(True, days[order][1:] != days[order][:-1])]
    return Marks._make(each[rows] for each in marked.marks)


def _marked(
    held: Instrument, model: Model, stated: Stated, context: Context
) -> tuple[Model, Marked]:
    # What a line does not state is NaN, and an impossible price is a fault of its own.
    with np.errstate(all="ignore"):
        if held.kind == "bond":
            model = with_shown_frequency(model, stated)
            marked = mark_bond(model, stated)
        else:
            currency = main_unit(held.currency)[0] if held.currency else context.currency
            marked = mark_option(model, stated, currency, context)
    instrument = replace(model.instrument, marks=_of_largest_lines(marked))
    return model._replace(instrument=instrument), marked


def _rows_by_position(lines: pl.DataFrame) -> dict[str, Integers]:
    groups = lines.select("position").with_row_index("row").group_by("position").agg("row")
    return {name: np.array(rows) for name, rows in groups.rows()}


def with_marks(
    lines: pl.DataFrame, instruments: Mapping[str, Instrument], context: Context
) -> tuple[pl.DataFrame, dict[str, Instrument]]:
    """Return the lines with `fault`, `doubt` and what is `SHOWN`, and the marked instruments."""
    found = dict(instruments)
    figures = {name: lines[name].to_numpy().copy() for name in ("amount", "worth", "count")}
    figures |= {name: np.full(lines.height, np.nan) for name in SHOWN}
    texts = {name: np.full(lines.height, "", dtype=object) for name in ("fault", "doubt")}
    models = {name: held.model for name, held in instruments.items() if held.model}
    every, rows_of = _stated(lines, context.section.nav), _rows_by_position(lines)
    for name, model in models.items():
        held, rows, maturity = instruments[name], rows_of[name], model.instrument.maturity
        stated = Stated._make(each[rows] for each in every)
        if held.kind == "forward":
            currency, rate, sign = foreign_side(held, context.currency)
            figures["amount"][rows] *= sign * (stated.days < maturity)
            found[name] = Instrument("forward", name, (), currency, rate, model=model)
        else:
            priced, marked = _marked(held, model, stated, context)
            own = {"amount": marked.amount, "worth": marked.worth, **marked.shown}
            for column, values in own.items():
                figures[column][rows] = values
            texts["fault"][rows], texts["doubt"][rows] = marked.fault, marked.doubt
            found[name] = held._replace(model=priced)
        # It moves with its price even without a quantity, and each statement is then a trade.
        figures["count"][rows] = known(figures["count"][rows], figures["amount"][rows])
        texts["fault"][rows[stated.days > maturity]] = f"is past its maturity of {maturity}"
    columns = [pl.Series(name, own, nan_to_null=True) for name, own in figures.items()]
    columns += [
        pl.Series(name, own.tolist(), pl.String).replace("", None) for name, own in texts.items()
    ]
    return lines.with_columns(columns), found
