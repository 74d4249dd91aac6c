"""Which of a portfolio's late, frozen or doubtful series matter to its number."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Booleans, Dates, Floats, Texts
from tailcast.core.forecasting.averages import quotient
from tailcast.core.forecasting.odd_moves import extreme_last_move
from tailcast.tasks.funds.late_rates import LATE_RATE, late_rates
from tailcast.tasks.funds.positions import Positions
from tailcast.tasks.funds.quotes import Quotes
from tailcast.tasks.wording import listed
from tailcast.warehouse.findings import Finding

# Series matter if their risks together are this share of the book's.
_MATTERS, _WORTH_TELLING = 0.1, 0.01
_LISTED_DOUBTS = 3


class Exposures(NamedTuple):
    """This holds each series' share of the gross exposure, and the book's risk, on its `days`."""

    days: Dates
    weights: Mapping[str, Floats]
    risk: Floats
    quotes: Mapping[str, Quotes]

    def matter(self, marked: Iterable[tuple[str, Floats]]) -> Booleans:
        """Tell whether some series with these weights matter to the book's risk, for each day.

        One under two names is netted.
        """
        nets: dict[object, Floats] = {}
        for name, weights in marked:
            if weights.any():
                own = self.quotes[name]
                key = own.dates[0], *(own.closes[1:4] / own.closes[0]).round(9)
                # Series that have never moved would all look alike.
                key += (own.closes[0],) * (len(set(own.closes[:4])) == 1)
                nets[key] = nets.get(key, 0.0) + weights * own.risk(self.days)
        total = sum(map(np.abs, nets.values()), np.zeros(self.days.size))
        return np.asarray(total > _MATTERS * self.risk + 1e-12)


class Review(NamedTuple):
    kept: int  # the number of days that wait for no close
    doubts: Texts
    findings: list[Finding]
    last_closes: dict[str, date]  # of the series whose lateness would make the number late
    newest: dict[str, str]  # each series' own doubt on the last day that is kept


def _late_findings(
    exposures: Exposures, kept: int, late: Mapping[str, Booleans]
) -> Iterator[Finding]:
    awaited: dict[date, dict[str, None]] = {}
    stale: dict[date, dict[str, None]] = {}
    for name, gaps in late.items():
        shown = exposures.quotes[name].curve or name
        if gaps.any() and gaps.argmax() >= kept:
            awaited.setdefault(exposures.days[gaps.argmax()].item(), {})[shown] = None
        elif gaps[kept - 1]:
            stale.setdefault(exposures.quotes[name].dates[-1].item(), {})[shown] = None
    for day, names in awaited.items():
        yield day, "waiting", f"the number waits for the close of {listed([*names])} on {day}"
    for day, names in stale.items():
        verb = "have" if len(names) > 1 else "has"
        yield day, "stale_input", f"{listed([*names])} {verb} had no close since {day}"


def _extreme_findings(exposures: Exposures, last: int) -> Iterator[Finding]:
    days = exposures.days[: last + 1]
    for name, weights in exposures.weights.items():
        levels = exposures.quotes[name].on(days)
        losses = np.nan_to_num(100 * (1 - levels[1:] / levels[:-1]))
        if (
            weights[last]
            and exposures.quotes[name].is_price
            and extreme_last_move(losses)
            and exposures.matter([(name, weights)])[last]
        ):
            told = f"the number rests on one extreme close: {name} moved by {-losses[-1]:+.1f}%"
            yield days[-1].item(), "extreme_close", told


def omissions(positions: Positions, days: Dates, amounts: Floats) -> dict[str, Floats]:
    """Return each day's risk that the models leave out, by cause, in percent of gross exposure."""
    found, gross = dict[str, Floats](), np.abs(amounts).sum(axis=1)
    for place, name in enumerate(positions.markets):
        if (model := positions.models.get(name)) and model.instrument.marks.unmodelled.any():
            risk = amounts[:, place] * model.instrument.marks.on(days).unmodelled
            found[model.omission] = found.get(model.omission, 0.0) + risk
    return {cause: quotient(np.abs(risk), gross) for cause, risk in found.items()}


def omission_doubts(omitted: Mapping[str, Floats], risk: Floats, share: float = _MATTERS) -> Texts:
    """Return the gravest omission on each day on which they together reach a share of the risk."""
    if not omitted:
        return np.full(risk.size, "", dtype=object)
    sizes = np.array([*omitted.values()])
    gravest = np.array([*omitted], dtype=object)[sizes.argmax(axis=0)]
    return np.where(sizes.sum(axis=0) > share * risk, gravest, "")


def review(exposures: Exposures, omitted: Mapping[str, Floats]) -> Review:
    days, weights, risk, quotes = exposures
    # A close is also needed on the day that a position is sold.
    needed = {
        name: np.where(own != 0, own, np.append(0, own[:-1])) for name, own in weights.items()
    }
    missing = {name: quotes[name].missing(days) & (own != 0) for name, own in needed.items()}
    late = {name: gaps & (days > quotes[name].dates[-1]) for name, gaps in missing.items()}
    is_late = exposures.matter((name, needed[name] * gaps) for name, gaps in late.items())
    # The newest days wait for a close that may still come, but not for a feed that is stale.
    patient = {name: gaps for name, gaps in late.items() if gaps.sum() < quotes[name].stale_after}
    waits = exposures.matter((name, needed[name] * gaps) for name, gaps in patient.items())
    kept = max(int(np.append(waits, True).argmax()), 2)
    doubts, largest = np.full(days.size, "", dtype=object), np.zeros(days.size)
    marked, newest = [], dict[str, str]()
    misdated = late_rates(days, weights, quotes)
    for name, own in weights.items():
        if (used := np.where(missing[name], needed[name], own)).any():
            told = quotes[name].doubts(name, days, missing[name])
            if name in misdated:
                told[misdated[name] & (told == "")] = f"{name} {LATE_RATE}"
            used = used * (told != "")
            is_larger = np.abs(used) > largest
            doubts[is_larger], largest[is_larger] = told[is_larger], np.abs(used[is_larger])
            marked += [(name, used)] * bool(used.any())
            newest |= {name: told[kept - 1]} if used[kept - 1] else {}
    doubts[~exposures.matter(marked)] = ""
    doubts = np.where(doubts != "", doubts, omission_doubts(omitted, risk))
    small = [*newest.values(), omission_doubts(omitted, risk, _WORTH_TELLING)[kept - 1]]
    small = [*dict.fromkeys(filter(None, small))]
    findings = [*_extreme_findings(exposures, kept - 1)]
    findings += _late_findings(
        exposures, kept, {name: gaps & is_late for name, gaps in late.items()}
    )
    if small and not doubts[kept - 1]:
        more = len(small) - _LISTED_DOUBTS
        text = "; ".join([*small[:_LISTED_DOUBTS], *[f"and {more:,} more"] * (more > 0)])
        findings.append((days[kept - 1].item(), "small_doubt", f"{text}; this matters little"))
    last_closes = {
        name: quotes[name].dates[-1].item()
        for name, own in weights.items()
        if own[kept - 1] and (is_late[kept - 1] or not late[name][kept - 1])
    }
    return Review(kept, doubts[:kept], findings, last_closes, newest)
