"""The series that a portfolio can be made of, under all the names that holdings may give them."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache, cached_property, reduce

import numpy as np

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.funds.curves import NO_CURVES, Curves
from tailcast.tasks.funds.quotes import Quotes
from tailcast.tasks.prices.market_names import aliases
from tailcast.tasks.reading.currencies import Rate, pair_of, rate_name
from tailcast.tasks.reading.vocabulary import ticker_key
from tailcast.tasks.settings.markets import Market

_PLAIN = Market()


class Markets:
    """These are the markets that holdings can name.

    `names` have closes, which `load` gives. `advice` says how to add another. `quoted_in` gives
    the currency that a market's source states for its closes.
    """

    def __init__(
        self,
        names: Collection[str],
        sections: Mapping[str, Market],
        load: Callable[[str], Quotes],
        advice: str,
        quoted_in: Callable[[str], str | None] = lambda _: None,
        curves: Curves = NO_CURVES,
    ) -> None:
        for name in sorted(curves.owners.keys() & {*names})[:1]:
            raise InputError(f"a market and a curve are both called '{name}'. Rename one.")
        self.curves = curves
        self._implied = {own.implied for own in sections.values()}
        self.quoted_in = cache(quoted_in)
        self.names, self._sections, self.advice = dict.fromkeys(names), sections, advice
        self._load, self.measured = (
            cache(load),
            cache(lambda rate: self.quotes(rate)._replace(volatilities={})),
        )
        standing_in = [name for name, own in sections.items() if own.proxy]
        self._exact = {name: name for name in (*names, *standing_in)}
        self._loose: dict[str, set[str]] = {}
        self.pairs: dict[tuple[str, str], str] = {}
        for name in sorted(self._exact):
            section = self.section(name)
            for other in (name, *aliases(section)):
                self._loose.setdefault(ticker_key(other), set()).add(name)
                if name in self.names and (pair := pair_of(other)):
                    self.pairs.setdefault(pair, name)

    def section(self, name: str) -> Market:
        return self._sections.get(name, _PLAIN)

    def find(self, text: str) -> str | None:
        # Bloomberg's suffix for another country would name another listing.
        bare = re.sub(r"(?i)( (us|u[nwq])( equity)?| index| curncy| comdty)$", "", text)
        found = self._loose.get(ticker_key(text)) or self._loose.get(ticker_key(bare), set())
        return self._exact.get(text) or (min(found) if len(found) == 1 else None)

    def is_known(self, text: str) -> bool:
        return self.find(text) is not None

    def find_any(self, names: Iterable[str]) -> str | None:
        return next(filter(None, map(self.find, names)), None)

    def is_future(self, text: str) -> bool:
        return bool(self.futures) and self.section(self.find(text) or "").future

    @cached_property
    def futures(self) -> list[str]:
        """Return the names that the settings give to futures."""
        sections = ((name, own) for name, own in self._sections.items() if own.future)
        return sorted(text for name, own in sections for text in (name, *aliases(own)))

    def require(self, text: str, subject: str) -> str:
        if (name := self.find(text)) is None:
            raise InputError(
                f"{subject} the unknown market '{text}'.{suggestion(text, self.names)} "
                f"{self.advice}"
            )
        return name

    def stated_rate(self, text: str, into: str | None) -> Rate:
        """Return the rate that `text` names: a series, or with 1/ before it the inverse of one."""
        power = -1 if text.startswith("1/") and not self.is_known(text) else 1
        rate = ((self.require(text[2 * (power < 0) :], "its fx is"), power),)
        if (pair := pair_of(rate[0][0])) and pair[::power][0] == into:
            raise InputError(
                f"the rate {text} is the price of {into} in {pair[::power][1]}, and the portfolio "
                f'needs the opposite. Write fx = "{rate_name(((rate[0][0], -power),))}".'
            )
        return rate

    def priced_by(self, name: str) -> str:
        """Return the market's own name, or its proxy's if it has no closes at all."""
        if name in self.names or name in self.curves.owners:
            return name
        proxy = self.require(self.section(name).proxy or "", f"the proxy of {name} is")
        if proxy not in self.names:
            raise InputError(f"neither {name} nor its proxy {proxy} has closes. {self.advice}")
        return proxy

    def quotes(self, rate: Rate) -> Quotes:
        """Return the quotes of the product of the rate's series."""
        parts = [self._raised(name, power) for name, power in rate]
        if not parts[1:]:
            return parts[0]
        dates = reduce(np.union1d, (each.dates for each in parts))
        first, last = max(each.dates[0] for each in parts), min(each.dates[-1] for each in parts)
        if not (dates := dates[(dates >= first) & (dates <= last)]).size:
            raise InputError(f"the series of {rate_name(rate)} share no day. {self.advice}")
        closes = np.prod([each.on(dates) for each in parts], axis=0)
        return Quotes(dates, closes, stale_after=max(each.stale_after for each in parts))

    def _raised(self, name: str, power: int) -> Quotes:
        if name in self.curves.owners:
            return self.curves.quotes(name)
        own = self._load(self.priced_by(name))
        own = own._replace(is_implied=name in self._implied)
        if power < 0:
            # A true range is the same either way up. Its proxy would be the wrong way up.
            return own._replace(closes=1 / own.closes, proxy=None, traded=None, levels=None)
        return own._replace(proxy=own.proxy and self.require(own.proxy, f"the proxy of {name} is"))
