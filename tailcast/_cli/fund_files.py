"""A portfolio from files of holdings, prices and settings, without a workspace."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from tailcast._cli.terminal import note
from tailcast.core.errors import InputError
from tailcast.core.forecasting.input_checks import input_faults
from tailcast.core.forecasting.inputs import IMPLIED
from tailcast.tasks.funds.curves import Curves
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.quotes import Quotes, quotes_of
from tailcast.tasks.funds.record.reading import lines_at
from tailcast.tasks.prices import calendars
from tailcast.tasks.prices.corporate_actions import adjusted_prices
from tailcast.tasks.prices.curves.checks import curve_findings, yield_table
from tailcast.tasks.prices.curves.ingest import read_curve_files, refuse_unusable
from tailcast.tasks.prices.feeds import Feed, known_values
from tailcast.tasks.prices.files.price_series import PriceSeries, read_price_series
from tailcast.tasks.prices.ingest import offered_files
from tailcast.tasks.prices.market_names import MarketNames
from tailcast.tasks.prices.single_file import finding_lines
from tailcast.tasks.reading.table import naming
from tailcast.tasks.settings.hints import Hints, Leniency
from tailcast.tasks.settings.portfolios import Portfolio, without_a_workspace
from tailcast.tasks.settings.sections import Sections, load_sections
from tailcast.tasks.wording import listed
from tailcast.warehouse.prices import with_losses

_Read = TypeVar("_Read")
_LISTED_FINDINGS = 3


def _with_flags(read: Callable[[Hints], _Read], usual: Hints, flags: Hints) -> _Read:
    """Read a file. A flag that settles one file's doubt, such as --sheet, need not fit another."""
    given = {name: value for name, value in asdict(flags).items() if value}
    try:
        return read(replace(usual, **given))
    except InputError:
        with suppress(InputError):
            if given:
                return read(usual)
        raise


def settings_at(path: Path | None) -> Sections:
    """Return the settings that --settings names, in which a portfolio needs no positions."""
    if path and not path.is_file():
        raise InputError(f"There is no file of settings at {path}. Check the path.")
    settings = load_sections(path, Sections, needs_positions=False) if path else Sections()
    if len(settings.portfolios) > 1:
        raise InputError(
            f"{path} has the portfolios {listed([*settings.portfolios])}. Give a file with one."
        )
    return settings


class FundFiles:
    """This reads the holdings at `positions`, with the markets of some price files.

    `section` is the portfolio's settings with the flags, and `closes` gets the series in use.
    `curves` are written as NAME=FILE, and `yields` has their rows.
    """

    def __init__(
        self,
        positions: Path,
        prices: Sequence[Path],
        curves: Sequence[str],
        settings: Sections,
        flags: Hints,
        column: str | None,
        nav: float | None,
        currency: str | None,
    ) -> None:
        self.positions, self.settings, self._flags = positions, settings, flags
        self.closes: dict[str, pl.DataFrame] = {}
        given = without_a_workspace(nav, currency)
        own = next(iter(settings.portfolios.values()), given)
        keys = {"nav": given.nav or own.nav, "currency": given.currency or own.currency}
        self.section: Portfolio = own.model_copy(
            update={"positions": str(positions.resolve()), **keys}
        )
        self._series = self._read_prices(prices, column)
        self._told: set[str] = set()
        currencies = {name: series.currency for name, (_, series) in self._series.items()}
        advice = "Give its prices too, or correct the name."
        self.yields = self._read_curves(curves)
        known = Curves(self.yields, settings.curves, self.yields.__getitem__)
        self.markets = Markets(
            self._series, settings.markets, self._with_implied, advice, currencies.get, known
        )

    def _read_curves(self, curves: Sequence[str]) -> dict[str, pl.DataFrame]:
        paths: dict[str, list[Path]] = {}
        for text in curves:
            name, _, path = text.partition("=")
            if not (name and path):
                raise InputError(
                    f"--curve is a name and a file, as in usd=treasury.csv; found '{text}'."
                )
            paths.setdefault(name, []).append(Path(path).expanduser())
        found = {}
        for name, own in paths.items():
            read = partial(read_curve_files, offered_files(own))
            found[name], told = _with_flags(read, self.settings.curve(name).hints, self._flags)
            with naming(own[-1]):
                refuse_unusable(found[name])
            findings = curve_findings(name, yield_table(found[name]))[-_LISTED_FINDINGS:]
            for line in (*told, *(f"warning: {detail}" for *_, detail in findings)):
                note(line)
        return found

    def _read_prices(
        self, paths: Sequence[Path], column: str | None
    ) -> dict[str, tuple[str, PriceSeries]]:
        found: dict[str, tuple[str, PriceSeries]] = {}
        configured = MarketNames([*self.settings.markets], self.settings.markets)
        for file in offered_files(paths):
            own = self.settings.market(file.stem)
            with naming(file.origin):
                read = partial(
                    read_price_series,
                    file.read(),
                    column=column or own.column,
                    market=None,
                    leniency=Leniency(own.start),
                    title=file.stem,
                )
                for series in _with_flags(read, own.hints, self._flags):
                    name = series.name or file.stem
                    name = configured.find([name]) or name
                    if name in found:
                        raise InputError(
                            f"{found[name][0]} holds {name} too. Leave one of them out."
                        )
                    found[name] = file.name, series
        return found

    def _quotes(self, name: str) -> Quotes:
        (file, series), section = self._series[name], self.settings.market(name)
        if file not in self._told:
            self._told.add(file)
            note(f"{file}: {series.understood}")
        rows = series.rows.filter(pl.col("date") >= section.start) if section.start else series.rows
        with naming(name):
            if rows.is_empty():
                raise InputError(f"start = {section.start} is after its last close. Correct it.")
            self.closes[name] = adjusted_prices(rows, name, section)
        prices = with_losses(self.closes[name])
        # A volatility may double in a day.
        for line in () if name in self.settings.volatilities else finding_lines(prices):
            note(f"warning: in {name}, {line}")
        return quotes_of(prices, section)._replace(
            proxy=section.proxy,
            sessions=calendars.sessions(section),
            stale_after=section.stale_after,
        )

    def _with_implied(self, name: str) -> Quotes:
        """Return a market's quotes, whose volatility reads any implied index, as in a workspace."""
        quotes, section = self._quotes(name), self.settings.market(name)
        if not section.implied or section.implied not in self._series:
            return quotes
        if section.implied not in self.closes:
            self._quotes(section.implied)
        feed = Feed(IMPLIED, section.implied, self.settings.market(section.implied), section, 0)
        implied = known_values(feed, self.closes[feed.name], quotes.dates[1:])
        return quotes._replace(
            inputs={**quotes.inputs, IMPLIED: implied},
            input_faults=input_faults(feed.subject, implied, quotes.losses),
        )

    def read_lines(self) -> pl.DataFrame:
        """Return the holdings' lines. The flags that they need stay in `section`."""

        def read(hints: Hints) -> tuple[pl.DataFrame, Portfolio]:
            section = self.section.model_copy(update=asdict(hints))
            return lines_at(self.positions, section, self.markets), section

        lines, self.section = _with_flags(read, self.section.hints, self._flags)
        return lines

    @contextmanager
    def advising(self) -> Iterator[None]:
        """Add to a refusal where the settings that it may name can be given."""
        try:
            yield
        except InputError as error:
            if self.settings.portfolios or self.settings.markets:
                raise
            raise InputError(f"{error} Any setting goes in a file that --settings names.") from None

    def report_settings(self) -> dict[str, Any]:
        """Return the keys of a workspace that would give the same figures."""
        keys = self.settings.model_dump(include={"window", "levels", "seed"})
        used = {"proxy", "names", "currency", "multiplier", "future", "splits", "rolls", "calendar"}
        markets = {
            name: own.model_dump(include=used) for name, own in self.settings.markets.items()
        }
        for name, own in markets.items():
            implied = self.settings.markets[name].implied
            own |= {"implied": implied} if implied in self.closes else {}
        of_curves = {"currency", "kind", "frequency", "calendar"}
        curves = {
            name: own.model_dump(include=of_curves) for name, own in self.settings.curves.items()
        }
        return keys | {"markets": markets, "curves": curves, "scenarios": self.settings.scenarios}
