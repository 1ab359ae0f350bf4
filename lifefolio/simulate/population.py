"""From a solution to the distribution of households, without simulation."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats, finite_numbers, read_only
from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.simulate.long_run import invariant
from lifefolio.simulate.summaries import Distribution, Points
from lifefolio.simulate.transitions import Crowd, Motion
from lifefolio.solver.curves import BONDS, CASH, FIELD_NAMES, STOCKS
from lifefolio.solver.policies import ENTERED, interpolate
from lifefolio.solver.solution import Solution

_NEGLIGIBLE = 1e-24  # a mass that adds nothing to a variance, even near the top of the grid


def distribution(
    solution: Solution, *, initial_wealth: ArrayLike = 0.0, type: int | None = None
) -> Distribution:
    """Return the distribution at each age, or the invariant one of an infinite horizon.

    Shocks are the solver's own nodes, and returns are independent across households.

    Args:
        solution: A solution from `solve`.
        initial_wealth: Money held at the first age: a number, or a sample of equal weights.
        type: One type of a mixed population. The default is all, each by its living members.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"distribution takes a solution from solve, not {solution!r:.60}.")
    wealth = finite_numbers("initial_wealth", initial_wealth, least=0)
    if len(wealth) == 0:
        raise InputError("initial_wealth is empty. Give a number, or a sample of numbers.")
    if wealth.max() > 1e100:
        raise InputError(f"initial_wealth holds {wealth.max():g}, but must be at most 1e100.")
    if type is not None or not solution.model.types:
        return _of_one_type(solution.for_type(type or 0), wealth)
    present = np.flatnonzero(solution.model.type_shares).tolist()
    parts = [_of_one_type(solution.for_type(number), wealth) for number in present]
    return _mixture(parts, _living_shares(solution.model)[present])


def _living_shares(model: Model) -> Floats:
    """Return each type's share of the living, by type and age."""
    shares = np.array(model.type_shares)[:, None]
    lives = [kind.lifecycle for kind in model.kinds() if kind.lifecycle is not None]
    if not lives:
        return shares
    alive = shares * [np.cumprod(np.append(1, life.survival_by_age[:-1])) for life in lives]
    alive = np.where(alive.any(axis=0), alive, shares)  # ages that nobody reaches
    return np.asarray(alive / alive.sum(axis=0))


def _mixture(parts: list[Distribution], shares: Floats) -> Distribution:
    points = []
    for period, weights in enumerate(shares.T):
        crowds = [part.points[period] for part in parts]
        masses = [crowd.masses * weight for crowd, weight in zip(crowds, weights, strict=True)]
        fields = np.hstack([crowd.fields for crowd in crowds])
        points.append(Points(read_only(fields), read_only(np.concatenate(masses))))
    without_mean = frozenset().union(*(part.without_mean for part in parts))
    without_variance = frozenset().union(*(part.without_variance for part in parts))
    return Distribution(parts[0].ages, tuple(points), without_mean, without_variance)


def _of_one_type(solution: Solution, wealth: Floats) -> Distribution:
    motion, ages = Motion(solution, wealth / solution.calendar.first_unit), solution.ages
    motion.require_memory()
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
    held = [FIELD_NAMES[field] for field in (STOCKS, BONDS) if richest[field] != 0]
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
                stacklevel=4,
            )
            return
