"""The value-function solver's choice of stocks at given savings, and what a portfolio is worth.

That is m, the certainty equivalent of next period's value.
"""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.budget import budget_at, cash_on_hand, portfolio_wealth, stock_payoff
from lifefolio.calibrations.preferences import TINY, bequest_value
from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import integer, leaf, routine
from lifefolio.core.kernels.vector_math import exp, log, power_mean
from lifefolio.solver.problem import ABSTAIN, FREE, Period, Problem, bounds_at
from lifefolio.solver.splines import VALUES, evaluate
from lifefolio.solver.value.brackets import (
    BEST,
    BEST_HEIGHT,
    HIGH,
    HIGH_HEIGHT,
    LOW,
    LOW_HEIGHT,
    MOST_TURNS,
    ROWS,
    accept,
    all_of,
    finish,
    propose,
)

_SCANS, _SCANS_IF_NOT_CONCAVE = 4, 11
_TOLERANCE = 1e-3  # of the range of stocks; a last parabola then gets far closer
_TOLERANCE_AT_KINKS = 2e-5  # where a parabola does not help
_ROUNDING = 1e-14


class Continuation(NamedTuple):
    """What lies ahead of a household in one period and state."""

    end_of_period_value: Floats
    problem: Problem
    period: Period


@routine
def best_stocks(future: Continuation, savings: Floats, share: float) -> tuple[Floats, Floats]:
    """Return the stocks to hold out of each savings, and the portfolio's certainty equivalent."""
    count, most = len(savings), _most_stocks(future.period, savings)
    unlevered, saved, may_borrow = np.empty(count), np.empty(count), False
    for i in range(count):
        saved[i] = 0.0 if share == ABSTAIN and savings[i] > 0.0 else savings[i]
        wanted = saved[i] * (share if share >= 0.0 else 1.0) if saved[i] > 0.0 else 0.0
        unlevered[i] = wanted if wanted < most[i] else most[i]
        may_borrow |= most[i] > unlevered[i]
    if share != FREE:
        return unlevered, certainty_equivalent(future, saved, unlevered)
    # A loan costs more than a bond earns, so m has a kink between these two ranges.
    stocks, heights = _search(future, savings, np.zeros(count), unlevered)
    if may_borrow:
        levered, rivals = _search(future, savings, unlevered, most)
        for i in range(count):
            if rivals[i] > heights[i] * (1.0 + _ROUNDING):
                stocks[i], heights[i] = levered[i], rivals[i]
    return stocks, heights


@routine
def _most_stocks(period: Period, savings: Floats) -> Floats:
    """Return the stocks at which credit runs out (eqs. 23, 25), or the worst return ruins."""
    budget, least_wealth = period.budget, period.least.wealth
    lowest, most = np.inf, np.empty(len(savings))
    for stock_return in period.returns:
        payoff = stock_payoff(budget, stock_return)
        lowest = payoff if payoff < lowest else lowest
    for i, amount in enumerate(savings):
        is_levered = amount < 0.0 or amount * lowest >= least_wealth
        rate = budget.loan_return if is_levered else budget.bond_return
        natural = (amount * rate - least_wealth) / (rate - lowest) if rate > lowest else np.inf
        down_payment = 1.0 - budget.collateral
        allowed = (amount + budget.credit) / down_payment if down_payment > 0.0 else np.inf
        limit = natural if natural < allowed else allowed
        most[i] = limit if limit > 0.0 else 0.0
    return most


@routine
def _search(
    future: Continuation, savings: Floats, least: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """Scan each range of stocks, and polish the best point of the scan."""
    brackets = _scan(future, savings, least, most)
    count = len(savings)
    is_smooth = future.period.preferences.rank_weighting == 1.0
    tolerance = _TOLERANCE if is_smooth else _TOLERANCE_AT_KINKS
    unsettled, trials = all_of(count), np.empty(count)
    amounts, stocks = np.empty(count), np.empty(count)
    for turn in range(MOST_TURNS):
        left = 0
        for i in unsettled[:count]:
            trials[left] = propose(brackets, i, tolerance, turn)
            unsettled[left], amounts[left] = i, savings[i]
            stocks[left] = least[i] + trials[left] * (most[i] - least[i])
            left += trials[left] != brackets[BEST, i] and most[i] > least[i]
        count = left
        if count == 0:
            break
        heights = certainty_equivalent(future, amounts[:count], stocks[:count])
        for at in range(count):  # a gain within rounding is no reason to leave a corner
            accept(brackets, unsettled[at], trials[at], heights[at] * (1.0 - _ROUNDING))
    for i in range(len(savings)):
        stocks[i] = least[i] + brackets[BEST, i] * (most[i] - least[i])
    if is_smooth:
        # Beside the cliff of ruin a parabola promises a gain that is not there, so check its top.
        known = brackets[BEST_HEIGHT].copy()
        finish(brackets)
        for i in range(len(savings)):
            trials[i] = least[i] + brackets[BEST, i] * (most[i] - least[i])
        heights = certainty_equivalent(future, savings, trials)
        for i in range(len(savings)):
            if heights[i] >= known[i] * (1.0 - _ROUNDING):
                stocks[i], known[i] = trials[i], heights[i]
            brackets[BEST_HEIGHT, i] = known[i]
    return stocks, brackets[BEST_HEIGHT]


@routine
def _scan(future: Continuation, savings: Floats, least: Floats, most: Floats) -> Floats:
    """Return a bracket about the best of some evenly spaced points of each range."""
    count, rank_weighting = len(savings), future.period.preferences.rank_weighting
    is_concave = not future.problem.has_costs and rank_weighting <= 1.0
    scans = _SCANS if is_concave else _SCANS_IF_NOT_CONCAVE
    brackets, stocks = np.zeros((ROWS, count)), np.empty(count)
    before, last = np.zeros(count), 0.0
    for scan in range(scans):
        level = scan / (scans - 1)
        for i in range(count):
            stocks[i] = least[i] + level * (most[i] - least[i])
        heights = certainty_equivalent(future, savings, stocks)
        for i in range(count):
            if scan == 0 or heights[i] > brackets[BEST_HEIGHT, i] * (1.0 + _ROUNDING):
                brackets[LOW, i], brackets[LOW_HEIGHT, i] = last, before[i]
                brackets[BEST, i] = brackets[HIGH, i] = level
                brackets[BEST_HEIGHT, i] = heights[i]
            elif brackets[HIGH, i] == brackets[BEST, i]:
                brackets[HIGH, i], brackets[HIGH_HEIGHT, i] = level, heights[i]
        before, last = heights, level
    return brackets


@routine
def certainty_equivalent(future: Continuation, savings: Floats, stocks: Floats) -> Floats:
    """Return m for each pair of savings and stocks. The rest is lent or borrowed."""
    end_of_period_value, _, period = future
    returns, preferences = period.returns, period.preferences
    wealth = np.empty((len(returns), len(savings)))  # above its lower bound
    for node, stock_return in enumerate(returns):
        for i in range(len(savings)):
            bonds = savings[i] - stocks[i]
            above = portfolio_wealth(period.budget, stocks[i], bonds, stock_return)
            above -= period.least.wealth
            wealth[node, i] = 0.0 if above < 0.0 else above
    if preferences.rank_weighting != 1.0:
        return _rank_dependent(future, wealth)
    outcomes = np.empty((3, len(returns), len(savings)))
    for node in range(len(returns)):
        spline = end_of_period_value[node if len(end_of_period_value) > 1 else 0]
        evaluate(spline, wealth[node], 1.0, outcomes, node)
    alpha = 1.0 - preferences.risk_aversion
    return power_mean(outcomes[VALUES], period.return_probabilities, alpha)


@routine
def _rank_dependent(future: Continuation, wealth: Floats) -> Floats:
    """Weight the outcomes of all shocks by their rank (Haliassos and Michaelides, eq. 9).

    Ranking needs each joint outcome, so the splines are next period's values over cash, by state.
    Death is not ranked. `wealth` is by [return_node, portfolio], and is overwritten.
    """
    period, preferences, count = future.period, future.period.preferences, wealth.shape[1]
    death, alpha = preferences.bequest_weight, 1.0 - preferences.risk_aversion
    alive_or_dead = np.empty((2, count))
    if death < 1.0:
        values, probabilities = _joint_outcomes(future, wealth)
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
def _joint_outcomes(future: Continuation, wealth: Floats) -> tuple[Floats, Floats]:
    """Return next period's value by [outcome, portfolio], and each outcome's probability."""
    next_values, problem, period = future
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
