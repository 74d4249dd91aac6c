"""What the kinds of modelled line share: a model, what it is made from, and how it is stored."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Booleans, Dates, Floats, Texts
from tailcast.core.portfolios.curves import Curve
from tailcast.core.portfolios.instruments.bond import Bond
from tailcast.core.portfolios.instruments.forward import Forward
from tailcast.core.portfolios.instruments.modelled import Carried, Marks, Modelled
from tailcast.core.portfolios.instruments.option import Option
from tailcast.core.portfolios.instruments.protocol import Currency
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.settings.curves import BondRule
from tailcast.tasks.settings.portfolios import Portfolio

UNMARKED = Marks(np.empty(0, "datetime64[D]"), np.empty(0), np.empty((0, 0)), np.empty(0))
_KINDS: dict[str, type[Modelled]] = {each.__name__: each for each in (Bond, Forward, Option)}
_SHARED_FIELDS = {each.name for each in fields(Modelled)}


class UnmodelledError(Exception):
    """A line cannot be modelled. The message goes on from its name, and says what to do."""


class Model(NamedTuple):
    """A model is an instrument, with the names of its factors' `series` and those of its lines.

    `assumption` says how it is valued, and `omission` what its unmodelled risk is.
    """

    instrument: Modelled
    series: tuple[str, ...]
    names: tuple[str, ...] = ()
    assumption: str = ""
    omission: str = ""
    rule: BondRule | None = None

    def numbered(self, factors: Mapping[str, int], currency: Currency) -> Modelled:
        """Return the instrument for a book in which each series has this number."""
        numbers = tuple(factors[name] for name in self.series)
        return replace(self.instrument, numbers=numbers, currency=currency)

    def carried(self, markets: Markets, days: Dates) -> Carried:
        """Return a unit of its quantity on some ascending days."""
        priced = () if self.instrument.curves else self.series
        closes = np.array([markets.quotes(((name, 1),)).on(days) for name in priced])
        return self.instrument.carried(days, closes)

    @property
    def terms(self) -> dict[str, object]:
        own = (each.name for each in fields(self.instrument) if each.name not in _SHARED_FIELDS)
        terms = {name: getattr(self.instrument, name) for name in own}
        return terms | {"maturity": str(self.instrument.maturity)}

    def as_text(self, origin: Dates) -> str:
        """Return all that its value at this one origin needs."""
        instrument = self.instrument
        day = np.maximum(origin, instrument.since)
        dates, *figures = instrument.marks.on(day)
        return json.dumps(
            {
                "kind": type(instrument).__name__,
                "terms": self.terms,
                "since": str(instrument.since),
                "mark": [dates.astype(str).tolist(), *(each.tolist() for each in figures)],
                "curves": [
                    [each.tenors.tolist(), each.on(day).tolist()] for each in instrument.curves
                ],
                "model": [self.series, self.names, self.assumption, self.omission],
            }
        )


def model_from(text: str) -> Model:
    stored = json.loads(text)
    (dates, *figures), (series, names, *remarks) = stored["mark"], stored["model"]
    marks = Marks(np.array(dates, "datetime64[D]"), *map(np.array, figures))
    instrument = _KINDS[stored["kind"]](
        **stored["terms"] | {"maturity": np.datetime64(stored["terms"]["maturity"])},
        since=np.datetime64(stored["since"]),
        marks=marks,
        curves=tuple(
            Curve(np.array(tenors), marks.dates, np.array(zeros))
            for tenors, zeros in stored["curves"]
        ),
    )
    return Model(instrument, tuple(series), tuple(names), *remarks)


@dataclass(frozen=True)
class Context:
    """A context holds what a portfolio's lines are modelled with.

    It has statements of the `days`.
    """

    markets: Markets
    section: Portfolio
    currency: str | None
    days: Dates

    @cached_property
    def curve(self) -> Callable[[str], Curve]:
        return cache(lambda name: self.markets.curves.history(name).anchored(self.days))


class Stated(NamedTuple):
    """This holds what some lines of one instrument state, with NaN for what they do not.

    A `value` is in the portfolio's currency, into which `rate` converts the instrument's own.
    A price times the `subunit` is in that currency.
    """

    days: Dates
    quantity: Floats
    multiplier: Floats
    price: Floats
    value: Floats
    rate: Floats
    subunit: Floats
    is_dirty: Booleans


class Marked(NamedTuple):
    """This holds each stated line's mark, its exposure and worth, and what is wrong with it.

    A `fault` stops the number, and a `doubt` counts in proportion. Either goes on from the line's
    name, or is "". `shown` has the figures that the command `holdings` shows.
    """

    marks: Marks
    amount: Floats
    worth: Floats
    fault: Texts
    doubt: Texts
    shown: Mapping[str, Floats] = {}


def first_that_holds(*cases: tuple[Booleans, str]) -> Texts:
    """Return the text of each line's first case that holds, or ""."""
    found = np.full(cases[0][0].size, "", dtype=object)
    for holds, text in reversed(cases):
        found[holds] = text
    return found


def known(*choices: Floats | float) -> Floats:
    """Return each line's first choice that is not NaN."""
    found = np.asarray(choices[0])
    for choice in choices[1:]:
        found = np.where(np.isnan(found), choice, found)
    return found
