"""The invariant distribution of an infinite horizon, and whether it and its moments exist."""

import warnings
from dataclasses import replace

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.simulate.transitions import Crowd, Matrix, Motion
from lifefolio.solver.curves import BONDS, CASH, COST, STOCKS
from lifefolio.solver.policies import ENTERED, NEWCOMER

_BATCH = 20  # periods between two tests of convergence
_MOST_PERIODS = 20_000
_ROUGH, _TOLERANCE = 1e-5, 1e-8  # on the change in a batch
_SHARPENING = 6  # periods in which the grid picks up the atoms that descend from zero wealth
_LONG_WAIT = 1_000


def invariant(motion: Motion) -> tuple[Crowd, int]:
    """Return the limit from the model's start, and how many of its first two moments exist."""
    moments = _finite_moments(motion)
    coarse, branch = replace(motion, fine=False), motion.first_branch
    crowd = coarse.start(branch)
    stages = _chain(coarse, crowd)
    if branch == NEWCOMER and _can_enter(motion, 0.0):
        # Savings rise with cash, so all can enter and in the end all do, however long it takes.
        _warn_of_slow_entry(crowd, stages)
        crowd, branch = coarse.start(ENTERED), ENTERED
    guide = _settle(motion, crowd, stages, moments, _ROUGH)[0]
    if branch == NEWCOMER:  # who enters is decided on the way, so that needs a fine grid too
        early = _average(crowd.masses, stages, 2 * _BATCH)
        guide = Crowd(guide.points, (guide.masses + early) / 2)
    for _ in range(_SHARPENING if branch == ENTERED else 1):
        guide = motion.step(guide, 0)[0]
    crowd = guide if branch == ENTERED else motion.start(branch, guide.points)
    crowd, change = _settle(motion, crowd, _chain(motion, guide), moments, _TOLERANCE)
    if change > _TOLERANCE:
        _warn(
            f"The distribution has not settled after {_MOST_PERIODS:,} periods: it still moves by "
            f"{change:.1g} in {_BATCH}. Lower preferences.discount_factor, or add a [lifecycle] "
            "table."
        )
    return crowd, moments


def _chain(motion: Motion, crowd: Crowd) -> list[Matrix]:
    """Return the stages of a period that starts and ends on the points of `crowd`."""
    return [stage.tocsr() for stage in motion.step(crowd, 0, crowd.points)[1]]


def _advance(masses: Floats, stages: list[Matrix]) -> Floats:
    for stage in stages:
        masses = stage @ masses
    return masses


def _average(masses: Floats, stages: list[Matrix], periods: int) -> Floats:
    total = np.zeros(len(masses))
    for _ in range(periods):
        total, masses = total + masses, _advance(masses, stages)
    return total / periods


def _settle(
    motion: Motion, crowd: Crowd, stages: list[Matrix], moments: int, tolerance: float
) -> tuple[Crowd, float]:
    """Repeat eq. 67 until the masses and the moments stop moving. Return the last change too.

    Solving eq. 68 instead would leave rounding errors in the far tail, which swamp the variance.
    """
    weights = (
        1 + np.abs(np.concatenate(crowd.points)) / motion.solution.calendar.levels.max()
    ) ** moments
    masses, change = crowd.masses, np.inf
    for _ in range(_MOST_PERIODS // _BATCH):
        last = masses
        for _ in range(_BATCH):
            masses = 0.1 * masses + 0.9 * _advance(masses, stages)  # the lag damps any cycle
        masses[masses < 1e-100] = 0.0  # subnormal numbers are slow
        moved = np.abs(masses - last)
        change = max(moved.sum(), (moved * weights).sum() / (masses * weights).sum())
        if change <= tolerance:
            break
    return Crowd(crowd.points, masses / masses.sum()), float(change)


def _finite_moments(motion: Motion) -> int:
    """Return 0, 1 or 2, from the factor A by which a rich household's cash grows in a period.

    A limit exists if E[log A] < 0, and has a k-th moment if E[A^k] < 1 (Kesten 1973).
    """
    richest = float(motion.wealth.max())
    if motion.first_branch == NEWCOMER and not _can_enter(motion, richest):
        highest = _best_luck(motion, NEWCOMER, richest)
    else:
        if motion.first_branch == NEWCOMER:
            entries = _entry_thresholds(motion)
            richest = max(richest, entries[np.isfinite(entries)].max())
        highest = _best_luck(motion, ENTERED, richest)
    if np.isfinite(highest).all():
        return 2
    factors, chances = _growth_of_the_rich(motion)
    drift = np.einsum("s,sogt,sog->", motion.periods.first_chances, chances, np.log(factors))
    beta = motion.solution.model.preferences.discount_factor
    if drift >= 0:
        raise InputError(
            "This model has no invariant distribution: the cash of the rich outgrows their income "
            f"by {100 * drift:.2g}% a period, for ever. Lower preferences.discount_factor "
            f"({beta:g}), or add a [lifecycle] table."
        )
    for order, name in enumerate(("mean", "variance")):
        powers = np.einsum("sogt,sog->st", chances, factors ** (order + 1))
        if np.abs(np.linalg.eigvals(powers)).max() >= 1:
            lost = "Means and sds" if order == 0 else "The sds"
            _warn(
                f"The invariant distribution has so heavy a tail that cash has no finite {name}. "
                f"{lost} of amounts are given as infinity; quantiles and participation stand. A "
                f"preferences.discount_factor lower than {beta:g} would thin the tail.",
                depth=5,
            )
            return order
    return 2


def _growth_of_the_rich(motion: Motion) -> tuple[Floats, Floats]:
    """Return A by state, return node and growth node, and its chances with the next state."""
    periods, factors = motion.periods, []
    for state in range(motion.solution.states):
        rise = np.diff(motion.curve(0, ENTERED * motion.solution.states + state)[:, -2:])
        factors.append(
            motion.payoffs(state, rise[STOCKS], rise[BONDS]) / rise[CASH] / periods.growth[0]
        )
    chances = periods.return_chances[:, None] * periods.growth_chances[0]
    moves = periods.transitions[0].swapaxes(0, 1)[:, :, None]
    return np.maximum(factors, 1e-300), chances[..., None] * moves


def _entry_thresholds(motion: Motion) -> Floats:
    """Return the least cash at which a newcomer pays, by state."""
    states = motion.solution.states
    curves = [motion.curve(0, NEWCOMER * states + state) for state in range(states)]
    return np.array([curve[CASH, curve[COST] > 0].min(initial=np.inf) for curve in curves])


def _can_enter(motion: Motion, wealth: float) -> bool:
    """Whether any run of luck takes a newcomer from `wealth` into the stock market."""
    return bool((_best_luck(motion, NEWCOMER, wealth) > _entry_thresholds(motion)).any())


def _best_luck(motion: Motion, branch: int, wealth: float) -> Floats:
    """Return the most cash that `wealth` can lead to, by state. It may be infinite.

    This follows the policy itself, because splitting mass on a grid reaches a little too far.
    """
    periods, states = motion.periods, motion.solution.states
    income = periods.incomes[0][:, periods.income_chances[0] > 0].max(axis=1)
    growth = periods.growth[0][..., None]
    lines = []
    for state in range(states):
        curve = motion.curve(0, branch * states + state)
        later = motion.payoffs(state, curve[STOCKS], curve[BONDS])[:, None] / growth
        lines.append((curve[CASH], np.maximum.accumulate(later.max(axis=(0, 1)))))
    highest: Floats = wealth + income
    for _ in range(_MOST_PERIODS):
        best = [np.interp(highest[state], *lines[state], right=np.inf) for state in range(states)]
        reached = np.where(periods.transitions[0].any(axis=0).T, best, -np.inf).max(axis=1) + income
        if (reached <= highest + 1e-10 * np.abs(highest)).all():
            return highest
        highest = np.maximum(highest, reached)
    return np.full(states, np.inf)


def _warn_of_slow_entry(crowd: Crowd, stages: list[Matrix]) -> None:
    entered = sum(len(points) for points in crowd.points[: len(crowd.points) // 2])
    masses = crowd.masses
    for _ in range(_LONG_WAIT):
        masses = _advance(masses, stages)
        if masses[:entered].sum() > 0.99:
            return
    _warn(
        "In the limit everybody has paid costs.entry, but the limit is far off: about "
        f"{masses[:entered].sum():.0%} have after {_LONG_WAIT:,} periods. For a nearer date, use "
        "simulate_panel or add a [lifecycle] table.",
        depth=5,
    )


def _warn(message: str, depth: int = 4) -> None:
    warnings.warn(message, LifefolioWarning, stacklevel=depth)
