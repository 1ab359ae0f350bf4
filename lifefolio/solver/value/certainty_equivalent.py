"""What a portfolio is worth: m, the certainty equivalent of next period's value."""

import numpy as np

from lifefolio.calibrations.budget import budget_at, cash_on_hand, portfolio_wealth
from lifefolio.calibrations.preferences import TINY, bequest_value
from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import integer, leaf, routine
from lifefolio.core.kernels.vector_math import exp, log, power_mean
from lifefolio.solver.problem import Period, Problem, bounds_at
from lifefolio.solver.splines import VALUES, evaluate


@routine
def certainty_equivalent(
    end_of_period_value: Floats, problem: Problem, period: Period, savings: Floats, stocks: Floats
) -> Floats:
    """Return m for each pair of savings and stocks. The rest is lent or borrowed."""
    returns, preferences = period.returns, period.preferences
    wealth = np.empty((len(returns), len(savings)))  # above its lower bound
    for node, stock_return in enumerate(returns):
        for i in range(len(savings)):
            bonds = savings[i] - stocks[i]
            above = portfolio_wealth(period.budget, stocks[i], bonds, stock_return)
            above -= period.least.wealth
            wealth[node, i] = 0.0 if above < 0.0 else above
    if preferences.rank_weighting != 1.0:
        return _rank_dependent(end_of_period_value, problem, period, wealth)
    outcomes = np.empty((3, len(returns), len(savings)))
    for node in range(len(returns)):
        spline = end_of_period_value[node if len(end_of_period_value) > 1 else 0]
        evaluate(spline, wealth[node], 1.0, outcomes, node)
    alpha = 1.0 - preferences.risk_aversion
    return power_mean(outcomes[VALUES], period.return_probabilities, alpha)


@routine
def _rank_dependent(
    next_values: Floats, problem: Problem, period: Period, wealth: Floats
) -> Floats:
    """Weight the outcomes of all shocks by their rank (Haliassos and Michaelides, eq. 9).

    Ranking needs each joint outcome, so `next_values` are the splines over cash, by next state.
    Death is not ranked. `wealth` is by [return_node, portfolio], and is overwritten.
    """
    preferences, count = period.preferences, wealth.shape[1]
    death, alpha = preferences.bequest_weight, 1.0 - preferences.risk_aversion
    alive_or_dead = np.empty((2, count))
    if death < 1.0:
        values, probabilities = _joint_outcomes(next_values, problem, period, wealth)
        _ranked_means(alive_or_dead[0], values, probabilities, preferences.rank_weighting, alpha)
        if death == 0.0:
            return alive_or_dead[0].copy()  # type: ignore[no-any-return]
    for node in range(len(wealth)):
        for i in range(count):
            wealth[node, i] = (
                bequest_value(preferences, wealth[node, i] + period.least.wealth) + TINY
            )
    bequests = power_mean(wealth, period.return_probabilities, alpha)
    if death == 1.0:
        return bequests
    weights = np.empty(2)
    weights[0], weights[1] = 1.0 - death, death
    for i in range(count):
        alive_or_dead[1, i] = bequests[i]
    return power_mean(alive_or_dead, weights, alpha)


@routine
def _joint_outcomes(
    next_values: Floats, problem: Problem, period: Period, wealth: Floats
) -> tuple[Floats, Floats]:
    """Return next period's value by [outcome, portfolio], and each outcome's probability."""
    nodes, now, following = problem.household.nodes, period.number, period.following
    count = wealth.shape[1]
    size = len(wealth) * len(next_values) * nodes.growth.shape[3] * nodes.incomes.shape[3]
    values, probabilities, used = np.empty((size, count)), np.empty(size), 0
    cash, outcome = np.empty(count), np.empty((3, 1, count))
    for node in range(len(wealth)):
        transitions = nodes.transitions[now, node % nodes.transitions.shape[1], period.state]
        growth_row, income_row = node % nodes.growth.shape[2], node % nodes.incomes.shape[2]
        for target in range(len(transitions)):
            budget = budget_at(problem.household.budgets, following, target)
            least_cash = bounds_at(problem.bounds, following, target).cash
            income_probabilities = nodes.income_probabilities[following, target, income_row]
            for step, growth in enumerate(nodes.growth[now, target, growth_row]):
                reached = period.return_probabilities[node] * transitions[target]
                reached *= nodes.growth_probabilities[now, target, growth_row, step]
                origin = period.least.wealth / growth - least_cash
                for shock, income in enumerate(nodes.incomes[following, target, income_row]):
                    probability = reached * income_probabilities[shock]
                    if probability > 0.0:
                        lowest = cash_on_hand(budget, origin, income, 1.0)
                        lowest = lowest if lowest > 0.0 else 0.0
                        for i in range(count):
                            cash[i] = wealth[node, i] * (1.0 / growth) + lowest
                        evaluate(next_values[target], cash, growth, outcome, integer(0))
                        for i in range(count):
                            values[used, i] = outcome[VALUES, 0, i]
                        probabilities[used] = probability
                        used += 1
    return values[:used], probabilities[:used]


@routine
def _ranked_means(
    means: Floats, values: Floats, probabilities: Floats, exponent: float, alpha: float
) -> None:
    """Write each column's power mean, weighted by the steps of cumulative probability^exponent."""
    outcomes = len(probabilities)
    order, ranked = np.empty(outcomes, np.int64), np.empty(outcomes)
    weights, terms = np.empty(outcomes + 1), np.empty(outcomes)
    for at in range(outcomes):
        order[at] = at
    for i in range(len(means)):
        for at in range(outcomes):
            ranked[at] = values[order[at], i]
        _sort(ranked, order)
        weights[0] = 0.0
        for at in range(outcomes):
            weights[at + 1] = weights[at] + probabilities[order[at]]
        for at in range(outcomes):
            weights[at + 1] = exp(exponent * log(weights[at + 1]))
        worst, is_geometric = ranked[0], abs(alpha) < 1e-6
        for at in range(outcomes):
            logged = log(ranked[at] / worst)
            terms[at] = logged if is_geometric else exp(alpha * logged)
        total = 0.0
        for at in range(outcomes):
            total += (weights[at + 1] - weights[at]) * terms[at]
        total /= weights[outcomes]
        means[i] = worst * exp(total if is_geometric else log(total) / alpha)


@leaf
def _sort(keys: Floats, labels: Integers) -> None:
    """Sort by insertion, which is quick because the last portfolio's order is nearly right."""
    for at in range(1, len(keys)):
        key, label, hole, one = keys[at], labels[at], np.uint64(at), np.uint64(1)
        while hole > 0 and keys[hole - one] > key:
            keys[hole], labels[hole] = keys[hole - one], labels[hole - one]
            hole -= one
        keys[hole], labels[hole] = key, label
