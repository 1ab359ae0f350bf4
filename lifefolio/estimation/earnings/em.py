"""Stochastic EM: draw η from its posterior, fit the parameters to that draw, and repeat.

The draws are by Metropolis-Hastings. The posterior is a product of densities, each of which reads η
at no more than two sites of one household. The sampler moves one site at a time, and evaluates only
the few densities that read it. Households are independent, and so threads share them out.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import NoSolutionError
from lifefolio.core.jobs.progress import Meter
from lifefolio.core.jobs.threads import thread_count, thread_map
from lifefolio.core.kernels.compiled import kernel, leaf
from lifefolio.estimation.earnings.panel import Waves
from lifefolio.estimation.earnings.sieve import Sieve

Parameters = TypeVar("Parameters")

TARGET_ACCEPTANCE = 0.3
NORMAL, SIEVE, BINARY, SELECTED = range(4)

_MAX_DRIFT = 2.5  # sds of an iteration's noise; a straight line drifts 3.5 between its halves
_LEAST_ITERATIONS = 20
_NO_SITE = -1
_LEAST_DENSITY = 1e-50  # so that a product of six does not vanish, and the walk needs no logs
_FAMILY = np.dtype(
    [(name, np.int64) for name in ("kind", "knots", "parameters", "degree", "is_logit")]
    + [(name, float) for name in ("sign", "sd", "rho", "low_scale", "high_scale")],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Factor:
    """Densities of one kind, each of the outcome `base + sign·η[own]` given `η[given]`.

    `parameters(η[given])` has a row for each density, and is a polynomial of this `degree`:

    - NORMAL: the mean, beside `sd`.
    - SIEVE: the quantiles at the knots of `sieve`.
    - BINARY: the index of a probit or logit, whose probability takes the density's place.
    - SELECTED: the quantiles and then the index. The density is that of participating and of the
      outcome, under a Gaussian copula with `rho` (Gálvez 2023, eq. E17).
    """

    kind: int
    parameters: Callable[[float], Floats]
    degree: int = 0
    _: KW_ONLY
    own: Integers | int = _NO_SITE
    given: Integers | int = _NO_SITE
    base: Floats | float = 0.0
    sign: float = 1.0
    sd: float = 1.0
    sieve: Sieve | None = None
    rho: float = 0.0
    is_logit: bool = False

    def polynomials(self) -> Floats:
        """Return the coefficients [density, power, parameter], by interpolating `parameters`."""
        points = np.polynomial.chebyshev.chebpts1(self.degree + 1)
        values = np.atleast_3d(np.array([self.parameters(eta) for eta in points.tolist()], float))
        inverse = np.linalg.inv(np.vander(points, increasing=True))
        return np.asarray(np.tensordot(inverse, values, 1).swapaxes(0, 1))


def run_em(
    title: str,
    start: Parameters,
    sampler: "Sampler",
    factors: Callable[[Parameters], Sequence[Factor]],
    m_step: Callable[[Floats, Parameters], Parameters],
    *,
    length: int,
    sweeps: int,
) -> tuple[list[Parameters], Floats]:
    """Return the parameters and the rate of acceptance in each of `length` iterations."""
    path, rates, meter = [start], [], Meter(title)
    meter.open()
    try:
        meter.begin("", length)
        for _ in range(length):
            eta = sampler.draw(factors(path[-1]), sweeps)
            path.append(m_step(eta, path[-1]))
            rates.append(sampler.acceptance)
            meter.advance(computed=True)
    finally:
        meter.close()
    return path[1:], np.array(rates)


def convergence(chains: pd.DataFrame) -> tuple[bool, str]:
    """Return whether no chain, a column by iteration, still drifts, and the evidence in words."""
    if len(chains) < _LEAST_ITERATIONS:
        return False, f"{len(chains)} iterations are too few to tell whether the chains settled."
    half = chains.iloc[len(chains) // 2 :]
    early, late = half.iloc[: len(half) // 2], half.iloc[len(half) // 2 :]
    noise = ((early.var() + late.var()) / 2) ** 0.5
    drifts = ((late.mean() - early.mean()).abs() / noise.where(noise > 1e-12)).fillna(0.0)
    evidence = (
        f"between the last two quarters {drifts.idxmax()} moves most, by {drifts.max():.1f} times "
        f"its sd within them, and the limit is {_MAX_DRIFT:g}."
    )
    if drifts.max() <= _MAX_DRIFT:
        return True, f"The chains settled: {evidence}"
    return False, f"The chains did not settle: {evidence} Use more iterations."


class Sampler:
    """A chain of η by site. Its draws do not depend on the number of threads."""

    def __init__(self, waves: Waves, eta: Floats, generator: np.random.Generator) -> None:
        self.eta, self.acceptance = np.array(eta, float), TARGET_ACCEPTANCE
        self.steps = np.full(len(waves), self.eta.std())
        self._generator = generator
        self._bounds = np.append(np.flatnonzero(waves.is_first), len(waves))
        # Ends and gaps have fewer neighbours, and so take steps of their own.
        self._groups = np.where(waves.observed, waves.is_first + 2 * waves.is_last, 4)

    def draw(self, factors: Sequence[Factor], sweeps: int) -> Floats:
        """Return η after `sweeps` passes over every site, and tune the steps for the next draw."""
        posterior = _Posterior.of(factors, len(self.eta))
        if not np.isfinite(posterior.polynomials).all():
            raise NoSolutionError("The stochastic EM broke down. Use lower degrees or more rows.")
        count, _, width = posterior.polynomials.shape
        accepted, (current, proposed) = np.zeros(len(self.eta)), np.empty((2, count))
        parameters, slot = np.empty((count, 2, width)), np.zeros(count, np.int64)
        chain = _Chain(self.eta, self.steps, accepted, current, proposed, parameters, slot)
        seed = int(self._generator.integers(2**63))
        cuts = np.linspace(0, len(self._bounds) - 1, thread_count() + 1).astype(int)
        parts = [self._bounds[first : last + 1] for first, last in pairwise(cuts)]
        thread_map(lambda bounds: _walk(posterior, chain, bounds, sweeps, seed), parts)
        self.acceptance = float(accepted.mean() / sweeps)
        rates = np.bincount(self._groups, accepted) / np.bincount(self._groups).clip(1) / sweeps
        # For a normal target the rate is about 2Φ(−c·step).
        scales = ndtri(TARGET_ACCEPTANCE / 2) / ndtri(rates.clip(0.02, 0.8) / 2)
        self.steps *= scales[self._groups]
        return self.eta.copy()


class _Posterior(NamedTuple):
    """The densities of all factors in one list."""

    factor: Integers  # [density], as are the next three
    own: Integers
    given: Integers
    base: Floats
    polynomials: Floats  # [density, power, parameter]
    families: NDArray[Any]  # [factor], records of _FAMILY
    ranks: Floats  # [factor, knot]
    readers: Integers  # the densities that read a site are readers[starts[site]:starts[site + 1]]
    starts: Integers

    @classmethod
    def of(cls, factors: Sequence[Factor], sites: int) -> "_Posterior":
        blocks = [each.polynomials() for each in factors]
        factor = np.repeat(np.arange(len(factors)), [len(block) for block in blocks])
        polynomials = np.zeros((len(factor), *np.max([b.shape[1:] for b in blocks], axis=0)))
        own, given = np.empty((2, len(factor)), np.int64)
        base, ranks = np.empty(len(factor)), np.zeros((len(factors), polynomials.shape[2]))
        families = np.zeros(len(factors), _FAMILY)
        for number, (each, block) in enumerate(zip(factors, blocks, strict=True)):
            rows, family = slice(*np.searchsorted(factor, [number, number + 1])), families[number]
            own[rows], given[rows], base[rows] = each.own, each.given, each.base
            polynomials[rows, : each.degree + 1, : block.shape[2]] = block
            family["parameters"] = block.shape[2]
            for name in ("kind", "degree", "is_logit", "sign", "sd", "rho"):
                family[name] = getattr(each, name)
            if (sieve := each.sieve) is not None:
                family["knots"], ranks[number, : len(sieve.ranks)] = len(sieve.ranks), sieve.ranks
                family["low_scale"], family["high_scale"] = sieve.low_scale, sieve.high_scale
        read = np.concatenate([own, given])
        order = np.argsort(read, kind="stable")
        starts = np.searchsorted(read[order], np.arange(sites + 1))
        return cls(factor, own, given, base, polynomials, families, ranks, order % len(own), starts)


class _Chain(NamedTuple):
    """Where the walk stands, and what it keeps so as not to compute it again."""

    eta: Floats  # [site], as are the next two
    steps: Floats  # the largest move
    accepted: Floats  # the number of moves made
    current: Floats  # [density], its value at `eta`
    proposed: Floats  # [density], its value at the last proposal
    parameters: Floats  # [density, slot, parameter], the current ones and a proposal's
    slot: Integers  # [density], which of the two is current


@kernel
def _walk(posterior: _Posterior, chain: _Chain, bounds: Integers, sweeps: int, seed: int) -> None:
    """Move `chain.eta` for the households whose sites lie between successive `bounds`."""
    for household in range(len(bounds) - 1):
        first, stop = bounds[household], bounds[household + 1]
        _start_household(posterior, chain, first, stop)
        _sweep_household(posterior, chain, first, stop, sweeps, seed)


@leaf
def _start_household(posterior: _Posterior, chain: _Chain, first: int, stop: int) -> None:
    """Evaluate every density that reads one of these sites, at the current η."""
    for reader in range(posterior.starts[first], posterior.starts[stop]):
        density = posterior.readers[reader]
        factor, own = posterior.factor[density], posterior.own[density]
        family, parameters = posterior.families[factor], chain.parameters[density, 0]
        given = chain.eta[posterior.given[density]]  # without a site, the polynomial is constant
        _set_parameters(parameters, family, posterior.polynomials[density], given)
        outcome = posterior.base[density]
        if own != _NO_SITE:
            outcome += family["sign"] * chain.eta[own]
        chain.current[density] = _density(family, posterior.ranks[factor], parameters, outcome)


@leaf
def _sweep_household(
    posterior: _Posterior, chain: _Chain, first: int, stop: int, sweeps: int, seed: int
) -> None:
    """Propose η + step·U(−1, 1) at each site in turn, and accept with min(1, p(new)/p(old))."""
    eta, readers, starts = chain.eta, posterior.readers, posterior.starts
    stream = _mix(np.uint64(seed) + np.uint64(first) * np.uint64(0xD1342543DE82EF95))
    draws = stop - first  # seeded results depend on where in its stream a household starts
    for _ in range(sweeps):
        for site in range(first, stop):
            draws += 1
            move, threshold = _two_uniforms(stream, draws)
            old = eta[site]
            eta[site] = old + chain.steps[site] * (2.0 * move - 1.0)
            before, after = 1.0, 1.0
            for reader in range(starts[site], starts[site + 1]):
                density = readers[reader]
                factor, own = posterior.factor[density], posterior.own[density]
                family, slot = posterior.families[factor], chain.slot[density]
                if posterior.given[density] == site:  # its parameters move, in the spare slot
                    row = chain.parameters[density, 1 - slot]
                    _set_parameters(row, family, posterior.polynomials[density], eta[site])
                else:
                    row = chain.parameters[density, slot]
                outcome = posterior.base[density]
                if own != _NO_SITE:
                    outcome += family["sign"] * eta[own]
                chain.proposed[density] = _density(family, posterior.ranks[factor], row, outcome)
                before *= chain.current[density]
                after *= chain.proposed[density]
            if threshold * before < after:
                chain.accepted[site] += 1
                for reader in range(starts[site], starts[site + 1]):
                    density = readers[reader]
                    chain.current[density] = chain.proposed[density]
                    if posterior.given[density] == site:
                        chain.slot[density] = 1 - chain.slot[density]
            else:
                eta[site] = old


@leaf
def _set_parameters(parameters: Floats, family: Any, polynomials: Floats, eta: float) -> None:
    """Evaluate `polynomials` [power, parameter] at `eta`, and sort the quantiles among them."""
    # Horner's rule. Unsigned indices spare Numba's check for negative ones.
    degree = np.uint64(family["degree"])
    for column in range(np.uint64(family["parameters"])):
        value, power = polynomials[degree, column], degree
        while power > 0:
            power -= np.uint64(1)
            value = value * eta + polynomials[power, column]
        parameters[column] = value
    for knot in range(1, family["knots"]):  # an insertion sort, since quantiles seldom cross
        value, position = parameters[knot], knot
        while position > 0 and parameters[position - 1] > value:
            parameters[position], parameters[position - 1] = parameters[position - 1], value
            position -= 1


@leaf
def _density(family: Any, ranks: Floats, parameters: Floats, outcome: float) -> float:
    """Return one density of a `Factor`, up to a constant."""
    if family["kind"] == NORMAL:
        density = math.exp(-0.5 * ((outcome - parameters[0]) / family["sd"]) ** 2)
    elif family["kind"] == BINARY:
        density = _logistic(parameters[0]) if family["is_logit"] else _normal_cdf(parameters[0])
    else:
        density, rank = _sieve_density_and_rank(family, ranks, parameters, outcome)
        if family["kind"] == SELECTED:  # times Pr(participates | rank), eq. E16
            rho, index = family["rho"], parameters[family["knots"]]
            score = _normal_quantile(_logistic(index)) if family["is_logit"] else index
            shifted = (score - rho * _normal_quantile(rank)) / math.sqrt(1.0 - rho * rho)
            density *= _normal_cdf(shifted)
    return density if density > _LEAST_DENSITY else _LEAST_DENSITY


@leaf
def _sieve_density_and_rank(
    family: Any, ranks: Floats, quantiles: Floats, outcome: float
) -> tuple[float, float]:
    """The density is constant between two knots, and exponential in each tail."""
    knots, below = family["knots"], 0
    for knot in range(np.uint64(knots)):
        below += quantiles[knot] < outcome
    if below == 0:
        tail = ranks[0] * math.exp((outcome - quantiles[0]) / family["low_scale"])
        return tail / family["low_scale"], tail
    left = below - 1
    if below == knots:
        tail = (1.0 - ranks[left]) * math.exp((quantiles[left] - outcome) / family["high_scale"])
        return tail / family["high_scale"], 1.0 - tail
    density = (ranks[below] - ranks[left]) / (quantiles[below] - quantiles[left])
    return density, ranks[left] + density * (outcome - quantiles[left])


@leaf
def _two_uniforms(stream: np.uint64, number: int) -> tuple[float, float]:
    """Return the two halves of a SplitMix64 stream's draw of this `number`, each in (0, 1)."""
    bits = _mix(stream + np.uint64(number) * np.uint64(0x9E3779B97F4A7C15))
    high, low = np.float64(bits >> np.uint64(32)), np.float64(bits & np.uint64(0xFFFFFFFF))
    return (high + 0.5) * 2.0**-32, (low + 0.5) * 2.0**-32


@leaf
def _mix(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@leaf
def _logistic(value: float) -> float:
    return 1.0 / (1.0 + math.exp(-value))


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
