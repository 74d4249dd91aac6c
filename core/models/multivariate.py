"""Multivariate filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper 1999).

Every figure is read from one set of scenarios, which `portfolios/scenarios.py` makes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.errors import InputError
from tailcast.core.forecasting.horizon import horizon_settings
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Windows
from tailcast.core.laws.empirical import SmoothedRanks
from tailcast.core.laws.measures import risk_measures
from tailcast.core.method import Described
from tailcast.core.models.learned.family import Learned
from tailcast.core.models.model import Defaults, Model, Words, read_growing_schedule, read_horizons
from tailcast.core.models.options import Given
from tailcast.core.models.protocol import Estimates, Family, Prediction, Request
from tailcast.core.portfolios.holding import Holding
from tailcast.core.portfolios.parts import further_details
from tailcast.core.portfolios.scenarios import SCENARIO_DAYS, scenarios

# VaR and expectiles rest on too few days for steady shares, and take those of this tail.
_USUAL_TAIL = 0.975
# The laws of this many positions and origins are measured at once.
_LAWS_AT_ONCE = 2000


def _tail_of(target: Target) -> float:
    return target.level if target.measure == "es" else _USUAL_TAIL


def share_key(target: Target, market: str) -> str:
    """The name, among a forecast's details, of the market's share of the target."""
    is_own = _tail_of(target) != _USUAL_TAIL
    return f"share@{target.level!r}:{market}" if is_own else f"share:{market}"


def ratio_key(name: str, target: Target) -> str:
    return f"{name}:{target.measure}:{target.level!r}"


def _by_market(rows: Floats, owners: Integers) -> Floats:
    """Sum the rows by market.

    A foreign market's row and its rate's are one position. The markets come in their order.
    """
    order = np.argsort(owners, kind="stable")
    return np.add.reduceat(rows[order], np.flatnonzero(np.diff(owners[order], prepend=-1)))


@dataclass(frozen=True)
class MultivariateSimulation(Family):
    """Its details hold each position's share, and for each target two ratios to its own figure:
    that of the sum of the positions' figures, and that of the day before's positions.
    """

    horizons: tuple[int, ...] = ()
    holding: Holding | None = field(default=None, compare=False)
    offset: int = 0  # of the losses that it is given, among the holding's days

    name, version = "MultivariateSimulation", 2
    needs_book = counts_tail_days = True

    def settings(self) -> Described:
        return {"volatility": Learned().described(), **horizon_settings(self.horizons)}

    def for_book(self, holding: Holding, first: int) -> Self:
        return replace(self, holding=holding, offset=first)

    def estimate(self, losses: Floats, windows: Windows) -> Estimates:
        if self.holding is None:
            raise InputError(
                "mfhs forecasts a portfolio from its markets. Use tailcast.portfolio_risk, or a "
                "[portfolios.NAME] section in a workspace."
            )
        return Estimates.fixed(len(windows))

    def predict(
        self, losses: Floats, windows: Windows, estimates: Estimates, request: Request
    ) -> Prediction:
        assert self.holding is not None
        count, size = len(windows), max(1, _LAWS_AT_ONCE // self.holding.rows.size)
        samples = np.full((count, windows.longest), np.inf)
        parts = [
            self._explained(self.holding, windows[rows], request.targets, samples[rows])
            for rows in (slice(first, first + size) for first in range(0, count, size))
        ]
        details = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        law = SmoothedRanks(samples, windows.seen - windows.first)
        return Prediction(
            np.zeros(count), np.ones(count), law, details.pop("volatility"), details=details
        )

    def _explained(
        self, holding: Holding, windows: Windows, targets: Sequence[Target], samples: Floats
    ) -> dict[str, Floats]:
        """Writes the scenarios into `samples`, and returns the details."""
        held = np.unique(owners := holding.moves.owners[holding.rows])
        tails, further = {_USUAL_TAIL, *map(_tail_of, targets)}, []
        shares = {level: np.empty((held.size, len(windows))) for level in sorted(tails)}
        # For each origin: the book, the day before's book, and then each position.
        table = np.full((len(windows), 2 + held.size, samples.shape[1]), np.inf)
        volatility = np.empty(len(windows))
        for row, (first, _, seen) in enumerate(windows):
            days = slice(first + self.offset, seen + self.offset)
            found = before = scenarios(holding, days)
            if days.stop - 1 == holding.day and (holding.before != holding.weights).any():
                before = scenarios(replace(holding, weights=holding.before, parts={}), days)
            table[row, :2, : seen - first] = found.losses, before.losses
            table[row, 2:, : seen - first] = _by_market(found.parts, owners)
            volatility[row] = np.sqrt(np.mean(found.losses**2))
            slopes = {
                level: found.slopes(SmoothedRanks.tail(found.losses, level)) for level in tails
            }
            for level, own in slopes.items():
                own /= np.sum(holding.row_weights * own) or np.inf
                shares[level][:, row] = _by_market(holding.row_weights * own, owners)
            by_target = {
                each: slopes[_tail_of(each)] for each in targets if each.measure != "expectile"
            }
            if by_target and (self.horizons or holding.parts):
                further.append(
                    dict(further_details(holding, days, found, by_target, self.horizons))
                )
        samples[:] = table[:, 0]
        counts = np.repeat(windows.seen - windows.first, table.shape[1])
        law = SmoothedRanks(table.reshape(counts.size, -1), counts)
        figures = risk_measures(law, targets).reshape(*table.shape[:2], -1)
        whole = np.where(figures[:, 0] != 0, figures[:, 0], np.nan)
        others = {"untraded": figures[:, 1], "undiversified": figures[:, 2:].cumsum(axis=1)[:, -1]}
        details = {"volatility": volatility}
        details |= {
            key: np.array([row[key] for row in further]) for each in further[:1] for key in each
        }
        for name, values in others.items():
            details |= dict(
                zip((ratio_key(name, each) for each in targets), (values / whole).T, strict=True)
            )
        for level, own in shares.items():
            for market, share in zip(held, own, strict=True):
                if holding.weights[market]:
                    details[share_key(Target("es", level), holding.markets[market])] = share
        return details


def build(words: Words, given: Given, defaults: Defaults) -> Model:
    family = MultivariateSimulation(read_horizons(given, defaults.horizons))
    return Model(family, read_growing_schedule(given, defaults, SCENARIO_DAYS))
