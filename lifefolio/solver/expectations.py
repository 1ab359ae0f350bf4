"""The expectation over income, in two stages that each end on the grid.

    value over cash  →  value before income  →  end-of-period value
               transitory shock      permanent shock, the chain and death

Integrating one shock at a time takes 2n evaluations for each grid point in place of n². With
`by_value`, the splines are fitted to values alone, and marginal values play no part.
"""

import numpy as np

from lifefolio.calibrations.budget import cash_on_hand
from lifefolio.calibrations.preferences import TINY, Preferences, bequest_marginal, bequest_value
from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import integer, leaf, routine
from lifefolio.core.kernels.vector_math import exp, log, power_mean
from lifefolio.solver.curves import CASH, CONSUMPTION, SLOPE, VALUE
from lifefolio.solver.problem import Period, Problem, bounds_at
from lifefolio.solver.splines import (
    MARGINAL_CUBIC,
    MARGINALS,
    VALUE_CUBIC,
    VALUES,
    WIDTH,
    evaluate,
    fit,
    fit_cubics,
    straighten,
)


@routine
def value_over_cash(curve: Floats, preferences: Preferences) -> Floats:
    """Return the spline of a policy's v and q, where q = w^(−1/γ)·c·(v/c)^((ζ − α)/γ)."""
    count, gamma = curve.shape[1], preferences.risk_aversion
    consumption, values, marginals = curve[CONSUMPTION], curve[VALUE], np.empty(count)
    factor, tilt = exp(-log(preferences.consumption_weight) / gamma), preferences.recursion / gamma
    for i in range(count):
        marginals[i] = factor * consumption[i]
    if tilt != 0.0:
        for i in range(1, count):
            marginals[i] *= exp(tilt * log(values[i] / consumption[i]))
    spline = np.empty((count, WIDTH))
    fit_cubics(spline, VALUE_CUBIC, curve[CASH], values, curve[SLOPE])
    fit_cubics(spline, MARGINAL_CUBIC, curve[CASH], marginals, marginals[:0])
    return spline


@routine
def integrate_transitory(
    value_before_income: Floats, value: Floats, problem: Problem, period: Period, by_value: bool
) -> None:
    """Fill the period's own splines over wealth before income, from its `value` over cash.

    `value_before_income` is by [state, return_node, knot, column]. Ranked outcomes cannot be
    integrated in stages, so with rank weighting its one spline is the value over cash itself.
    """
    nodes, grid, least = problem.household.nodes, problem.grid, period.least
    is_ranked = period.preferences.rank_weighting != 1.0
    origin, cash = least.wealth_before_income - least.cash, np.empty(len(grid))
    if problem.is_linear:
        straighten(value)
    for return_node in range(value_before_income.shape[1]):
        incomes = nodes.incomes[period.number, period.state, return_node]
        probabilities = nodes.income_probabilities[period.number, period.state, return_node]
        count = 1 if is_ranked else _count_possible(probabilities, 1.0)
        outcomes, weights, row = np.empty((3, count, len(grid))), np.empty(count), integer(0)
        for node, income in enumerate(incomes):
            if probabilities[node] > 0.0 and row < count:
                lowest = cash_on_hand(period.budget, origin, income, 1.0)
                lowest = 0.0 if is_ranked or lowest < 0.0 else lowest
                for i in range(len(grid)):
                    cash[i] = grid[i] + lowest
                evaluate(value, cash, 1.0, outcomes, row)
                weights[row] = probabilities[node]
                row += 1
        spline = value_before_income[period.state, return_node]
        _fit_expectation(spline, outcomes, weights, problem, period, by_value)


@routine
def integrate_permanent(
    value_before_income: Floats, problem: Problem, period: Period, by_value: bool
) -> Floats:
    """Return the end-of-period value: splines over next period's wealth, in this period's units.

    They take in the permanent shock, the chain and death. There is one for each return node if the
    return is correlated with any other shock, and a single one otherwise. With rank weighting
    nothing is integrated, and the splines are next period's values over cash, by state.
    """
    nodes, grid = problem.household.nodes, problem.grid
    if period.preferences.rank_weighting != 1.0:
        return value_before_income.reshape(len(value_before_income), len(grid), WIDTH)
    is_correlated = (
        nodes.transitions.shape[1] > 1
        or _depends_on_return(nodes.growth_probabilities[period.number])
        or _depends_on_return(nodes.income_probabilities[period.following])
    )
    splines = np.empty((len(period.returns) if is_correlated else 1, len(grid), WIDTH))
    for return_node in range(len(splines)):
        outcomes, weights = _outcomes(value_before_income, problem, period, return_node)
        _fit_expectation(splines[return_node], outcomes, weights, problem, period, by_value)
    return splines


@leaf
def _depends_on_return(probabilities: Floats) -> bool:
    """Whether a shock by [state, return_node, node] is correlated, and is drawn at all."""
    if probabilities.shape[1] > 1:
        for state in range(len(probabilities)):
            if not probabilities[state, 0, 0] == probabilities[state, -1, 0] == 1.0:
                return True
    return False


@routine
def _outcomes(
    value_before_income: Floats, problem: Problem, period: Period, return_node: int
) -> tuple[Floats, Floats]:
    """Return v and q on the grid for each next state and growth, and for death, with weights."""
    nodes, grid, preferences = problem.household.nodes, problem.grid, period.preferences
    death, least_wealth = preferences.bequest_weight, period.least.wealth
    by_return = nodes.transitions[period.number]
    transitions = by_return[return_node % len(by_return), period.state]
    growths, probabilities = nodes.growth[period.number], nodes.growth_probabilities[period.number]
    growth_row = return_node % growths.shape[1]
    income_row = return_node % value_before_income.shape[1]
    count = 1 if death > 0.0 else 0
    for target, transition in enumerate(transitions):
        count += _count_possible(probabilities[target, growth_row], (1.0 - death) * transition)
    outcomes, weights = np.empty((3, count, len(grid))), np.empty(count)
    wealth, row = np.empty(len(grid)), integer(0)
    for target, transition in enumerate(transitions):
        origin = bounds_at(problem.bounds, period.following, target).wealth_before_income
        for node, growth in enumerate(growths[target, growth_row]):
            weight = (1.0 - death) * transition * probabilities[target, growth_row, node]
            if weight > 0.0:
                lowest = least_wealth / growth - origin
                lowest = lowest if lowest > 0.0 else 0.0
                for i in range(len(grid)):
                    wealth[i] = grid[i] * (1.0 / growth) + lowest
                evaluate(value_before_income[target, income_row], wealth, growth, outcomes, row)
                weights[row] = weight
                row += 1
    if death > 0.0:
        for i in range(len(grid)):
            outcomes[VALUES, row, i] = bequest_value(preferences, grid[i] + least_wealth) + TINY
            outcomes[MARGINALS, row, i] = (
                bequest_marginal(preferences, grid[i] + least_wealth) + TINY
            )
        weights[row] = death
    return outcomes, weights


@leaf
def _count_possible(probabilities: Floats, factor: float) -> int:
    count = 0
    for probability in probabilities:
        count += factor * probability > 0.0
    return count


@routine
def _fit_expectation(
    spline: Floats,
    outcomes: Floats,
    weights: Floats,
    problem: Problem,
    period: Period,
    by_value: bool,
) -> None:
    """Fit the spline of E[v^(1−γ)]^(1/(1−γ)) and E[q^(−γ)]^(−1/γ)."""
    gamma = period.preferences.risk_aversion
    values = power_mean(outcomes[VALUES], weights, 1.0 - gamma)
    marginals = values if by_value else power_mean(outcomes[MARGINALS], weights, -gamma)
    fit(spline, problem.grid, values, marginals, gamma, by_value)
    if problem.is_linear:
        straighten(spline)
