"""The expectation over income, in two stages that each end on the grid.

Integrating one shock at a time takes 2n evaluations for each grid point in place of n². With
`by_value`, the splines are fitted to values alone, and marginal values play no part.
"""

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.compiled import integer, leaf, routine
from lifefolio.core.vector_math import power_mean
from lifefolio.solver.problem import Problem
from lifefolio.solver.splines import TINY, WIDTH, fit, look_up


@routine
def integrate_transitory(
    arrival: Floats, policy: Floats, problem: Problem, period: int, state: int, by_value: bool
) -> None:
    """Fill `arrival`, the spline over wealth before income, from the `policy`'s over cash."""
    grid, chances = problem.grid, problem.periods.income_chances[period]
    count = _possible(chances, 1.0)
    found, weights = np.empty((3, count, len(grid))), np.empty(count)
    cash, row = np.empty(len(grid)), integer(0)
    for node, income in enumerate(problem.periods.incomes[period, state]):
        if chances[node] > 0.0:
            for i in range(len(grid)):
                cash[i] = grid[i] + income
            look_up(policy, cash, 1.0, found, row)
            weights[row] = chances[node]
            row += 1
    _fit_expectation(arrival, grid, found, weights, problem.taste.risk_aversion, by_value)


@routine
def integrate_permanent(
    arrivals: Floats, problem: Problem, period: int, state: int, by_value: bool
) -> Floats:
    """Return the prospects: splines over next period's wealth in this period's units.

    They take in the permanent shock, the chain and death. There is one for each return node if the
    return is correlated with income, and a single one otherwise.
    """
    periods, taste, grid, _ = problem
    moves, death = periods.transitions[period, state], taste.death[period]
    growths, chances = periods.growth[period], periods.growth_chances[period]
    markets = 1 if chances[0, 0] == chances[-1, 0] == 1.0 else len(growths)  # no shock, or one
    prospects, wealth = np.empty((markets, len(grid), WIDTH)), np.empty(len(grid))
    for market in range(markets):
        count = 1 if death > 0.0 else 0
        for move in moves:
            count += _possible(chances[market], (1.0 - death) * move)
        found, weights, row = np.empty((3, count, len(grid))), np.empty(count), integer(0)
        for target in range(len(moves)):
            for node, growth in enumerate(growths[market]):
                weight = (1.0 - death) * moves[target] * chances[market, node]
                if weight > 0.0:
                    for i in range(len(grid)):
                        wealth[i] = grid[i] * (1.0 / growth)
                    look_up(arrivals[target], wealth, growth, found, row)
                    weights[row] = weight
                    row += 1
        if death > 0.0:
            per_wealth = taste.bequest ** (1.0 / taste.risk_aversion - 1.0)
            for i in range(len(grid)):
                found[0, row, i] = grid[i] / taste.bequest + TINY
                found[1, row, i] = grid[i] * per_wealth + TINY
            weights[row] = death
        _fit_expectation(prospects[market], grid, found, weights, taste.risk_aversion, by_value)
    return prospects


@leaf
def _possible(chances: Floats, factor: float) -> int:
    count = 0
    for chance in chances:
        count += factor * chance > 0.0
    return count


@routine
def _fit_expectation(
    spline: Floats, grid: Floats, found: Floats, weights: Floats, gamma: float, by_value: bool
) -> None:
    values = power_mean(found[0], weights, 1.0 - gamma)
    marginals = values if by_value else power_mean(found[1], weights, -gamma)
    fit(spline, grid, values, marginals, gamma, by_value)
