"""One forecast from several, with fixed shares or by how well each has scored lately."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from numbers import Real
from typing import Annotated, NamedTuple

import numpy as np

from tailcast.core.arrays import Booleans, Floats, Integers, Texts
from tailcast.core.backtests.series import Series
from tailcast.core.comparison.scores import daily_scores
from tailcast.core.errors import InputError
from tailcast.core.forecasting.horizon import horizon_key, horizon_settings
from tailcast.core.forecasting.rolling import FAILED, OK, SUSPECT, Forecasts
from tailcast.core.forecasting.tails import Tail
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Schedule
from tailcast.core.method import Described, Method
from tailcast.core.models.defaults import (
    BOOK_MEMBERS,
    BOOK_MODEL,
    LEAD_MEMBERS,
    LEARNED,
    POOLED_MEMBERS,
)
from tailcast.core.models.model import Defaults, Words, read_horizons
from tailcast.core.models.options import Given, Options, between, names, rule, whole

# Scores are summed as whole multiples of this, so a sum cannot depend on where the history starts.
_GRAIN = 2.0**-30
# Without a suspect member of this much weight, the ensemble is no longer the one that was tested.
_MATERIAL_WEIGHT = 0.1
_YOUNG = "it rests on little, because the history is shorter than the window"
_SHARES = rule(
    "a list of positive numbers, one for each member",
    lambda value: (
        isinstance(value, list | tuple)
        and all(isinstance(item, Real) and 0 < float(item) < 1e9 for item in value)
    ),
    lambda value: tuple(map(float, value)),
)


class _MemberOptions(Options):
    members: Annotated[tuple[str, ...], names(1, "model names")]


class _WeightOptions(Options):
    memory: Annotated[int, whole(1)] = 5000
    sharpness: Annotated[float, between(0, 100)] = 2.0
    shares: Annotated[tuple[float, ...], _SHARES] = ()


class MemberForecasts(NamedTuple):
    """A member has one row for each of `origins`, which are positions among the losses."""

    origins: Integers
    targets: Sequence[Target]
    values: Floats
    volatility: Floats
    doubts: Texts  # why each value is suspect, or ""
    saw_realized: Booleans


class Combined(NamedTuple):
    """This holds an ensemble's forecasts and weights. The first axis is the origins."""

    values: Floats
    volatility: Floats
    weights: Floats
    left_out: Floats  # by target: the share of the weight that suspect members would have had


class EnsembleForecasts(NamedTuple):
    """There is a row for each of `origins`: those that at least half of the members forecast.

    Before the first full window, `learned` is enough.
    """

    origins: Integers
    values: Floats
    volatility: Floats
    weights: Floats
    status: Texts
    reason: Texts


@dataclass(frozen=True)
class Ensemble(Method):
    """An ensemble is a weighted average of models.

    A member's weight is its share times exp(-sharpness * its scores over `memory` days). The scores
    are the logarithmic ones, which have no units. They are averaged over all measures and levels,
    so one set of weights serves them all.
    """

    members: tuple[str, ...]
    memory: int
    sharpness: float
    # Of the members, unless they set their own.
    window: int = Defaults().window
    shares: tuple[float, ...] = ()  # none means equal ones
    realized_shares: tuple[float, ...] = ()  # in their place, on a day with a realized measure
    horizons: tuple[int, ...] = ()

    name = "Ensemble"

    def settings(self) -> Described:
        own = {"members": self.members, "memory": self.memory, "sharpness": self.sharpness}
        shares = {"shares": self.shares, "realized_shares": self.realized_shares}
        own |= {name: values for name, values in shares.items() if values} | horizon_settings(
            self.horizons
        )
        # It has no schedule or tail, but the stored settings of every model have those keys.
        return {**own, **Schedule(self.window).settings(), "finish": Tail().settings()}

    def supported(self, targets: tuple[Target, ...]) -> tuple[Target, ...]:
        return targets

    @property
    def guide(self) -> str | None:
        """Return the member whose figures for several days the ensemble follows."""
        return next((name for name in (BOOK_MODEL, LEARNED) if name in self.members), None)

    def multi_day(
        self, values: Floats, guide: Forecasts, targets: Sequence[Target]
    ) -> dict[str, Floats]:
        """Return the one-day `values`, times the guide's ratio of several days to one."""
        scales = values / np.where(guide.values == 0, np.nan, guide.values)
        return {
            key: np.where(values[:, slot] == 0, 0, scales[:, slot] * guide.details.get(key, np.nan))
            for days in self.horizons
            for slot, target in enumerate(targets)
            if target.measure != "expectile"
            for key in [horizon_key(days, target)]
        }

    def forecast(
        self, members: Mapping[str, MemberForecasts], losses: Floats, targets: Sequence[Target]
    ) -> EnsembleForecasts:
        """Combine the members' forecasts. A member that `members` lacks takes no part."""
        values = np.full((len(self.members), losses.size, len(targets)), np.nan)
        volatility = np.full(values.shape[:2], np.nan)
        present, suspect = np.zeros(volatility.shape, bool), np.zeros(values.shape, bool)
        doubts = np.full(values.shape, "", dtype=object)
        measured = np.zeros(losses.size, dtype=bool)
        for name, member in members.items():
            measured[member.origins] |= member.saw_realized
            place = self.members.index(name), member.origins
            present[place], volatility[place] = True, member.volatility
            for own, target in enumerate(member.targets):
                if target in targets:
                    cells = *place, targets.index(target)
                    values[cells], doubts[cells] = member.values[:, own], member.doubts[:, own]
                    suspect[cells] = member.doubts[:, own] != ""
        outcomes = np.append(losses[1:], np.nan)
        combined = self.combine(values, volatility, outcomes, targets, suspect, measured)
        is_due = (
            np.maximum.accumulate(present, axis=1) | (np.array(self.members) == LEARNED)[:, None]
        )
        absent = is_due & np.isnan(values).all(axis=2)
        parts = (*combined[:3], *self.verdicts(combined, absent, doubts))
        is_kept = 2 * present.sum(axis=0) >= max(1, present.any(axis=1).sum())
        if LEARNED in self.members:
            is_young = present[self.members.index(LEARNED)] & (
                np.arange(losses.size) < self.window - 1
            )
            parts[-1][is_young[:, None] & (parts[-1] == "")] = _YOUNG
            is_kept |= is_young
        kept = np.flatnonzero(is_kept)
        return EnsembleForecasts._make([kept, *(part[kept] for part in parts)])

    def combine(
        self,
        values: Floats,
        volatility: Floats,
        losses: Floats,
        targets: Sequence[Target],
        suspect: Booleans,
        measured: Booleans | None = None,
    ) -> Combined:
        """Weigh the members' forecasts, and average them.

        `values` is members by consecutive origins by targets, with NaN for no forecast. `losses[i]`
        is the loss of the day after origin i, so it can only affect later origins. A `suspect`
        member is still scored, but is averaged only at levels where none is sound.
        """
        weights = np.ones(values.shape[:2]) * np.array(self.shares or [1.0])[:, None]
        if self.realized_shares and measured is not None:
            weights[:, measured] = np.array(self.realized_shares)[:, None]
        if self.sharpness:
            weights *= self._merit(values, losses, targets)
        offered = weights[..., None] * np.isfinite(values)
        volatility = _sound(volatility, np.asarray((suspect | np.isnan(values)).all(axis=2)))
        values = _sound(values, suspect)
        left_out = sum(offered * np.isnan(values)) / np.maximum(sum(offered), 1e-300)
        combined = np.column_stack(
            [_average(values[..., slot], weights) for slot in range(len(targets))]
        )
        # Members that lack a measure or level could upset the order of the rest.
        for slot, (measure, level) in enumerate(targets):
            for other, (other_measure, other_level) in enumerate(targets[:slot]):
                if other_measure == measure or (
                    measure == "es" and (other_measure, other_level) == ("var", level)
                ):
                    combined[:, slot] = np.where(
                        combined[:, other] > combined[:, slot],
                        combined[:, other],
                        combined[:, slot],
                    )
        used = weights * np.isfinite(values).any(axis=2)
        shares = used / np.maximum(sum(used), 1e-300)
        return Combined(combined, _average(volatility, weights), shares.T, left_out)

    def verdicts(self, combined: Combined, absent: Booleans, doubts: Texts) -> tuple[Texts, Texts]:
        """Return each forecast's status and reason, given which members are absent or suspect."""
        reason = np.full(combined.values.shape, "", dtype=object)
        status, suspect = np.full(reason.shape, OK, dtype=object), doubts != ""
        for origin, slot in np.argwhere(suspect.any(axis=0)).tolist():
            own, left_out = suspect[:, origin, slot], combined.left_out[origin, slot]
            names = ", ".join(compress(self.members, own))
            told = (
                f"made without the suspect {names}" if left_out else "it rests on suspect forecasts"
            )
            reason[origin, slot] = f"{told}: {doubts[own.argmax(), origin, slot]}"
            status[origin, slot] = OK if 0 < left_out < _MATERIAL_WEIGHT else SUSPECT
        for origin in np.flatnonzero(absent.any(axis=0)).tolist():
            reason[origin] = "made without " + ", ".join(compress(self.members, absent[:, origin]))
            status[origin] = SUSPECT
        failed = np.isnan(combined.values)
        status[failed], reason[failed] = FAILED, "no member has a forecast"
        return status, reason

    def _merit(self, values: Floats, losses: Floats, targets: Sequence[Target]) -> Floats:
        grains = np.round(self._relative_scores(values, losses, targets) / _GRAIN).astype(np.int64)
        totals = np.cumsum(np.pad(grains, [(0, 0), (1, 0)]), axis=1)
        origins = np.arange(losses.size)
        recent = _GRAIN * (totals[:, origins] - totals[:, np.maximum(origins - self.memory, 0)])
        exponents: Floats = np.maximum(-self.sharpness * (recent - recent.min(axis=0)), -300)
        return np.exp(exponents)

    @staticmethod
    def _relative_scores(values: Floats, losses: Floats, targets: Sequence[Target]) -> Floats:
        """Return each member's daily score less the members' mean.

        A missing score counts as that mean.
        """
        total = np.zeros(values.shape[:2])
        for slot, target in enumerate(targets):
            var = (
                values[..., targets.index(Target("var", target.level))]
                if target.measure == "es"
                else None
            )
            scores = daily_scores(Series(target, losses, values[..., slot], var))["log"]
            # A forecast that is not positive has no logarithm, and takes the day's worst score.
            scores = np.where(values[..., slot] <= 0, np.fmax.reduce(scores), scores)
            total += np.nan_to_num(scores - _average(scores, np.ones_like(scores))).clip(-1e4, 1e4)
        return total / len(targets)


def _sound(values: Floats, suspect: Booleans) -> Floats:
    return np.where(suspect & (np.isfinite(values) & ~suspect).any(axis=0), np.nan, values)


def _average(values: Floats, weights: Floats) -> Floats:
    """Average the members that have a value, added in their order; give NaN if none has."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(sum(np.where(known, values, 0) * weights) / sum(known * weights))


def build(words: Words, given: Given, defaults: Defaults) -> Ensemble:
    """Build an ensemble of the lead members, unless `members` names others.

    The lead members have fixed shares. Any others are of unknown worth, and must earn theirs.
    """
    usual = BOOK_MEMBERS if defaults.is_portfolio else LEAD_MEMBERS
    members = given.read(_MemberOptions, members=tuple(usual)).members
    if "ensemble" in members:
        raise InputError("An ensemble cannot be one of its own members. List single models.")
    known = (BOOK_MEMBERS, LEAD_MEMBERS, POOLED_MEMBERS)
    leads = next((each for each in known if set(each) == set(members)), None)
    options = given.read(_WeightOptions, **({"sharpness": 0.0} if leads else {}))
    if len(options.shares) not in (0, len(members)):
        given.refuse("shares", f"a list of {len(members)} numbers, one for each member")
    shares: Iterable[tuple[float, ...]] = [options.shares]
    if leads and not options.shares:
        shares = zip(*(leads[name] for name in members), strict=True)
    horizons = read_horizons(given, defaults.horizons if BOOK_MODEL in members else ())
    own, realized = [*shares, ()][:2]
    found = Ensemble(
        members, options.memory, options.sharpness, defaults.window, own, realized, horizons
    )
    if horizons and not found.guide:
        given.refuse("horizon", f"1, unless {LEARNED} or {BOOK_MODEL} is among its members")
    return found
