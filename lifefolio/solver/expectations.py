"""The expectation over income, in two stages that each end on the grid.

Integrating one shock at a time takes 2n evaluations for each grid point in place of n². With
`by_value`, the splines are fitted to values alone, and marginal values play no part.
"""

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import integer, leaf, routine
from lifefolio.core.kernels.vector_math import power_mean
from lifefolio.solver.problem import Problem
from lifefolio.solver.splines import TINY, WIDTH, fit, look_up, straighten


@routine
def integrate_transitory(
    arrivals: Floats, policy: Floats, problem: Problem, period: int, state: int, by_value: bool
) -> None:
    """Fill the state's arrivals, the splines over wealth before income, from the `policy`'s.

    There is one for each market. Ranked outcomes cannot be integrated in stages, so with rank
    weighting the one arrival is the value over cash itself.
    """
    periods, floors, grid = problem.periods, problem.floors, problem.grid
    is_ranked, markets = problem.taste.rank != 1.0, len(arrivals) // floors.cash.shape[1]
    origin, cash = floors.arrival[period, state] - floors.cash[period, state], np.empty(len(grid))
    if problem.is_linear:
        straighten(policy)
    for market in range(markets):
        chances = periods.income_chances[period, market]
        count = 1 if is_ranked else _possible(chances, 1.0)
        found, weights, row = np.empty((3, count, len(grid))), np.empty(count), integer(0)
        for node, income in enumerate(periods.incomes[period, state, market]):
            if chances[node] > 0.0 and row < count:
                shift = 0.0 if is_ranked or origin + income < 0.0 else origin + income
                for i in range(len(grid)):
                    cash[i] = grid[i] + shift
                look_up(policy, cash, 1.0, found, row)
                weights[row] = chances[node]
                row += 1
        _fit_expectation(arrivals[state * markets + market], found, weights, problem, by_value)


@routine
def integrate_permanent(
    arrivals: Floats, problem: Problem, period: int, state: int, by_value: bool
) -> Floats:
    """Return the prospects: splines over next period's wealth in this period's units.

    They take in the permanent shock, the chain and death. There is one for each return node if the
    return is correlated with any other shock, and a single one otherwise.
    """
    periods, chances = problem.periods, problem.periods.growth_chances[period]
    if problem.taste.rank != 1.0:
        return arrivals
    later = period + 1 if period + 1 < len(periods.incomes) else period
    is_joint = periods.transitions.shape[1] > 1
    for odds in (chances, periods.income_chances[later]):
        is_joint |= len(odds) > 1 and not odds[0, 0] == odds[-1, 0] == 1.0  # else there is no shock
    prospects = np.empty((len(periods.return_chances) if is_joint else 1, len(problem.grid), WIDTH))
    for market in range(len(prospects)):
        found, weights = _outcomes(arrivals, problem, (period, later), state, market)
        _fit_expectation(prospects[market], found, weights, problem, by_value)
    return prospects


@routine
def _outcomes(
    arrivals: Floats, problem: Problem, step: tuple[int, int], state: int, market: int
) -> tuple[Floats, Floats]:
    """Return v and q on the grid for each next state and growth, and for death, with weights."""
    periods, taste, grid, (period, later) = problem.periods, problem.taste, problem.grid, step
    moves = periods.transitions[period, market % periods.transitions.shape[1], state]
    growths = periods.growth[period, market % periods.growth.shape[1]]
    chances = periods.growth_chances[period, market % periods.growth.shape[1]]
    death, floor, each = (
        taste.death[period],
        problem.floors.wealth[period, state],
        len(arrivals) // len(moves),
    )
    count, wealth = 1 if death > 0.0 else 0, np.empty(len(grid))
    for move in moves:
        count += _possible(chances, (1.0 - death) * move)
    found, weights, row = np.empty((3, count, len(grid))), np.empty(count), integer(0)
    for target in range(len(moves)):
        for node, growth in enumerate(growths):
            weight = (1.0 - death) * moves[target] * chances[node]
            if weight > 0.0:
                shift = floor / growth - problem.floors.arrival[later, target]
                shift = shift if shift > 0.0 else 0.0
                for i in range(len(grid)):
                    wealth[i] = grid[i] * (1.0 / growth) + shift
                look_up(arrivals[target * each + market % each], wealth, growth, found, row)
                weights[row] = weight
                row += 1
    if death > 0.0:
        per_wealth = taste.bequest ** (1.0 / taste.risk_aversion - 1.0)
        for i in range(len(grid)):
            found[0, row, i] = (grid[i] + floor) / taste.bequest + TINY
            found[1, row, i] = (grid[i] + floor) * per_wealth + TINY
        weights[row] = death
    return found, weights


@leaf
def _possible(chances: Floats, factor: float) -> int:
    count = 0
    for chance in chances:
        count += factor * chance > 0.0
    return count


@routine
def _fit_expectation(
    spline: Floats, found: Floats, weights: Floats, problem: Problem, by_value: bool
) -> None:
    gamma = problem.taste.risk_aversion
    values = power_mean(found[0], weights, 1.0 - gamma)
    marginals = values if by_value else power_mean(found[1], weights, -gamma)
    fit(spline, problem.grid, values, marginals, gamma, by_value)
    if problem.is_linear:
        straighten(spline)
