"""Whether simulated lives follow the distribution that the solver's own shocks and budget imply.

The two are computed apart: the panel in money and household by household, and the distribution in
the solver's units and stage by stage. Here both use the solver's nodes, so only sampling and the
distribution's grid should part them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lifefolio.analysis.visits import Lives
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.simulate.distribution import Points, law_of_motion, policy_points
from lifefolio.simulate.panel import simulate_panel
from lifefolio.simulate.shocks import checked_wealth
from lifefolio.simulate.transitions import LawOfMotion
from lifefolio.solver.curves import CASH, CONSUMPTION, STOCKS
from lifefolio.solver.solution import Solution

MEASURES = ("cash", "consumption", "stocks", "participation")

_MOST_PERIODS = 30  # of an infinite horizon, whose periods are all alike
_FEWEST_LIVES = 100  # a type with fewer would show little
_TAIL = 0.01  # amounts are winsorised by this much on each side, which bounds them
_LOG_ODDS = 18.0  # by chance alone, a mean passes its limit less than once in e^18 / 2 times
_GRID_ERROR = 0.002  # what the distribution's fine grid may add, in the units of a gap


class Gap(NamedTuple):
    """How far a panel's mean is from the distribution's, and how far chance could take it.

    For an amount both are over mean cash, and for participation they are shares of households.
    """

    size: float
    limit: float


def panel_gaps(solution: Solution, lives: Lives) -> dict[str, Gap]:
    """Return for each of `MEASURES` the gap that comes nearest its limit, over ages and types."""
    wealth = checked_wealth(lives.initial_wealth)
    periods = lives.periods and min(lives.periods, _MOST_PERIODS)
    length = (periods or 0) if solution.ages is None else len(solution.ages)
    panel = simulate_panel(
        solution,
        lives.households,
        lives.seed,
        periods=periods,
        shocks="nodes",
        initial_wealth=wealth,
        deaths=False,
    )

    def by_life(column: str) -> Floats:
        return panel[column].to_numpy().reshape(-1, length)

    unit = by_life("permanent_income") if solution.model.income.kind == "permanent" else 1.0
    simulated = np.array([by_life(name) / unit for name in MEASURES[:-1]])
    types = by_life("type")[:, 0] if solution.model.types else np.zeros(len(simulated[0]), int)
    counts, gaps = np.bincount(types), []
    if counts.max() < _FEWEST_LIVES:
        raise InputError(f"That needs {_FEWEST_LIVES} lives of one type.")
    for number in np.flatnonzero(counts >= _FEWEST_LIVES).tolist():
        own, drawn = solution.for_type(number), simulated[:, types == number]
        # A coarse histogram is quicker, but its own error can pass the limits beside a threshold.
        found = _gaps_by_age(law_of_motion(own, wealth, fine=False), drawn)
        if any(gap.size > gap.limit for at_one_age in found for gap in at_one_age):
            found = _gaps_by_age(law_of_motion(own, wealth), drawn)
        gaps += found
    return {
        name: max(each, key=lambda gap: gap.size / gap.limit)
        for name, each in zip(MEASURES, zip(*gaps, strict=True), strict=True)
    }


def _gaps_by_age(motion: LawOfMotion, simulated: Floats) -> list[list[Gap]]:
    """Return the gaps of one type's lives, which are by [amount, household, period]."""
    gaps = []
    for lived, histogram in enumerate(motion.path(simulated.shape[2])):
        points = policy_points(motion, histogram, min(lived, motion.household.periods - 1))
        gaps.append(list(_gaps_at_one_age(points, simulated[:, :, lived])))
    return gaps


def _gaps_at_one_age(points: Points, simulated: Floats) -> Iterator[Gap]:
    """Compare simulated cash, consumption and stocks, by [amount, household], with `points`."""
    masses = points.masses
    scale = max(float(np.abs(points.fields[CASH]) @ masses), 1e-300)
    for exact, drawn in zip(points.fields[[CASH, CONSUMPTION, STOCKS]], simulated, strict=True):
        low, high = np.quantile(exact, [_TAIL, 1 - _TAIL], weights=masses, method="inverted_cdf")
        yield _gap(exact.clip(low, high) / scale, masses, drawn.clip(low, high) / scale)
    yield _gap(1.0 * (points.fields[STOCKS] > 0), masses, 1.0 * (simulated[-1] > 0), reach=1.0)


def _gap(exact: Floats, masses: Floats, drawn: Floats, reach: float | None = None) -> Gap:
    """Bound the error of a mean of independent draws, by Bernstein's inequality.

    `reach` is the most by which a draw can differ from the mean. The bound holds for any number of
    draws, however skewed, where a normal approximation would not.
    """
    mean, count = float(exact @ masses), len(drawn)
    reach = float(np.abs(exact - mean).max()) if reach is None else reach
    variance = float((exact - mean) ** 2 @ masses)
    sampling = np.sqrt(2 * variance * _LOG_ODDS / count) + 2 * reach * _LOG_ODDS / (3 * count)
    return Gap(abs(float(drawn.mean()) - mean), float(sampling) + _GRID_ERROR)
