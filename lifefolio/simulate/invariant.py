"""The invariant distribution of an infinite horizon, and whether it and its moments exist."""

from dataclasses import replace

import numpy as np

from lifefolio.calibrations.budget import ENTERED, NEWCOMER, cash_on_hand
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.simulate.transitions import Histogram, LawOfMotion, Matrix
from lifefolio.solver.curves import CASH, COST

_BATCH = 20  # periods between two tests of convergence
_MOST_PERIODS = 20_000
_ROUGH, _TOLERANCE = 1e-5, 1e-8  # on the change in a batch
_SHARPENING = 6  # periods in which the grid picks up the atoms that descend from zero wealth
_LONG_WAIT = 1_000


def invariant(motion: LawOfMotion) -> tuple[Histogram, int]:
    """Return the limit from the model's start, and how many of its first two moments exist."""
    moments = _finite_moments(motion)
    coarse, status = replace(motion, fine=False), motion.first_status
    histogram = coarse.start(status)
    stages = _stages(coarse, histogram)
    if status == NEWCOMER and _can_enter(motion, 0.0):
        # Savings rise with cash, so all can enter and in the end all do, however long it takes.
        _warn_of_slow_entry(histogram, stages)
        histogram, status = coarse.start(ENTERED), ENTERED
    guide = _iterate(motion, histogram, stages, moments, _ROUGH)[0]
    if status == NEWCOMER:  # who enters is decided on the way, so that needs a fine grid too
        early = _average(histogram.masses, stages, 2 * _BATCH)
        guide = Histogram(guide.points, (guide.masses + early) / 2)
    for _ in range(_SHARPENING if status == ENTERED else 1):
        guide = motion.step(guide, 0)[0]
    histogram = guide if status == ENTERED else motion.start(status, guide)
    histogram, change = _iterate(motion, histogram, _stages(motion, guide), moments, _TOLERANCE)
    if change > _TOLERANCE:
        warn(
            f"The distribution has not settled after {_MOST_PERIODS:,} periods: it still moves by "
            f"{change:.1g} in {_BATCH}. Lower preferences.discount_factor, or add a [lifecycle] "
            "table."
        )
    return histogram, moments


def _stages(motion: LawOfMotion, histogram: Histogram) -> list[Matrix]:
    """Return the stages of a period that starts and ends on the points of `histogram`."""
    return [stage.tocsr() for stage in motion.step(histogram, 0, histogram)[1]]


def _advance(masses: Floats, stages: list[Matrix]) -> Floats:
    for stage in stages:
        masses = stage @ masses
    return masses


def _average(masses: Floats, stages: list[Matrix], periods: int) -> Floats:
    total = np.zeros(len(masses))
    for _ in range(periods):
        total, masses = total + masses, _advance(masses, stages)
    return total / periods


def _iterate(
    motion: LawOfMotion, histogram: Histogram, stages: list[Matrix], moments: int, tolerance: float
) -> tuple[Histogram, float]:
    """Repeat eq. 67 until the masses and the moments stop moving. Return the last change too.

    Solving eq. 68 instead would leave rounding errors in the far tail, which swamp the variance.
    """
    weights = (1 + np.abs(histogram.amounts()) / motion.income_scale) ** moments
    masses, change = histogram.masses, np.inf
    for _ in range(_MOST_PERIODS // _BATCH):
        last = masses
        for _ in range(_BATCH):
            masses = 0.1 * masses + 0.9 * _advance(masses, stages)  # the lag damps any cycle
        masses[masses < 1e-100] = 0.0  # subnormal numbers are slow
        moved = np.abs(masses - last)
        change = max(moved.sum(), (moved * weights).sum() / (masses * weights).sum())
        if change <= tolerance:
            break
    return Histogram(histogram.points, masses / masses.sum()), float(change)


def _finite_moments(motion: LawOfMotion) -> int:
    """Return 0, 1 or 2, from the factor A by which a rich household's cash grows in a period.

    A limit exists if E[log A] < 0, and has a k-th moment if E[A^k] < 1 (Kesten 1973).
    """
    richest = float(motion.initial_wealth.max())
    if motion.first_status == NEWCOMER and not _can_enter(motion, richest):
        highest = _highest_cash(motion, NEWCOMER, richest)
    else:
        if motion.first_status == NEWCOMER:
            entries = _entry_thresholds(motion)
            richest = max(richest, entries[np.isfinite(entries)].max())
        highest = _highest_cash(motion, ENTERED, richest)
    if np.isfinite(highest).all():
        return 2
    factors, probabilities = _growth_of_the_rich(motion)
    first = motion.household.nodes.first_probabilities
    drift = np.einsum("s,srtg,srtg->", first, probabilities, np.log(factors))
    beta = motion.solution.model.preferences.discount_factor
    if drift >= 0:
        raise InputError(
            "This model has no invariant distribution: the cash of the rich outgrows their income "
            f"by {100 * drift:.2g}% a period, for ever. Lower preferences.discount_factor "
            f"({beta:g}), or add a [lifecycle] table."
        )
    for order, name in enumerate(("mean", "variance")):
        powers = np.einsum("srtg,srtg->st", probabilities, factors ** (order + 1))
        if np.abs(np.linalg.eigvals(powers)).max() >= 1:
            lost = "Means and sds" if order == 0 else "The sds"
            warn(
                f"The invariant distribution has so heavy a tail that cash has no finite {name}. "
                f"{lost} of amounts are given as infinity; quantiles and participation stand. A "
                f"preferences.discount_factor lower than {beta:g} would thin the tail.",
            )
            return order
    return 2


def _growth_of_the_rich(motion: LawOfMotion) -> tuple[Floats, Floats]:
    """Return A and its probability, each by [state, return node, next state, growth node]."""
    nodes, factors = motion.household.nodes, []
    growth, of_growth = (
        each[0].swapaxes(0, 1) for each in (nodes.growth, nodes.growth_probabilities)
    )
    for state in range(motion.solution.states):
        rise = np.diff(motion.curve(0, state, ENTERED)[:, -2:])
        factors.append((motion.wealth_after(0, state, rise) / rise[CASH])[..., None] / growth)
    transitions = nodes.transitions[0].swapaxes(0, 1)[..., None]
    joint = nodes.return_probabilities[0, :, None, None] * of_growth * transitions
    return np.maximum(factors, 1e-300), joint


def _entry_thresholds(motion: LawOfMotion) -> Floats:
    """Return the least cash at which a newcomer pays, by state."""
    curves = [motion.curve(0, state, NEWCOMER) for state in range(motion.solution.states)]
    return np.array([curve[CASH, curve[COST] > 0].min(initial=np.inf) for curve in curves])


def _can_enter(motion: LawOfMotion, wealth: float) -> bool:
    """Whether any run of shocks takes a newcomer from `wealth` into the stock market."""
    return bool((_highest_cash(motion, NEWCOMER, wealth) > _entry_thresholds(motion)).any())


def _highest_cash(motion: LawOfMotion, status: int, wealth: float) -> Floats:
    """Return the most cash that `wealth` can lead to, by state. It may be infinite.

    This follows the policy itself, because splitting mass on a grid reaches a little too far.
    """
    nodes = motion.household.nodes
    states = motion.solution.states
    budget = motion.household.budget_in(0)
    income = np.where(nodes.income_probabilities[0] > 0, nodes.incomes[0], -np.inf).max(axis=(1, 2))
    slowest = nodes.growth[0].min(axis=(0, 2))[:, None]  # by return node
    fastest = nodes.growth[0].max(axis=(0, 2))[:, None]
    lines = []
    for state in range(states):
        curve = motion.curve(0, state, status)
        later = motion.wealth_after(0, state, curve)
        later = np.maximum(later / slowest, later / fastest).max(axis=0)
        lines.append((curve[CASH], np.maximum.accumulate(later)))
    highest: Floats = cash_on_hand(budget, wealth, income, 1.0)
    for _ in range(_MOST_PERIODS):
        best = [np.interp(highest[state], *lines[state], right=np.inf) for state in range(states)]
        carried = np.where(nodes.transitions[0].any(axis=0).T, best, -np.inf).max(axis=1)
        reached = cash_on_hand(budget, carried, income, 1.0)
        if (reached <= highest + 1e-10 * np.abs(highest)).all():
            return highest
        highest = np.maximum(highest, reached)
    return np.full(states, np.inf)


def _warn_of_slow_entry(histogram: Histogram, stages: list[Matrix]) -> None:
    entered = sum(len(points) for group, points, _ in histogram.groups() if group.status == ENTERED)
    masses = histogram.masses
    for _ in range(_LONG_WAIT):
        masses = _advance(masses, stages)
        if masses[:entered].sum() > 0.99:
            return
    warn(
        "In the limit everybody has paid costs.entry, but the limit is far off: about "
        f"{masses[:entered].sum():.0%} have after {_LONG_WAIT:,} periods. For a nearer date, use "
        "simulate_panel or add a [lifecycle] table.",
    )
