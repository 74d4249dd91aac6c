"""Bayesian averaging of GARCH models, with or without censoring (Gatarek et al. 2013)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.estimation.sampling.adaptive import Sampling
from tailcast.core.estimation.sampling.chain import Chain
from tailcast.core.estimation.sampling.independence import Importance, importance_sample
from tailcast.core.estimation.sampling.mode import find_mode
from tailcast.core.estimation.sampling.proposal import Proposal
from tailcast.core.forecasting.windows import Windows
from tailcast.core.laws.compiled.likelihoods import compiled_law
from tailcast.core.laws.mixture import mixture_of
from tailcast.core.method import Described, Method
from tailcast.core.models.model import Defaults, Model, Words, read_sampling, read_schedule
from tailcast.core.models.options import Given, Options, rule
from tailcast.core.models.protocol import Estimate, Estimates, Family, Prediction, Report, Request
from tailcast.core.models.volatility.bayesian import KEPT_DRAWS, Share
from tailcast.core.models.volatility.garch import MOST_LAGS, Gjr
from tailcast.core.models.volatility.linear.fitting import layout_of
from tailcast.core.models.volatility.linear.posterior import GarchPosterior
from tailcast.core.models.volatility.prior import Prior, read_linear_prior
from tailcast.core.models.volatility.specification import MeanOptions, Specification

_WANTED_SHARE, _ADAPTATIONS = 0.12, 5
# With fewer effective draws a marginal likelihood may be off by more than a tenth.
_POOR_SAMPLE = 100
# A poorly sampled model casts doubt only if it carries this much weight.
_MATERIAL_WEIGHT = 0.01


_Orders = tuple[tuple[int, int, int], ...]
# Sets of (arch, leverage, garch) lags. The last two are those of Gatarek et al. (2013).
_NAMED_SETS: dict[str, _Orders] = {
    "daily": ((1, 0, 1), (1, 1, 1), (2, 2, 1)),
    "garch-4": tuple(product((1, 2), (0,), (1, 2))),
    "gjr-80": tuple(product(range(1, 5), range(5), range(1, 5))),
}


def _orders(value: object) -> _Orders:
    """Return a named set, or a list of lags in a fixed order; empty if `value` is neither."""
    if not isinstance(value, list | tuple):
        return _NAMED_SETS.get(str(value), ())
    lags = range(MOST_LAGS + 1)
    allowed = list(product(lags[1:], lags, lags))
    found = [tuple(item) if isinstance(item, list | tuple) else None for item in value]
    is_valid = all(item in allowed for item in found)
    return tuple(item for item in allowed if is_valid and item in found)


_ORDERS = rule(
    "a list of [arch, leverage, garch] lags up to 4, such as [[1, 0, 1], [1, 1, 1]], or one of "
    + ", ".join(_NAMED_SETS),
    _orders,
    _orders,
)


class _Options(Options):
    errors: Literal["t", "n", "st"] = "t"
    members: Annotated[_Orders, _ORDERS] = _NAMED_SETS["daily"]
    posterior_share: Share
    weight_share: Share
    evidence: Literal["predictive", "marginal"] = "predictive"


class Member(NamedTuple):
    """A member is one model on one window."""

    log_evidence: float
    effective_draws: float  # of its worst importance sample
    chain: Chain


def _member_name(model: Specification) -> str:
    return "arch{arch_lags}-leverage{leverage_lags}-garch{garch_lags}".format(**model.settings())


@dataclass(frozen=True)
class Averaging(Family):
    """Weights come from the window's second half given its first, or from the whole of it."""

    models: tuple[Specification, ...]
    prior: Prior
    sampling: Sampling
    posterior_share: float = 1.0
    weight_share: float = 1.0
    evidence: Literal["predictive", "marginal"] = "predictive"

    name = "Averaging"

    def settings(self) -> Described:
        return {
            "models": [model.settings() for model in self.models],
            "prior": self.prior.settings(),
            "sampling": self.sampling.settings(),
            "posterior_share": self.posterior_share,
            "weight_share": self.weight_share,
            "evidence": self.evidence,
        }

    @property
    def parts(self) -> tuple[type[Method], ...]:
        return self.models[0].parts

    @property
    def minimum_window(self) -> int:
        return 200

    @property
    def effort(self) -> int:
        return 200 * len(self.models)

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        return Estimates.stacked(
            [self.combine(self.members(*window)) for window in windows.fitted(losses)]
        )

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        parts = []
        for (first, stop, seen), state in zip(windows, estimates.state, strict=True):
            days = []
            for index in np.unique(state[0]).astype(int):
                filtered = GarchPosterior(
                    self.models[index], self.prior, losses[first:seen], stop - first, counted_days=0
                )
                days.append(
                    filtered.next_day(state[2 : 2 + filtered.start.size, state[0] == index])
                )
            means, volatilities, shapes = map(np.hstack, zip(*days, strict=True))
            parts.append((means, volatilities, shapes))
        return Prediction.of_mixture(mixture_of(self.models[0].law, parts, estimates.state[:, 1]))

    def report(self, losses: Floats, whole: Windows) -> Report:
        members = self.members(losses, int(whole.keys[0]))
        estimates = Estimates.stacked([self.combine(members)])
        table = {
            "member": list(map(_member_name, self.models)),
            "weight": special.softmax([member.log_evidence for member in members]),
            "log_evidence": [member.log_evidence for member in members],
            "importance_ess": [member.effective_draws for member in members],
            **{
                name: [member.chain.diagnostics[name] for member in members]
                for name in members[0].chain.diagnostics
            },
        }
        return Report(estimates, {"weights": table})

    def members(self, losses: Floats, key: int) -> list[Member]:
        return self.paired_members(losses, key, [(self.posterior_share, self.weight_share)])[0]

    def paired_members(
        self, losses: Floats, key: int, pairs: Sequence[tuple[float, float]]
    ) -> list[list[Member]]:
        """Return the members under each pair of a posterior's share and a weight's.

        The pairs share their samples.
        """
        found = [self._pairings(model, losses, key, pairs) for model in self.models]
        return [list(members) for members in zip(*found, strict=True)]

    def combine(self, members: list[Member]) -> Estimate:
        """Merge the members' draws into one estimate, by the weight of their evidence.

        The rows of its state are each kept draw's model, its weight, and its coordinates.
        """
        weights = special.softmax([member.log_evidence for member in members])
        # Every model keeps a draw, and the draws' weights then make the mixture's exact.
        counts = 1 + np.floor(weights * (KEPT_DRAWS - weights.size)).astype(int)
        counts[weights.argmax()] += KEPT_DRAWS - counts.sum()
        state = np.zeros((2 + max(len(member.chain.points) for member in members), KEPT_DRAWS))
        state[0], state[1] = np.repeat([np.arange(weights.size), weights / counts], counts, axis=1)
        details: dict[str, float] = {}
        doubt = members[weights.argmax()].chain.doubt
        for index, (model, member) in enumerate(zip(self.models, members, strict=True)):
            state[2 : 2 + len(member.chain.points), state[0] == index] = member.chain.draws(
                counts[index]
            )
            name = _member_name(model)
            details |= {
                f"weight:{name}": weights[index],
                f"importance_ess:{name}": member.effective_draws,
            }
            if weights[index] >= _MATERIAL_WEIGHT and member.effective_draws < _POOR_SAMPLE:
                doubt = (
                    f"the proposal for {name} stays poor: {member.effective_draws:.0f} "
                    f"effective draws"
                )
        details |= members[weights.argmax()].chain.diagnostics
        return Estimate(np.empty(0), state, doubt=(doubt,), details=details)

    def _pairings(
        self, model: Specification, losses: Floats, key: int, pairs: Sequence[tuple[float, float]]
    ) -> list[Member]:
        days = losses.size
        split = days // 2 if self.evidence == "predictive" else 0

        @cache
        def sample(*target: Any) -> tuple[Importance, float]:
            """Return the draws and the log integral.

            A target gets the same draws in any pairing.
            """
            posterior = GarchPosterior(model, self.prior, losses, days, *target)
            mode, covariance = find_mode(posterior, posterior.start)
            generator = self.sampling.generator("average", *layout_of(model) or (), *target, key)
            proposal = Proposal.around(mode, 1.5 * covariance)
            found = importance_sample(
                posterior, proposal, self.sampling.draws, generator, _WANTED_SHARE, _ADAPTATIONS
            )
            return found, found.log_integral + posterior.log_constant

        @cache
        def chain(share: float) -> Chain:
            return sample(share, 0, days)[0].chain(self.sampling.generator("chain", key))

        def member(posterior_share: float, weight_share: float) -> Member:
            own = sample(posterior_share, 0, days)[0]
            # Equation 24: the training half is never censored.
            whole, evidence = sample(weight_share, split if weight_share < 1 else 0, days)
            training, offset = sample(1.0, 0, split) if split else (whole, 0.0)
            worst = min(found.effective_draws for found in (own, whole, training))
            return Member(evidence - offset, worst, chain(posterior_share))

        return [member(*pair) for pair in pairs]


def build(words: Words, given: Given, defaults: Defaults) -> Model:
    share = 0.2 if words["ending"] else 1.0
    options = given.read(_Options, posterior_share=share, weight_share=share)
    law, mean = compiled_law(options.errors), given.read(MeanOptions).mean
    family = Averaging(
        tuple(Specification(Gjr(*lags), law, mean) for lags in options.members),
        read_linear_prior(given),
        read_sampling(given, defaults, 0, 10_000),
        options.posterior_share,
        options.weight_share,
        options.evidence,
    )
    return Model(family, read_schedule(given, defaults))
