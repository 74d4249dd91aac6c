"""The curves that a portfolio's bonds, forwards and options can be valued with."""

from collections.abc import Callable, Collection, Mapping
from functools import cache

import numpy as np
import polars as pl

from tailcast.core.errors import InputError, suggestion
from tailcast.core.portfolios.curves import FLAT_TENORS, TENORS, CurveHistory, curve_history
from tailcast.tasks.funds.quotes import Quotes
from tailcast.tasks.prices import calendars
from tailcast.tasks.prices.curves.checks import YieldTable, curve_faults, yield_table
from tailcast.tasks.prices.curves.reading import tenor_label
from tailcast.tasks.reading.currencies import CODES
from tailcast.tasks.settings.curves import Curve

_USUAL_FREQUENCY = 2


def _factor_name(curve: str, tenor: float) -> str:
    return f"{curve} {tenor_label(tenor)}"


class Curves:
    """This gives the yield curves that instruments can be valued on.

    `names` have yields, which `load` gives. A tenor's factor has a name such as "usd 10Y".
    """

    def __init__(
        self,
        names: Collection[str],
        sections: Mapping[str, Curve],
        load: Callable[[str], pl.DataFrame],
    ) -> None:
        self.names = [
            *dict.fromkeys([*(each for each in sections if each in names), *sorted(names)])
        ]
        self._sections, self.used = sections, set[str]()
        self._table = cache(lambda name: self._loaded(name, load(name)))
        self.history, self._factors = cache(self._history), cache(self._factors_of)
        self.owners = {_factor_name(name, each): name for name in names for each in TENORS}
        self.owners |= {name: name for name in names}

    def _loaded(self, name: str, rows: pl.DataFrame) -> YieldTable:
        self.used.add(name)
        if (table := yield_table(rows)).dates.size < 2:
            raise InputError(f"the curve {name} has under two days of yields. Give its history.")
        return table

    def section(self, name: str) -> Curve:
        return self._sections.get(name) or Curve()

    def currency(self, name: str) -> str | None:
        """Return the curve's setting, or else its name if that is a currency's code."""
        code = (self.section(name).currency or name).upper()
        return code if self.section(name).currency or code in CODES else None

    def kind(self, name: str) -> str:
        has_tenors = np.isfinite(self._table(name).tenors).all()
        return self.section(name).kind or ("par" if has_tenors else "spread")

    def of_currency(self, currency: str | None) -> str | None:
        """Return the first curve of a currency. An only curve serves for an unknown one."""
        own = [name for name in self.names if currency in (None, self.currency(name))]
        own = [name for name in own if self.kind(name) != "spread"]
        return own[0] if own and (currency or not own[1:]) else None

    def require(self, name: str, subject: str) -> None:
        if name not in self.names:
            raise InputError(
                f"{subject} the curve '{name}', which has no yields.{suggestion(name, self.names)} "
                "Give them with --curve, or correct the name."
            )

    def _history(self, name: str) -> CurveHistory:
        (dates, tenors, values), kind = self._table(name), self.kind(name)
        yields, frequency = values / 100, self.section(name).frequency
        if kind != "spread" and tenors.size < 2:
            raise InputError(
                f"the curve {name} has one tenor, which cannot price bonds of all maturities. Give "
                'it more; or, if it is a credit spread, set kind = "spread".'
            )
        if kind == "zero" and frequency:
            yields = frequency * np.log1p(yields / frequency)
        par_frequency = (frequency or _USUAL_FREQUENCY) if kind == "par" else None
        return curve_history(
            dates, tenors if tenors[1:].size else FLAT_TENORS, yields, par_frequency
        )

    def _factors_of(self, name: str) -> dict[str, Quotes]:
        history, section = self.history(name), self.section(name)
        faults, found = curve_faults(name, self._table(name)), {}
        is_flat = history.tenors.size == 1
        for tenor, closes in zip(history.tenors.tolist(), history.factors, strict=True):
            found[name if is_flat else _factor_name(name, tenor)] = Quotes(
                history.dates,
                closes,
                sessions=calendars.sessions(section),
                stale_after=section.stale_after,
                input_faults=[
                    each.fault for each in faults if is_flat or each.shortest < tenor < each.longest
                ],
                curve=name,
                tenor=tenor,
            )
        return found

    def factors(self, name: str) -> tuple[str, ...]:
        """Return the names of a curve's factors, by tenor."""
        return tuple(self._factors(name))

    def quotes(self, factor: str) -> Quotes:
        curve = self.owners[factor]
        if factor not in (own := self._factors(curve)):
            raise InputError(f"the curve {curve} is one series, and has no tenors. Name it alone.")
        return own[factor]


NO_CURVES = Curves((), {}, lambda _: pl.DataFrame())
