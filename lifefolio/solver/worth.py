"""What a portfolio is worth: the certainty equivalent of next period's value."""

from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import leaf, routine
from lifefolio.core.kernels.vector_math import exp, log, power_mean
from lifefolio.solver.problem import Problem
from lifefolio.solver.splines import TINY, look_up


class Outlook(NamedTuple):
    """A household's place, and the splines of what lies ahead of it."""

    prospects: Floats
    period: int
    state: int


@routine
def worth(outlook: Outlook, problem: Problem, savings: Floats, stocks: Floats) -> Floats:
    """Return m for each pair of savings and stocks. The rest is lent or borrowed."""
    prospects, period, state = outlook
    periods, floor = problem.periods, problem.floors.wealth[period, state]
    returns, lending, borrowing = periods.returns[state], periods.bond_return, periods.loan_return
    spare = np.empty((len(returns), len(savings)))  # wealth above its floor
    for node, gross in enumerate(returns):
        for i in range(len(savings)):
            bonds = savings[i] - stocks[i]
            above = stocks[i] * gross + bonds * (lending if bonds > 0.0 else borrowing) - floor
            spare[node, i] = 0.0 if above < 0.0 else above
    if problem.taste.rank != 1.0:
        return _ranked_worth(outlook, problem, spare)
    found = np.empty((3, len(returns), len(savings)))
    for node in range(len(returns)):
        look_up(prospects[node if len(prospects) > 1 else 0], spare[node], 1.0, found, node)
    return power_mean(found[0], periods.return_chances, 1.0 - problem.taste.risk_aversion)


@routine
def _ranked_worth(outlook: Outlook, problem: Problem, spare: Floats) -> Floats:
    """Weight the outcomes of all shocks by their rank (Haliassos and Michaelides, eq. 9).

    Ranking needs each joint outcome, so the prospects are next period's values over cash, by state.
    """
    taste, (_, period, state) = problem.taste, outlook
    death, alpha, count = taste.death[period], 1.0 - taste.risk_aversion, spare.shape[1]
    parts = np.empty((2, count))
    if death < 1.0:
        values, chances = _joint_outcomes(outlook, problem, spare)
        _rank_dependent_means(parts[0], values, chances, taste.rank, alpha)
        if death == 0.0:
            return parts[0].copy()  # type: ignore[no-any-return]
    floor = problem.floors.wealth[period, state]
    for node in range(len(spare)):
        for i in range(count):
            spare[node, i] = (spare[node, i] + floor) / taste.bequest + TINY
    bequests = power_mean(spare, problem.periods.return_chances, alpha)
    if death == 1.0:
        return bequests
    weights = np.empty(2)
    weights[0], weights[1] = 1.0 - death, death
    for i in range(count):
        parts[1, i] = bequests[i]
    return power_mean(parts, weights, alpha)


@routine
def _joint_outcomes(outlook: Outlook, problem: Problem, spare: Floats) -> tuple[Floats, Floats]:
    """Return next period's value by outcome and portfolio, and each outcome's chance."""
    prospects, period, state = outlook
    periods, floors = problem.periods, problem.floors
    later = period + 1 if period + 1 < len(periods.incomes) else period
    size = len(spare) * len(prospects) * periods.growth.shape[2] * periods.incomes.shape[3]
    values, chances, used = np.empty((size, spare.shape[1])), np.empty(size), 0
    cash, found = np.empty(spare.shape[1]), np.empty((3, 1, spare.shape[1]))
    for node in range(len(spare)):
        moves = periods.transitions[period, node % periods.transitions.shape[1], state]
        row, market = node % periods.growth.shape[1], node % periods.incomes.shape[2]
        for target in range(len(moves)):
            for step, growth in enumerate(periods.growth[period, row]):
                reached = periods.return_chances[node] * moves[target]
                reached *= periods.growth_chances[period, row, step]
                base = floors.wealth[period, state] / growth - floors.cash[later, target]
                for shock, income in enumerate(periods.incomes[later, target, market]):
                    chance = reached * periods.income_chances[later, market, shock]
                    if chance > 0.0:
                        shift = base + income if base + income > 0.0 else 0.0
                        for i in range(len(cash)):
                            cash[i] = spare[node, i] * (1.0 / growth) + shift
                        look_up(prospects[target], cash, growth, found, node - node)
                        for i in range(len(cash)):
                            values[used, i] = found[0, 0, i]
                        chances[used] = chance
                        used += 1
    return values[:used], chances[:used]


@routine
def _rank_dependent_means(
    means: Floats, values: Floats, chances: Floats, rank: float, alpha: float
) -> None:
    """Write each column's power mean, weighted by steps of the cumulative chance to the `rank`."""
    outcomes = len(chances)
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
            weights[at + 1] = weights[at] + chances[order[at]]
        for at in range(outcomes):
            weights[at + 1] = exp(rank * log(weights[at + 1]))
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
        key, label, place, one = keys[at], labels[at], np.uint64(at), np.uint64(1)
        while place > 0 and keys[place - one] > key:
            keys[place], labels[place] = keys[place - one], labels[place - one]
            place -= one
        keys[place], labels[place] = key, label
