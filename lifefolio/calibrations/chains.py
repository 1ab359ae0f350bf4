"""Markov chains for an AR(1) (Haliassos and Michaelides 1999, section 3.1.2)."""

import math
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats, read_only
from lifefolio.core.errors import InputError
from lifefolio.core.kernels.cache import ensure_cache


class Chain(NamedTuple):
    """A chain, lowest state first, and its distribution at the start."""

    levels: Floats
    transitions: Floats
    first_chances: Floats


@lru_cache(maxsize=64)
def unit_chain(method: str, states: int, persistence: float) -> Chain:
    """Return the chain of an AR(1) with mean 0 whose innovation has an sd of 1."""
    if states == 1:  # quantecon refuses a single state
        return Chain(*map(read_only, (np.zeros(1), np.ones((1, 1)), np.ones(1))))
    if method == "rouwenhorst":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it announces its argument order on every call
            chain = _quantecon().markov.rouwenhorst(n=states, rho=persistence, sigma=1.0)
        levels, moves = chain.state_values, chain.P
        chances = np.array([math.comb(states - 1, k) / 2 ** (states - 1) for k in range(states)])
    else:
        build = {"tauchen": _tauchen, "tauchen-hussey": _tauchen_hussey}.get(method, _equiprobable)
        levels, moves = build(states, persistence)
        chances = _stationary(moves)
    return Chain(*(read_only(np.array(part, float)) for part in (levels, moves, chances)))


def rouwenhorst_by_age(
    states: int, persistence: float, sd: float, initial_sd: float, ages: int
) -> Chain:
    """Return an AR(1)'s chain with the exact variance and autocovariance at each age.

    Each age has Rouwenhorst's grid for its own sd, and each step his matrix for the correlation
    between its two ages. The chances of the states are then the same at all ages.
    """
    sds = np.full(ages, float(initial_sd))
    moves = np.empty((ages - 1, states, states))
    for age in range(1, ages):
        sds[age] = math.hypot(persistence * sds[age - 1], sd)
        stay = (1 + (persistence * sds[age - 1] / sds[age] if sds[age] else 0.0)) / 2
        # A state counts the coins that show heads, and each coin stays as it is with this chance.
        kept = _binomials(states, stay)
        moves[age - 1] = [np.convolve(kept[up], kept[-1 - up][::-1]) for up in range(states)]
    grid = math.sqrt(states - 1) * np.linspace(-1, 1, states)
    return Chain(np.outer(sds, grid), moves, _binomials(states, 0.5)[-1])


def _binomials(count: int, chance: float) -> list[Floats]:
    """Return the binomial distributions of 0 to `count` − 1 trials."""
    rows = [np.ones(1)]
    for _ in range(count - 1):
        rows.append(np.convolve(rows[-1], [1 - chance, chance]))
    return rows


def _tauchen(states: int, persistence: float) -> tuple[Floats, Floats]:
    """Evenly spaced states over three unconditional sds each way."""
    from scipy.special import ndtr

    # Not quantecon's, whose upper tails round to 0 and so spoil the stationary distribution.
    levels = np.linspace(-3, 3, states) / math.sqrt(1 - persistence**2)
    edges = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf] - persistence * levels[:, None]
    return levels, np.where(edges[:, :-1] > 0, -np.diff(ndtr(-edges)), np.diff(ndtr(edges)))


def _tauchen_hussey(states: int, persistence: float) -> tuple[Floats, Floats]:
    """The innovation's Gauss-Hermite nodes, weighted by the conditional over its own density."""
    levels, weights = np.polynomial.hermite_e.hermegauss(states)
    logs = np.log(weights) + persistence * np.outer(levels, levels)
    moves = np.exp(logs - logs.max(axis=1, keepdims=True))
    return levels, moves / moves.sum(axis=1, keepdims=True)


def _equiprobable(states: int, persistence: float) -> tuple[Floats, Floats]:
    """The means of equally likely intervals (eq. 31), and the chances between them (eq. 32)."""
    from scipy.special import ndtr, ndtri

    sd = math.sqrt(1 - persistence**2)
    edges = ndtri(np.arange(states + 1) / states)
    # Integrate over this period's rank within its interval; the substitution tames the two ends.
    points, weights = np.polynomial.legendre.leggauss(200)
    ranks, weights = (np.sin(points * np.pi / 2) + 1) / 2, weights * np.cos(points * np.pi / 2)
    now = ndtri((np.arange(states)[:, None] + ranks) / states)
    moves = np.diff(weights @ ndtr((edges - persistence * now[..., None]) / sd))
    return interval_means(states) / sd, moves / moves.sum(axis=1, keepdims=True)


def interval_means(count: int) -> Floats:
    """Return the standard normal's mean in each of `count` equally likely intervals (eq. 31)."""
    from statistics import NormalDist

    normal = NormalDist()
    densities = [normal.pdf(normal.inv_cdf(edge / count)) for edge in range(1, count)]
    return np.asarray(-count * np.diff([0.0, *densities, 0.0]))


def _stationary(moves: Floats) -> Floats:
    if not np.diagonal(moves, 1).all() and (np.diagonal(moves) == 1).any():
        raise InputError(
            "numerics.chain: at this persistence the states are too far apart ever to be left. Use "
            'more states, or "rouwenhorst".'
        )
    chances: Floats = _quantecon().gth_solve(moves)
    return chances


def given_return(moves: Floats, normals: Floats, chances: Floats, correlation: float) -> Floats:
    """Return the transitions given each node of a standard normal, by a Gaussian copula.

    They are then scaled so that averaging over the nodes gives back `moves`.
    """
    from scipy.special import ndtr, ndtri

    edges = ndtri(np.cumsum(moves, axis=1)[:, :-1].clip(0, 1))
    spread = max(math.sqrt(1 - correlation**2), 0.05)
    below = ndtr((edges - correlation * normals[:, None, None]) / spread)
    given: Floats = np.diff(below, prepend=0, append=1).clip(1e-300)
    for _ in range(500):
        given *= moves / np.tensordot(chances, given, 1).clip(1e-300)
        given /= given.sum(axis=2, keepdims=True)
    return np.where(given < 1e-13, 0.0, given)


def _quantecon() -> Any:
    ensure_cache("quantecon")  # it defines cached kernels as it loads
    import quantecon  # slow to import

    return quantecon
