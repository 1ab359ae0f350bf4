"""The value-function solver's choice of stocks at given savings."""

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import routine
from lifefolio.solver.brackets import (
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
from lifefolio.solver.problem import ABSTAIN, FREE, Problem
from lifefolio.solver.worth import Outlook, worth

_SCANS, _SCANS_IF_NOT_CONCAVE = 4, 11
_TOLERANCE = 1e-3  # of the range of stocks; a last parabola then gets far closer
_TOLERANCE_AT_KINKS = 2e-5  # where a parabola does not help
_ROUNDING = 1e-14


@routine
def best_stocks(
    outlook: Outlook, problem: Problem, savings: Floats, share: float
) -> tuple[Floats, Floats]:
    """Return the stocks to hold out of each savings, and what the portfolio is worth."""
    count, most = len(savings), _most_stocks(outlook, problem, savings)
    own, used, may_borrow = np.empty(count), np.empty(count), False
    for i in range(count):
        used[i] = 0.0 if share == ABSTAIN and savings[i] > 0.0 else savings[i]
        wanted = used[i] * (share if share >= 0.0 else 1.0) if used[i] > 0.0 else 0.0
        own[i] = wanted if wanted < most[i] else most[i]
        may_borrow |= most[i] > own[i]
    if share != FREE:
        return own, worth(outlook, problem, used, own)
    # A loan costs more than a bond earns, so the worth has a kink between these two ranges.
    stocks, heights = _search(outlook, problem, savings, np.zeros(count), own)
    if may_borrow:
        levered, rivals = _search(outlook, problem, savings, own, most)
        for i in range(count):
            if rivals[i] > heights[i] * (1.0 + _ROUNDING):
                stocks[i], heights[i] = levered[i], rivals[i]
    return stocks, heights


@routine
def _most_stocks(outlook: Outlook, problem: Problem, savings: Floats) -> Floats:
    """Return the stocks at which credit runs out (eqs. 23, 25), or the worst return ruins."""
    periods, (_, period, state) = problem.periods, outlook
    floor, credit = problem.floors.wealth[period, state], periods.credit[period, state]
    lowest, most = np.inf, np.empty(len(savings))
    for gross in periods.returns[state]:
        lowest = gross if gross < lowest else lowest
    for i, amount in enumerate(savings):
        is_levered = amount < 0.0 or amount * lowest >= floor
        rate = periods.loan_return if is_levered else periods.bond_return
        natural = (amount * rate - floor) / (rate - lowest) if rate > lowest else np.inf
        allowed = (
            (amount + credit) / (1.0 - periods.collateral) if periods.collateral < 1.0 else np.inf
        )
        limit = natural if natural < allowed else allowed
        most[i] = limit if limit > 0.0 else 0.0
    return most


@routine
def _search(
    outlook: Outlook, problem: Problem, savings: Floats, least: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """Scan each range of stocks, and polish the best point of the scan."""
    brackets, count = _scan(outlook, problem, savings, least, most), len(savings)
    tolerance = _TOLERANCE if problem.taste.rank == 1.0 else _TOLERANCE_AT_KINKS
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
        heights = worth(outlook, problem, amounts[:count], stocks[:count])
        for at in range(count):  # a gain within rounding is no reason to leave a corner
            accept(brackets, unsettled[at], trials[at], heights[at] * (1.0 - _ROUNDING))
    for i in range(len(savings)):
        stocks[i] = least[i] + brackets[BEST, i] * (most[i] - least[i])
    if problem.taste.rank == 1.0:
        # Beside the cliff of ruin a parabola promises a gain that is not there, so check its top.
        known = brackets[BEST_HEIGHT].copy()
        finish(brackets)
        for i in range(len(savings)):
            trials[i] = least[i] + brackets[BEST, i] * (most[i] - least[i])
        heights = worth(outlook, problem, savings, trials)
        for i in range(len(savings)):
            if heights[i] >= known[i] * (1.0 - _ROUNDING):
                stocks[i], known[i] = trials[i], heights[i]
            brackets[BEST_HEIGHT, i] = known[i]
    return stocks, brackets[BEST_HEIGHT]


@routine
def _scan(
    outlook: Outlook, problem: Problem, savings: Floats, least: Floats, most: Floats
) -> Floats:
    """Return a bracket about the best of some evenly spaced points of each range."""
    count, costs = len(savings), problem.periods.per_period_cost + problem.periods.entry_cost
    scans = _SCANS_IF_NOT_CONCAVE if costs > 0.0 or problem.taste.rank > 1.0 else _SCANS
    brackets, stocks = np.zeros((ROWS, count)), np.empty(count)
    before, last = np.zeros(count), 0.0
    for scan in range(scans):
        level = scan / (scans - 1)
        for i in range(count):
            stocks[i] = least[i] + level * (most[i] - least[i])
        heights = worth(outlook, problem, savings, stocks)
        for i in range(count):
            if scan == 0 or heights[i] > brackets[BEST_HEIGHT, i] * (1.0 + _ROUNDING):
                brackets[LOW, i], brackets[LOW_HEIGHT, i] = last, before[i]
                brackets[BEST, i] = brackets[HIGH, i] = level
                brackets[BEST_HEIGHT, i] = heights[i]
            elif brackets[HIGH, i] == brackets[BEST, i]:
                brackets[HIGH, i], brackets[HIGH_HEIGHT, i] = level, heights[i]
        before, last = heights, level
    return brackets
