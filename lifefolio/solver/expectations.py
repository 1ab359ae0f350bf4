"""The expectation over income, in two stages that each end on the grid.

Integrating one shock at a time takes 2n evaluations for each grid point in place of n².
"""

import numpy as np

from lifefolio.calibrations.periods import Periods
from lifefolio.core.arrays import Floats
from lifefolio.core.compiled import integer, routine
from lifefolio.core.vector_math import power_mean
from lifefolio.solver.splines import TINY, WIDTH, fit, look_up
from lifefolio.solver.taste import Taste


@routine
def integrate_transitory(
    arrival: Floats, policy: Floats, incomes: Floats, chances: Floats, grid: Floats, gamma: float
) -> None:
    """Fill `arrival`, the spline over wealth before income, from the `policy`'s over cash."""
    count = 0
    for chance in chances:
        count += chance > 0.0
    found, weights = np.empty((3, count, len(grid))), np.empty(count)
    cash, row = np.empty(len(grid)), integer(0)
    for node in range(len(chances)):
        if chances[node] > 0.0:
            income = incomes[node]
            for i in range(len(grid)):
                cash[i] = grid[i] + income
            look_up(policy, cash, 1.0, found, row)
            weights[row] = chances[node]
            row += 1
    _fit_expectation(arrival, grid, found, weights, gamma)


@routine
def integrate_permanent(
    arrivals: Floats, periods: Periods, taste: Taste, period: int, state: int, grid: Floats
) -> Floats:
    """Return the prospects: splines over next period's wealth in this period's units.

    They take in the permanent shock, the chain and death. There is one for each return node if the
    return is correlated with income, and a single one otherwise.
    """
    moves, death, gamma = (
        periods.transitions[period, state],
        taste.death[period],
        taste.risk_aversion,
    )
    markets, nodes = periods.growth.shape[1:]
    if periods.growth_chances[period, :, 0].min() == 1.0:  # no permanent shock in this period
        markets = 1
    prospects, wealth = np.empty((markets, len(grid), WIDTH)), np.empty(len(grid))
    for market in range(markets):
        chances = periods.growth_chances[period, market]
        count = 1 if death > 0.0 else 0
        for move in moves:
            for chance in chances:
                count += (1.0 - death) * move * chance > 0.0
        found, weights, row = np.empty((3, count, len(grid))), np.empty(count), integer(0)
        for target in range(len(moves)):
            for node in range(nodes):
                weight = (1.0 - death) * moves[target] * chances[node]
                if weight > 0.0:
                    growth = periods.growth[period, market, node]
                    for i in range(len(grid)):
                        wealth[i] = grid[i] * (1.0 / growth)
                    look_up(arrivals[target], wealth, growth, found, row)
                    weights[row] = weight
                    row += 1
        if death > 0.0:
            per_wealth = taste.bequest ** (1.0 / gamma - 1.0)
            for i in range(len(grid)):
                found[0, row, i] = grid[i] / taste.bequest + TINY
                found[1, row, i] = grid[i] * per_wealth + TINY
            weights[row] = death
        _fit_expectation(prospects[market], grid, found, weights, gamma)
    return prospects


@routine
def _fit_expectation(
    spline: Floats, grid: Floats, found: Floats, weights: Floats, gamma: float
) -> None:
    values = power_mean(found[0], weights, 1.0 - gamma)
    fit(spline, grid, values, power_mean(found[1], weights, -gamma), gamma)
