"""From a solution to the distribution of households, without simulation."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from lifefolio.core.arrays import finite_numbers, read_only
from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.simulate.long_run import invariant
from lifefolio.simulate.summaries import Distribution, Points
from lifefolio.simulate.transitions import Crowd, Motion
from lifefolio.solver.curves import BONDS, CASH, FIELD_NAMES, STOCKS
from lifefolio.solver.policies import ENTERED, interpolate
from lifefolio.solver.solution import Solution

_NEGLIGIBLE = 1e-24  # a mass that adds nothing to a variance, even near the top of the grid


def distribution(solution: Solution, *, initial_wealth: ArrayLike = 0.0) -> Distribution:
    """Return the distribution at each age, or the invariant one of an infinite horizon.

    Shocks are the solver's own nodes, and returns are independent across households.

    Args:
        solution: A solution from `solve`.
        initial_wealth: Money held at the first age: a number, or a sample of equal weights.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"distribution takes a solution from solve, not {solution!r:.60}.")
    wealth = finite_numbers("initial_wealth", initial_wealth, least=0)
    if len(wealth) == 0:
        raise InputError("initial_wealth is empty. Give a number, or a sample of numbers.")
    if wealth.max() > 1e100:
        raise InputError(f"initial_wealth holds {wealth.max():g}, but must be at most 1e100.")
    motion, ages = Motion(solution, wealth / solution.calendar.first_unit), solution.ages
    if ages is None:
        crowd, moments = invariant(motion)
        ages, points = np.zeros(1, np.int64), [_points(motion, crowd.above(0.0), 0)]
    else:
        crowd, moments = motion.start(motion.first_branch).above(_NEGLIGIBLE), 2
        points = [_points(motion, crowd, 0)]
        for period in range(1, len(ages)):
            crowd = motion.step(crowd, period - 1)[0].above(_NEGLIGIBLE)
            points.append(_points(motion, crowd, period))
    _warn_of_a_cut_tail(points, motion.top, moments)
    heavy = [frozenset() if moments >= order else _unbounded(motion) for order in (1, 2)]
    return Distribution(read_only(ages), tuple(points), *heavy)


def _points(motion: Motion, crowd: Crowd, period: int) -> Points:
    parts = [
        interpolate(motion.curve(period, group)[: BONDS + 1], cash)
        for group, cash, _ in crowd.groups()
    ]
    fields = np.hstack(parts)
    fields[CASH] = np.concatenate(crowd.points)
    return Points(read_only(fields), read_only(crowd.masses / crowd.masses.sum()))


def _unbounded(motion: Motion) -> frozenset[str]:
    """Return the columns that grow in step with the cash of the rich."""
    richest = motion.curve(0, ENTERED)[:, -1]
    held = [FIELD_NAMES[field] for field in (STOCKS, BONDS) if richest[field] > 0]
    return frozenset(["cash", "consumption", "wealth", *held])


def _warn_of_a_cut_tail(points: list[Points], top: float, moments: int) -> None:
    """Warn if the highest moment that exists owes much to the last stretch of the grid."""
    for fields, masses in points:
        terms = masses * fields[CASH] ** moments
        if terms[fields[CASH] > top / 100].sum() > 1e-4 * terms.sum():
            doubtful = ("high quantiles", "means", "sds")[moments]
            warnings.warn(
                f"The tail of cash runs past {top:.0e}, where it is cut, so the {doubtful} of "
                "amounts are too low. A lower preferences.discount_factor would thin the tail.",
                LifefolioWarning,
                stacklevel=3,
            )
            return
