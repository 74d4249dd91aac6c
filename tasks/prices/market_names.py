"""The names under which files may list a workspace's markets."""

from collections.abc import Iterable, Mapping, Sequence

from tailcast.tasks.reading.vocabulary import ticker_key
from tailcast.tasks.settings.markets import Market


def aliases(section: Market) -> list[str]:
    return list(filter(None, [section.symbol, *section.names]))


class MarketNames:
    """This finds the market that a file's labels stand for."""

    def __init__(self, markets: Iterable[str], sections: Mapping[str, Market]) -> None:
        self._markets = {*markets, *sections}
        self._by_key: dict[str, set[str]] = {}
        for market in self._markets:
            for name in (market, *(aliases(sections[market]) if market in sections else ())):
                self._by_key.setdefault(ticker_key(name), set()).add(market)

    def __contains__(self, market: str) -> bool:
        return market in self._markets

    def candidates(self, labels: Sequence[str]) -> set[str]:
        return {market for label in labels for market in self._by_key.get(ticker_key(label), ())}

    def find(self, labels: Sequence[str]) -> str | None:
        """Return the market of that very name, or else the only one that is also called so."""
        exact = [label for label in labels if label in self._markets]
        found = set(exact[:1]) or self.candidates(labels)
        return found.pop() if len(found) == 1 else None
