"""Metropolis-Hastings chains that move within and between the parts of a mixture of t laws.

A step draws the part that owns the chain's point, and standardises the point by it. It mixes that
with fresh noise (a preconditioned Crank-Nicolson step), and maps the result back through the same
part or, in a hop, through any part. Each such move leaves the mixture unchanged, so one rule
accepts them all: the ratio of posterior to mixture, at the new point over the old.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.compiled.compiler import scalar
from tailcast.core.compiled.lane_math import exp, filled, log
from tailcast.core.compiled.lanes import NARROW, lane_rows, load_narrow, store
from tailcast.core.estimation.sampling.chain import Chain
from tailcast.core.estimation.sampling.mode import Density
from tailcast.core.estimation.sampling.proposal import DEGREES, Proposal

# The share of fresh noise in a step within one part. A hop is all noise.
_REACHES = (0.15, 0.7)
_DONE, _ACCEPTED, _POWER = range(3)
_LUCK, _OWNER, _RADIUS, _REACH, _TARGET = range(5)


class Hops(NamedTuple):
    """This holds a run in progress.

    Columns are chains, or for the long arrays steps times chains.
    """

    proposal: Floats  # the kernel evaluates these...
    proposed: Floats  # ...into row 0 of this
    current: Floats
    log_weights: Floats  # of posterior over mixture, at `current`
    offered: Floats  # each part's density at `proposal`, and then their sum
    held: Floats  # the same at `current`
    centres: Floats
    roots: Floats
    inverses: Floats
    constants: Floats
    noise: Floats  # each step, then replaced by the state after that step
    dice: Floats
    scratch: Floats
    numbers: Floats


class HoppingPosterior(Density, Protocol):
    def hop(self, hops: Hops) -> None:
        """Run the hops.

        In one kernel: `while hop(hops)`, evaluate `hops.proposal` into `hops.proposed`.
        """


@scalar
def _mixture(hops: Hops) -> None:
    parts, size = hops.centres.shape
    total = zero = filled(load_narrow(hops.proposal, 0, 0), 0.0)
    for part in range(parts):
        for row in range(size):
            store(
                hops.scratch, row, 0, load_narrow(hops.proposal, row, 0) - hops.centres[part, row]
            )
        distance = zero
        for row in range(size):
            standard = zero
            for column in range(row + 1):
                standard += hops.inverses[part, row, column] * load_narrow(hops.scratch, column, 0)
            distance += standard * standard
        density = exp(hops.constants[part] - 0.5 * (DEGREES + size) * log(1.0 + distance / DEGREES))
        store(hops.offered, part, 0, density)
        total += density
    store(hops.offered, parts, 0, total)


@scalar
def _settle(hops: Hops, chain: int, at: int) -> None:
    parts, size = hops.centres.shape
    log_weight = hops.numbers[_POWER] * hops.proposed[0, chain] - math.log(
        hops.offered[parts, chain]
    )
    if at < 0 or log_weight + hops.dice[_LUCK, at] > hops.log_weights[chain]:
        hops.numbers[_ACCEPTED] += at >= 0
        hops.log_weights[chain] = log_weight
        for row in range(size):
            hops.current[row, chain] = hops.proposal[row, chain]
        for part in range(parts + 1):
            hops.held[part, chain] = hops.offered[part, chain]
    for row in range(size if at >= 0 else 0):
        hops.noise[row, at] = hops.current[row, chain]


@scalar
def _propose(hops: Hops, chain: int, at: int) -> None:
    parts, size = hops.centres.shape
    part, left = 0, hops.dice[_OWNER, at] * hops.held[parts, chain] - hops.held[0, chain]
    while left > 0 and part < parts - 1:
        part += 1
        left -= hops.held[part, chain]
    distance = 0.0
    for row in range(size):
        standard = 0.0
        for column in range(row + 1):
            gap = hops.current[column, chain] - hops.centres[part, column]
            standard += hops.inverses[part, row, column] * gap
        hops.scratch[row, 0] = standard
        distance += standard * standard
    # A t law is a normal one of random scale, and this draws that scale given the point.
    reach, scale = hops.dice[_REACH, at], math.sqrt((DEGREES + distance) / hops.dice[_RADIUS, at])
    kept = math.sqrt(1.0 - reach * reach)
    part = int(hops.dice[_TARGET, at]) if hops.dice[_TARGET, at] >= 0 else part
    for row in range(size):
        hops.scratch[row, 0] = kept * hops.scratch[row, 0] + reach * scale * hops.noise[row, at]
        value = hops.centres[part, row]
        for column in range(row + 1):
            value += hops.roots[part, row, column] * hops.scratch[column, 0]
        hops.proposal[row, chain] = value


@scalar
def hop(hops: Hops) -> bool:
    """Settle the last proposals and make the next; False when the run is over.

    The first proposals are the starts, which are taken as they are.
    """
    first = int(hops.numbers[_DONE]) * NARROW
    hops.numbers[_DONE] += 1
    if first < 0:
        return True
    _mixture(hops)
    for chain in range(NARROW):
        _settle(hops, chain, first - NARROW + chain)
    if first == hops.dice.shape[1]:
        return False
    for chain in range(NARROW):
        _propose(hops, chain, first + chain)
    return True


def run_chains(
    posterior: HoppingPosterior,
    mixture: Proposal,
    starts: Floats,
    iterations: int,
    hop_share: float,
    power: float,
    generator: np.random.Generator,
) -> Chain:
    """Run a chain from each column of `starts`, on the posterior to this `power`."""
    size, parts = len(starts), len(mixture.shares)
    count = max(2, round(iterations / NARROW)) * NARROW
    hopping = generator.random(count) < hop_share
    targets = mixture.choose_parts(generator, count)
    dice = np.array(
        [
            generator.standard_exponential(count),
            generator.random(count),
            generator.chisquare(DEGREES + size, count),
            np.where(hopping, 1.0, generator.uniform(*_REACHES, count)),
            np.where(hopping, targets, -1),
        ]
    )
    hops = Hops(
        lane_rows(size, NARROW),
        lane_rows(4, NARROW),
        np.empty((size, NARROW)),
        np.empty(NARROW),
        lane_rows(parts + 1, NARROW),
        np.empty((parts + 1, NARROW)),
        np.array(mixture.centres),
        np.array(mixture.roots),
        np.array(mixture.inverses, order="C"),
        np.array(mixture.log_constants),
        generator.standard_normal((size, count)),
        dice,
        lane_rows(size, NARROW),
        np.array([-1.0, 0.0, power]),
    )
    hops.proposal[:] = starts
    posterior.hop(hops)
    order = np.arange(count).reshape(-1, NARROW).T.copy()
    return Chain(hops.noise, order, float(hops.numbers[_ACCEPTED] / count))
