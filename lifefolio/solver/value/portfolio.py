"""The value-function solver's choice of stocks at given savings."""

import numpy as np

from lifefolio.calibrations.budget import stock_payoff
from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import routine
from lifefolio.solver.problem import ABSTAIN, FREE, Period, Problem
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
from lifefolio.solver.value.certainty_equivalent import certainty_equivalent

_SCANS, _SCANS_IF_NOT_CONCAVE = 4, 11
_TOLERANCE = 1e-3  # of the range of stocks; a last parabola then gets far closer
_TOLERANCE_AT_KINKS = 2e-5  # where a parabola does not help
_ROUNDING = 1e-14


@routine
def best_stocks(
    end_of_period_value: Floats, problem: Problem, period: Period, savings: Floats, share: float
) -> tuple[Floats, Floats]:
    """Return the stocks to hold out of each savings, and the portfolio's certainty equivalent."""
    count, most = len(savings), _most_stocks(period, savings)
    unlevered, saved, may_borrow = np.empty(count), np.empty(count), False
    for i in range(count):
        saved[i] = 0.0 if share == ABSTAIN and savings[i] > 0.0 else savings[i]
        wanted = saved[i] * (share if share >= 0.0 else 1.0) if saved[i] > 0.0 else 0.0
        unlevered[i] = wanted if wanted < most[i] else most[i]
        may_borrow |= most[i] > unlevered[i]
    if share != FREE:
        return unlevered, certainty_equivalent(
            end_of_period_value, problem, period, saved, unlevered
        )
    # A loan costs more than a bond earns, so m has a kink between these two ranges.
    stocks, heights = _search(
        end_of_period_value, problem, period, savings, np.zeros(count), unlevered
    )
    if may_borrow:
        levered, rivals = _search(end_of_period_value, problem, period, savings, unlevered, most)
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
    end_of_period_value: Floats,
    problem: Problem,
    period: Period,
    savings: Floats,
    least: Floats,
    most: Floats,
) -> tuple[Floats, Floats]:
    """Scan each range of stocks, and polish the best point of the scan."""
    brackets, count = (
        _scan(end_of_period_value, problem, period, savings, least, most),
        len(savings),
    )
    tolerance = _TOLERANCE if period.preferences.rank_weighting == 1.0 else _TOLERANCE_AT_KINKS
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
        heights = certainty_equivalent(
            end_of_period_value, problem, period, amounts[:count], stocks[:count]
        )
        for at in range(count):  # a gain within rounding is no reason to leave a corner
            accept(brackets, unsettled[at], trials[at], heights[at] * (1.0 - _ROUNDING))
    for i in range(len(savings)):
        stocks[i] = least[i] + brackets[BEST, i] * (most[i] - least[i])
    if period.preferences.rank_weighting == 1.0:
        # Beside the cliff of ruin a parabola promises a gain that is not there, so check its top.
        known = brackets[BEST_HEIGHT].copy()
        finish(brackets)
        for i in range(len(savings)):
            trials[i] = least[i] + brackets[BEST, i] * (most[i] - least[i])
        heights = certainty_equivalent(end_of_period_value, problem, period, savings, trials)
        for i in range(len(savings)):
            if heights[i] >= known[i] * (1.0 - _ROUNDING):
                stocks[i], known[i] = trials[i], heights[i]
            brackets[BEST_HEIGHT, i] = known[i]
    return stocks, brackets[BEST_HEIGHT]


@routine
def _scan(
    end_of_period_value: Floats,
    problem: Problem,
    period: Period,
    savings: Floats,
    least: Floats,
    most: Floats,
) -> Floats:
    """Return a bracket about the best of some evenly spaced points of each range."""
    count, is_concave = (
        len(savings),
        not (problem.has_costs or period.preferences.rank_weighting > 1.0),
    )
    scans = _SCANS if is_concave else _SCANS_IF_NOT_CONCAVE
    brackets, stocks = np.zeros((ROWS, count)), np.empty(count)
    before, last = np.zeros(count), 0.0
    for scan in range(scans):
        level = scan / (scans - 1)
        for i in range(count):
            stocks[i] = least[i] + level * (most[i] - least[i])
        heights = certainty_equivalent(end_of_period_value, problem, period, savings, stocks)
        for i in range(count):
            if scan == 0 or heights[i] > brackets[BEST_HEIGHT, i] * (1.0 + _ROUNDING):
                brackets[LOW, i], brackets[LOW_HEIGHT, i] = last, before[i]
                brackets[BEST, i] = brackets[HIGH, i] = level
                brackets[BEST_HEIGHT, i] = heights[i]
            elif brackets[HIGH, i] == brackets[BEST, i]:
                brackets[HIGH, i], brackets[HIGH_HEIGHT, i] = level, heights[i]
        before, last = heights, level
    return brackets
