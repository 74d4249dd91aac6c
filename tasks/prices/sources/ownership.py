"""Which of a source's series is a market's own. A row that names its series is that series' alone.

A market knows its series by its name, `symbol`, `names` and `column`. One that has a source to
itself also takes a series of another name, if that is the only name which the source has given.
"""

import zlib
from collections.abc import Collection, Sequence
from enum import StrEnum
from typing import NamedTuple

from tailcast.core.errors import InputError
from tailcast.tasks.prices.files.picks import Pick, as_one, called, chained_contracts
from tailcast.tasks.prices.market_names import MarketNames, aliases
from tailcast.tasks.prices.sources.sharing import names_in, rivals
from tailcast.tasks.reading.vocabulary import close_rank, ticker_key
from tailcast.tasks.settings.advice import option
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.wording import listed
from tailcast.warehouse.store import Store


class Claim(StrEnum):
    """A claim says what a file has for a market."""

    OWN = "own"  # a series of one of its names
    UNNAMED = "unnamed"  # one series without a name
    STRANGE = "strange"  # one series of a name that no market has
    SIMILAR = "similar"  # among others, one of its names with a suffix that no market has
    NOTHING = "nothing"  # other series alone, as on its holiday


class Verdict(NamedTuple):
    """A verdict says what a file has for a market.

    `label` is the name that the file gives, if it gives one.
    """

    claim: Claim
    label: str = ""


class Ownership:
    def __init__(self, store: Store, settings: Settings, name: str) -> None:
        self._store, self._name = store, name
        self._market = market = settings.market(name)
        others = {other: own for other, own in settings.markets.items() if other != name}
        self._others = MarketNames((), others)
        self._rivals = rivals(store, market, others)
        self.names = [name, *aliases(market)]
        if market.column and close_rank(market.column) is None and not self._rivals:
            self.names.append(market.column)
        # The name that the source has given its series so far.
        self._known = store.mark("series", "prices", name)
        self.other_names = [each for key, own in others.items() for each in (key, *aliases(own))]
        # All that a verdict depends on, beside the file.
        self.basis = self.names, self.other_names, self._rivals

    def choose(self, picks: Sequence[Pick], file: str | None) -> tuple[Pick | None, Verdict]:
        """Return the series that may be the market's, and the verdict on the file."""
        if len(own := as_one(called(picks, self.names))) > 1:
            raise InputError(
                f"{listed([pick.name for pick in own])} could each be {self._name}. Pick one with "
                f"{option('column')}."
            )
        if own:
            return own[0], Verdict(Claim.OWN)
        unclaimed = [pick for pick in picks if not self._others.candidates(pick.labels)]
        if (
            not self._rivals
            and len(unclaimed) == len(picks)
            and (chain := chained_contracts(picks))
        ):
            return chain, Verdict(Claim.UNNAMED)
        if self._rivals or picks[1:]:
            for label in filter(
                self._is_similar, (pick.labels[0] for pick in unclaimed if pick.labels)
            ):
                return None, Verdict(Claim.SIMILAR, label)
        pick, label = picks[0], listed([pick.name for pick in picks], 8)
        if picks[1:]:
            return None, Verdict(Claim.NOTHING, label)
        label = next(iter(pick.labels or pick.mentions), "")
        if self._others.candidates(pick.labels or pick.mentions * bool(self._rivals)):
            return None, Verdict(Claim.NOTHING, label)
        if not self._rivals:
            return pick, Verdict(Claim.STRANGE, label) if pick.labels else Verdict(Claim.UNNAMED)
        return self._by_file_name(pick, file)

    def _is_similar(self, label: str) -> bool:
        return ticker_key(label).rpartition(".")[0] in map(ticker_key, self.names)

    def _by_file_name(self, pick: Pick, file: str | None) -> tuple[Pick | None, Verdict]:
        """Judge a series in a source that several markets share."""
        if pick.ticker:
            return None, Verdict(Claim.NOTHING, pick.ticker)
        spans = names_in(file or "")
        own = max((len(span) for span in spans if span in map(ticker_key, self.names)), default=0)
        other = max((len(span) for span in spans if self._others.candidates([span])), default=0)
        if own > other:
            return pick, Verdict(Claim.OWN)
        if other > own or pick.labels:
            return None, Verdict(Claim.NOTHING, next(iter(pick.labels), file or ""))
        raise InputError(
            f"it does not say whether it holds {self._name} or {listed(self._rivals, 3)}, which "
            "read the same source. Give it a column Symbol, or put the market in its name."
        )

    def accepts(self, verdict: Verdict, verdicts: Collection[Verdict]) -> bool:
        """Say whether a file's series is the market's, given the verdicts on all of its files."""
        if verdict.claim != Claim.STRANGE:
            return verdict.claim in (Claim.OWN, Claim.UNNAMED)
        if self._known is not None:
            return self._known == _number(verdict)
        return {_number(each) for each in verdicts if each.claim != Claim.UNNAMED} == {
            _number(verdict)
        }

    def stranger(self, verdict: Verdict, verdicts: Collection[Verdict]) -> str | None:
        """Return what to tell of a file that is left out for a name that no market has."""
        if verdict.claim not in (Claim.STRANGE, Claim.SIMILAR) or self.accepts(verdict, verdicts):
            return None
        return (
            f"it holds '{verdict.label}', and not {self._name}. If that is another name of the "
            "same series, add it to the market's names."
        )

    def refusal(self, verdicts: Collection[Verdict]) -> InputError | None:
        """Return the error to raise if the source has only ever named other series."""
        if (
            self._known is not None
            or not verdicts
            or any(self.accepts(each, verdicts) for each in verdicts)
        ):
            return None
        labels = listed(sorted({each.label for each in verdicts if each.label}), 3)
        return InputError(
            f"it holds other series ({labels}), and none is '{self._name}'. Set the market's "
            f"symbol to the name that its series has there, or pick one with {option('column')}."
        )

    def remember(self, verdicts: Collection[Verdict]) -> None:
        """Keep the name that the market's series goes by, so that no other passes for it later."""
        named = {each for each in verdicts if each.claim != Claim.UNNAMED}
        accepted = [each for each in named if self.accepts(each, verdicts)]
        if accepted and self._known is None:
            self._store.set_mark("series", _number(accepted[0]), "prices", self._name)


def _number(verdict: Verdict) -> int:
    return zlib.crc32(f"{verdict.claim} {ticker_key(verdict.label)}".encode(errors="replace"))
