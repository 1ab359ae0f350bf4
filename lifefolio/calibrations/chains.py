"""The predictable part of income, which is its age profile and its Markov chain.

The chains for an AR(1) are those of Haliassos and Michaelides (1999, section 3.1.2). They serve
the factor that predicts returns as well.
"""

import math
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lifefolio.calibrations import markov
from lifefolio.calibrations.tables import Income, Lifecycle, Numerics
from lifefolio.core.arrays import Floats, read_only
from lifefolio.core.errors import InputError


class Chain(NamedTuple):
    """A chain, lowest state first, and its distribution at the start."""

    levels: Floats
    transitions: Floats
    first_probabilities: Floats


@lru_cache(maxsize=64)
def unit_chain(method: str, states: int, persistence: float) -> Chain:
    """Return the chain of an AR(1) with mean 0 whose innovation has an sd of 1."""
    if states == 1:  # quantecon refuses a single state
        return Chain(*map(read_only, (np.zeros(1), np.ones((1, 1)), np.ones(1))))
    if method == "rouwenhorst":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it announces its argument order on every call
            chain = _quantecon().markov.rouwenhorst(n=states, rho=persistence, sigma=1.0)
        levels, transitions = chain.state_values, chain.P
        probabilities = np.array(
            [math.comb(states - 1, k) / 2 ** (states - 1) for k in range(states)]
        )
    else:
        build = {"tauchen": _tauchen, "tauchen-hussey": _tauchen_hussey}.get(method, _equiprobable)
        levels, transitions = build(states, persistence)
        probabilities = _stationary(transitions)
    return Chain(
        *(read_only(np.array(part, float)) for part in (levels, transitions, probabilities))
    )


def rouwenhorst_by_age(
    states: int, persistence: float, sd: float, initial_sd: float, ages: int
) -> Chain:
    """Return an AR(1)'s chain with the exact variance and autocovariance at each age.

    Each age has Rouwenhorst's grid for its own sd, and each step his matrix for the correlation
    between its two ages. The states' probabilities are then the same at all ages.
    """
    sds = np.full(ages, float(initial_sd))
    transitions = np.empty((ages - 1, states, states))
    for age in range(1, ages):
        sds[age] = math.hypot(persistence * sds[age - 1], sd)
        stay = (1 + (persistence * sds[age - 1] / sds[age] if sds[age] else 0.0)) / 2
        # A state counts the coins that show heads. Each stays as it is with probability `stay`.
        kept = _binomials(states, stay)
        transitions[age - 1] = [np.convolve(kept[up], kept[-1 - up][::-1]) for up in range(states)]
    grid = math.sqrt(states - 1) * np.linspace(-1, 1, states)
    return Chain(np.outer(sds, grid), transitions, _binomials(states, 0.5)[-1])


def _binomials(count: int, probability: float) -> list[Floats]:
    """Return the binomial distributions of 0 to `count` − 1 trials."""
    rows = [np.ones(1)]
    for _ in range(count - 1):
        rows.append(np.convolve(rows[-1], [1 - probability, probability]))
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
    transitions = np.exp(logs - logs.max(axis=1, keepdims=True))
    return levels, transitions / transitions.sum(axis=1, keepdims=True)


def _equiprobable(states: int, persistence: float) -> tuple[Floats, Floats]:
    """The means of equally likely intervals (eq. 31), and the transitions (eq. 32)."""
    from scipy.special import ndtr, ndtri

    sd = math.sqrt(1 - persistence**2)
    edges = ndtri(np.arange(states + 1) / states)
    # Integrate over this period's rank within its interval; the substitution tames the two ends.
    points, weights = np.polynomial.legendre.leggauss(200)
    ranks, weights = (np.sin(points * np.pi / 2) + 1) / 2, weights * np.cos(points * np.pi / 2)
    now = ndtri((np.arange(states)[:, None] + ranks) / states)
    transitions = np.diff(weights @ ndtr((edges - persistence * now[..., None]) / sd))
    return interval_means(states) / sd, transitions / transitions.sum(axis=1, keepdims=True)


def interval_means(count: int) -> Floats:
    """Return the standard normal's mean in each of `count` equally likely intervals (eq. 31)."""
    from statistics import NormalDist

    normal = NormalDist()
    densities = [normal.pdf(normal.inv_cdf(edge / count)) for edge in range(1, count)]
    return np.asarray(-count * np.diff([0.0, *densities, 0.0]))


def _stationary(transitions: Floats) -> Floats:
    if not np.diagonal(transitions, 1).all() and (np.diagonal(transitions) == 1).any():
        raise InputError(
            "numerics.chain: at this persistence the states are too far apart ever to be left. Use "
            'more states, or "rouwenhorst".'
        )
    probabilities: Floats = _quantecon().gth_solve(transitions)
    return probabilities


def given_return(
    transitions: Floats, normals: Floats, probabilities: Floats, correlation: float
) -> Floats:
    """Return the transitions given each node of a standard normal, by a Gaussian copula.

    They are then scaled so that averaging over the nodes gives back `transitions`.
    """
    from scipy.special import ndtr, ndtri

    edges = ndtri(np.cumsum(transitions, axis=1)[:, :-1].clip(0, 1))
    spread = max(math.sqrt(1 - correlation**2), 0.05)
    below = ndtr((edges - correlation * normals[:, None, None]) / spread)
    given: Floats = np.diff(below, prepend=0, append=1).clip(1e-300)
    for _ in range(500):
        given *= transitions / np.tensordot(probabilities, given, 1).clip(1e-300)
        given /= given.sum(axis=2, keepdims=True)
    return np.where(given < 1e-13, 0.0, given)


def _quantecon() -> Any:
    from lifefolio.core.kernels.compiled import import_with_kernels  # Numba is slow to import

    return import_with_kernels("quantecon")


def log_profile(lifecycle: Lifecycle | None, income: Income) -> Floats:
    """Return the log of the profile at each age. It freezes at the last working age."""
    periods = 1 if lifecycle is None else lifecycle.periods
    working = 1 if lifecycle is None else max(lifecycle.working_periods, 1)
    steps = np.minimum(np.arange(periods), working - 1)
    if income.profile is not None:
        return np.log(income.profile)[steps]
    if income.log_profile is not None:
        ages = np.zeros(1) if lifecycle is None else lifecycle.ages[steps].astype(float)
        return np.asarray(np.polyval(income.log_profile[::-1], ages), dtype=float)
    return steps * math.log(income.growth or 1.0)


def income_chain(lifecycle: Lifecycle | None, income: Income, numerics: Numerics) -> Chain:
    """Return the levels of exp(η) in each period, and the transitions on leaving it.

    The chain freezes at the last working age. Permanent income has a single state.
    """
    periods = 1 if lifecycle is None else lifecycle.periods
    working = 1 if lifecycle is None else max(lifecycle.working_periods, 1)
    if income.kind == "permanent":
        return Chain(np.ones((periods, 1)), np.ones((periods, 1, 1)), np.ones(1))
    logs, given, first = _given_chain(income, numerics, working)
    states, steps = len(first), 1 if lifecycle is None else working - 1
    transitions = np.tile(np.eye(states), (periods, 1, 1))
    transitions[:steps] = given
    probabilities = np.tile(first, (working, 1))
    if income.kind == "markov":  # the other kinds have the same distribution at every age
        for period in range(1, working):
            probabilities[period] = probabilities[period - 1] @ transitions[period - 1]
        if lifecycle is None:
            probabilities[0] = _long_run(first, transitions[0])
    levels = centred(income, np.broadcast_to(logs, probabilities.shape), probabilities)
    return Chain(levels[np.minimum(np.arange(periods), working - 1)], transitions, first)


def centred(income: Income, logs: Floats, probabilities: Floats) -> Floats:
    """Return the levels of a discrete shock, with each row centred as the model asks."""
    if income.centering == "log" and income.kind == "markov":  # the others' logs are symmetric
        logs = logs - (probabilities * logs).sum(axis=-1, keepdims=True)
    levels: Floats = np.exp(logs)
    if income.centering == "level":
        levels = levels / (probabilities * levels).sum(axis=-1, keepdims=True)
    return levels


def _given_chain(income: Income, numerics: Numerics, working: int) -> Chain:
    """Return the chain of η. Levels and transitions have an axis of ages if they need one."""
    if income.kind == "markov":
        keys = ("values", "transitions", "first_probabilities")
        logs, transitions, first = (markov.by_age(key, getattr(income, key)) for key in keys)
        return Chain(logs, transitions, first[0])
    persistence, sd = income.persistence or 0.0, income.persistent_sd or 0.0
    if income.initial_sd is not None:
        return rouwenhorst_by_age(income.chain_states, persistence, sd, income.initial_sd, working)
    chain = unit_chain(numerics.chain, income.chain_states, persistence)
    return chain._replace(levels=sd * chain.levels)


def _long_run(first: Floats, transitions: Floats) -> Floats:
    """Return where a chain spends its time, even if it cycles or has states never left."""
    lazy = (transitions + np.eye(len(first))) / 2
    for _ in range(50):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    return first @ lazy
