"""The kernel of the Metropolis-Hastings step. It compares densities, and so takes no logs."""

import math
from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import kernel, leaf
from lifefolio.estimation.earnings.sieve.factors import CHANCE, NORMAL, SIEVE

_LEAST = 1e-50  # of a density, so that a product of six does not vanish


class Posterior(NamedTuple):
    """All factors' densities in one list, and those that each site enters."""

    factor: Integers  # by density
    own: Integers
    given: Integers
    base: Floats
    powers: Floats  # [density, power, parameter]
    shapes: Integers  # [factor, (kind, knots, parameters, powers)]
    ranks: Floats  # [factor, knot]
    numbers: Floats  # [factor, (low scale, high scale, correlation, is logit, sign)]
    starts: Integers  # by site, into `entries`
    entries: Integers


@kernel
def walk(
    posterior: Posterior,
    bounds: Integers,
    eta: Floats,
    steps: Floats,
    sweeps: int,
    seed: int,
    accepted: Floats,
) -> None:
    """Move `eta` site by site, for the households whose sites lie between successive `bounds`."""
    factor, own, given, base, powers, shapes, ranks, numbers, starts, entries = posterior
    parameters, densities = np.empty((len(own), 2, powers.shape[2])), np.empty((len(own), 2))
    current = np.zeros(len(own), np.int64)  # which of a density's two sets of parameters holds
    for household in range(len(bounds) - 1):
        first, stop = bounds[household], bounds[household + 1]
        state = _mixed(np.uint64(seed) + np.uint64(first) * np.uint64(0xD1342543DE82EF95))
        for sweep in range(-1, sweeps):  # the first pass only evaluates where the chain stands
            for site in range(first, stop):
                state += np.uint64(0x9E3779B97F4A7C15)
                bits, old = _mixed(state), eta[site]
                move = (np.float64(bits >> np.uint64(32)) + 0.5) * 2.0**-31 - 1.0
                eta[site] = old + steps[site] * move if sweep >= 0 else old
                before, after = 1.0, 1.0
                for entry in range(starts[site], starts[site + 1]):
                    at = entries[entry]
                    which, side = factor[at], current[at]
                    if given[at] == site or sweep < 0:
                        side = 1 - side if sweep >= 0 else side
                        _evaluate(parameters, at, side, powers, shapes, which, eta[given[at]])
                    outcome = base[at] + (numbers[which, 4] * eta[own[at]] if own[at] >= 0 else 0.0)
                    found = _density(parameters, at, side, outcome, shapes, ranks, numbers, which)
                    densities[at, 1] = found if found > _LEAST else _LEAST
                    before, after = before * densities[at, 0], after * densities[at, 1]
                chance = (np.float64(bits & np.uint64(0xFFFFFFFF)) + 0.5) * 2.0**-32
                if sweep < 0 or chance * before < after:
                    accepted[site] += sweep >= 0
                    for entry in range(starts[site], starts[site + 1]):
                        at = entries[entry]
                        densities[at, 0] = densities[at, 1]
                        current[at] ^= given[at] == site and sweep >= 0
                else:
                    eta[site] = old


@leaf
def _mixed(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@leaf
def _evaluate(
    out: Floats, at: int, side: int, powers: Floats, shapes: Integers, which: int, eta: float
) -> None:
    """Evaluate a density's polynomials, and sort its knots. Constant ones do not read `eta`."""
    top, row = np.uint64(shapes[which, 3] - 1), out[at, side]
    own = powers[at]
    for column in range(np.uint64(shapes[which, 2])):
        value, power = own[top, column], top
        while power > 0:
            power -= np.uint64(1)
            value = value * eta + own[power, column]
        row[column] = value
    for knot in range(1, shapes[which, 1]):
        value, place = row[knot], knot
        while place > 0 and row[place - 1] > value:
            row[place], place = row[place - 1], place - 1
            row[place] = value


@leaf
def _density(
    parameters: Floats,
    at: int,
    side: int,
    outcome: float,
    shapes: Integers,
    ranks: Floats,
    numbers: Floats,
    which: int,
) -> float:
    row, kind, knots = parameters[at, side], shapes[which, 0], shapes[which, 1]
    if kind == NORMAL:
        return math.exp(-0.5 * ((outcome - row[0]) / numbers[which, 0]) ** 2)
    is_logit = numbers[which, 3] > 0.0
    if kind == CHANCE:
        return 1.0 / (1.0 + math.exp(-row[0])) if is_logit else _normal_cdf(row[0])
    below = 0
    for knot in range(np.uint64(knots)):
        below += row[knot] < outcome
    if below == 0:
        rank = ranks[which, 0] * math.exp((outcome - row[0]) / numbers[which, 0])
        density = rank / numbers[which, 0]
    elif below == knots:
        rest = math.exp((row[knots - 1] - outcome) / numbers[which, 1])
        rest *= 1.0 - ranks[which, knots - 1]
        rank, density = 1.0 - rest, rest / numbers[which, 1]
    else:
        density = (ranks[which, below] - ranks[which, below - 1]) / (row[below] - row[below - 1])
        rank = ranks[which, below - 1] + density * (outcome - row[below - 1])
    if kind == SIEVE:
        return float(density)
    rho, index = numbers[which, 2], row[knots]
    index = _normal_quantile(1.0 / (1.0 + math.exp(-index))) if is_logit else index
    shifted = (index - rho * _normal_quantile(rank)) / math.sqrt(1.0 - rho * rho)  # eq. E16
    return float(density * _normal_cdf(shifted))


@leaf
def _normal_cdf(value: float) -> float:
    return 0.5 * math.erfc(-value * math.sqrt(0.5))


@leaf
def _normal_quantile(rank: float) -> float:
    """Abramowitz and Stegun's 26.2.23, and then a step of Halley's method."""
    tail = max(min(rank, 1.0 - rank), 1e-16)
    root = math.sqrt(-2.0 * math.log(tail))
    point = (2.515517 + root * (0.802853 + root * 0.010328)) / (
        1.0 + root * (1.432788 + root * (0.189269 + root * 0.001308))
    ) - root
    gap = (_normal_cdf(point) - tail) * math.sqrt(2.0 * math.pi) * math.exp(point * point / 2.0)
    point -= gap / (1.0 + point * gap / 2.0)
    return point if rank < 0.5 else -point
