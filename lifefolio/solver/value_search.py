"""One period of the value-function solver (Haliassos and Michaelides 1999, section 4.4.1).

It compares values, and solves no first-order condition. Each choice is first located by a scan of
its whole range, so that the maximum is the global one, and then polished inside a bracket.
"""

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.compiled import flag, integer, leaf, routine
from lifefolio.core.vector_math import power_mean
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
    finish,
    propose,
)
from lifefolio.solver.consumption import aggregate, from_the_origin, put_values
from lifefolio.solver.curves import BONDS, CASH, CONSUMPTION, FIELDS, STOCKS, copy_knots, cut
from lifefolio.solver.problem import FREE, Problem
from lifefolio.solver.splines import WIDTH, fit, look_up

_SHARES, _SHARES_WITH_COSTS = 4, 11  # in the scan; without costs the problem is concave
_SHARE_TOLERANCE = 1e-3
_CONSUMPTION_TOLERANCE = 3e-4  # relative
_ROUNDING = 1e-14

# A piece of the policy is halved while a straight line may miss by more than this.
_CONSUMPTION_BEND, _SHARE_BEND = 4e-4, 2e-3
_HALVINGS = 5


@routine
def search_policy(
    prospects: Floats, problem: Problem, period: int, share: float, least_cash: float
) -> Floats:
    """Return the best policy at this share, or at a FREE one."""
    grid, future = problem.grid, np.empty((len(problem.grid), WIDTH))
    worth = _best_shares(prospects, problem, grid, share)[BEST_HEIGHT]
    fit(future, grid, worth, worth, problem.taste.risk_aversion, flag(True))
    points = _solve_at(grid[1:], future, worth, prospects, problem, period, share)
    for _ in range(_HALVINGS):
        cash = _middles_of_bends(points)
        if len(cash) > 0:
            points = _interleave(
                points, _solve_at(cash, future, worth, prospects, problem, period, share)
            )
    if _fears_ruin(problem, period):
        # The value is too steep beside zero savings for a cubic, but the policy is a line there.
        first = 0
        while (
            first < points.shape[1] - 2 and points[STOCKS, first] + points[BONDS, first] < grid[10]
        ):
            first += 1
        points = cut(points, first, points.shape[1])
    return from_the_origin(points, least_cash, grid, problem.taste.substitution)


@routine
def _fears_ruin(problem: Problem, period: int) -> bool:
    """Whether a household that saves nothing may end up with nothing."""
    incomes = problem.periods.incomes
    following = period + 1 if period + 1 < len(incomes) else period
    return bool(problem.taste.death[period] > 0.0 or incomes[following, 0, 0] == 0.0)


@routine
def _solve_at(
    cash: Floats,
    future: Floats,
    worth: Floats,
    prospects: Floats,
    problem: Problem,
    period: int,
    share: float,
) -> Floats:
    """Return the knots at each cash. `future` is the spline through `worth`, by savings."""
    savings = _best_savings(cash, future, worth, problem, period)
    portfolio = _best_shares(prospects, problem, savings, share)
    points = np.zeros((FIELDS, len(cash)))
    for i in range(len(cash)):
        points[CASH, i], points[CONSUMPTION, i] = cash[i], cash[i] - savings[i]
        points[STOCKS, i] = portfolio[BEST, i] * savings[i]
        points[BONDS, i] = (1.0 - portfolio[BEST, i]) * savings[i]
    values = aggregate(points[CONSUMPTION], portfolio[BEST_HEIGHT], problem.taste, period)
    put_values(points, values, problem.taste, period)
    return points


@routine
def _worth(prospects: Floats, problem: Problem, savings: Floats, shares: Floats) -> Floats:
    """Return the certainty equivalent of next period's value, for each portfolio."""
    returns, bond_return = problem.periods.returns, problem.periods.bond_return
    found, wealth = np.empty((3, len(returns), len(savings))), np.empty(len(savings))
    for node, gross in enumerate(returns):
        for i in range(len(savings)):
            wealth[i] = savings[i] * (bond_return + shares[i] * (gross - bond_return))
        look_up(prospects[node if len(prospects) > 1 else 0], wealth, 1.0, found, node)
    return power_mean(found[0], problem.periods.return_chances, 1.0 - problem.taste.risk_aversion)


@routine
def _best_shares(prospects: Floats, problem: Problem, savings: Floats, share: float) -> Floats:
    """Return the finished brackets of the share at each savings."""
    count, periods = len(savings), problem.periods
    scans = _SHARES_WITH_COSTS if periods.per_period_cost + periods.entry_cost > 0.0 else _SHARES
    brackets, trials, amounts = np.zeros((ROWS, count)), np.empty(count), np.empty(count)
    before, last = np.zeros(count), 0.0
    for scan in range(scans if share == FREE else 1):
        level = scan / (scans - 1) if share == FREE else share
        for i in range(count):
            trials[i] = level
        heights = _worth(prospects, problem, savings, trials)
        for i in range(count):
            if scan == 0 or heights[i] > brackets[BEST_HEIGHT, i] * (1.0 + _ROUNDING):
                brackets[LOW, i], brackets[LOW_HEIGHT, i] = last if scan else level, before[i]
                brackets[BEST, i] = brackets[HIGH, i] = level
                brackets[BEST_HEIGHT, i] = heights[i]
            elif brackets[HIGH, i] == brackets[BEST, i]:
                brackets[HIGH, i], brackets[HIGH_HEIGHT, i] = level, heights[i]
        before, last = heights, level
    unsettled = _all_of(count)
    for turn in range(MOST_TURNS):
        left = 0
        for i in unsettled[:count]:
            trials[left] = propose(brackets, i, _SHARE_TOLERANCE, turn)
            unsettled[left], amounts[left] = i, savings[i]
            left += trials[left] != brackets[BEST, i]
        count = left
        if count == 0:
            break
        heights = _worth(prospects, problem, amounts[:count], trials[:count])
        for at in range(count):  # a gain within rounding is no reason to leave a corner
            accept(brackets, unsettled[at], trials[at], heights[at] * (1.0 - _ROUNDING))
    finish(brackets)
    return brackets


@routine
def _all_of(count: int) -> Integers:
    numbers = np.empty(count, np.int64)
    for i in range(count):
        numbers[i] = i
    return numbers


@routine
def _value(cash: Floats, savings: Floats, future: Floats, problem: Problem, period: int) -> Floats:
    """Return the value of saving these amounts out of this cash."""
    found, consumption = np.empty((3, 1, len(cash))), np.empty(len(cash))
    look_up(future, savings, 1.0, found, integer(0))
    for i in range(len(cash)):
        consumption[i] = cash[i] - savings[i]
    return aggregate(consumption, found[0, 0], problem.taste, period)


@routine
def _best_savings(
    cash: Floats, future: Floats, worth: Floats, problem: Problem, period: int
) -> Floats:
    """Return the best savings at each of these rising amounts of cash."""
    grid, count = problem.grid, len(cash)
    nodes, brackets = _best_nodes(cash, worth, problem, period), np.empty((ROWS, count))
    for side in (LOW, BEST, HIGH):
        for i in range(count):
            node = nodes[i] + side - BEST
            amount = grid[0 if node < 0 else len(grid) - 1 if node >= len(grid) else node]
            brackets[side, i] = amount if amount < cash[i] else cash[i]
        heights = _value(cash, brackets[side], future, problem, period)
        for i in range(count):
            brackets[side + LOW_HEIGHT, i] = heights[i]
    unsettled, trials, amounts = _all_of(count), np.empty(count), np.empty(count)
    for turn in range(MOST_TURNS):
        left = 0
        for i in unsettled[:count]:
            eaten, near = cash[i] - brackets[BEST, i], grid[nodes[i] + 1] - grid[nodes[i]]
            tolerance = _CONSUMPTION_TOLERANCE * eaten
            trials[left] = propose(
                brackets, i, tolerance if tolerance < near / 8 else near / 8, turn
            )
            unsettled[left], amounts[left] = i, cash[i]
            left += trials[left] != brackets[BEST, i]
        count = left
        if count == 0:
            break
        heights = _value(amounts[:count], trials[:count], future, problem, period)
        for at in range(count):
            accept(brackets, unsettled[at], trials[at], heights[at])
    finish(brackets)
    savings: Floats = brackets[BEST]
    return savings


@routine
def _best_nodes(cash: Floats, worth: Floats, problem: Problem, period: int) -> Integers:
    """Return the best of all grid points of savings, at each of these rising amounts of cash.

    Savings never fall as cash rises, whatever the shape of `worth`. So the answer at one cash
    bounds the search on either side, and halving finds every global maximum in N·log N steps.
    """
    grid, count, stride = problem.grid, len(cash), 1
    best, stops = np.empty(count, np.int64), np.empty(count, np.int64)
    consumption, continuation = np.empty(len(grid) + count), np.empty(len(grid) + count)
    while 2 * stride <= count:
        stride *= 2
    while stride > 0:
        used = 0
        for i in range(stride - 1, count, 2 * stride):
            best[i] = node = best[i - stride] if i >= stride else 0
            last = best[i + stride] if i + stride < count else len(grid) - 2
            while node <= last and grid[node] < cash[i]:
                consumption[used], continuation[used] = cash[i] - grid[node], worth[node]
                used, node = used + 1, node + 1
            stops[i] = used
        values, start = aggregate(consumption[:used], continuation[:used], problem.taste, period), 0
        for i in range(stride - 1, count, 2 * stride):
            winner = start
            for at in range(start, stops[i]):
                winner = at if values[at] > values[winner] else winner
            best[i], start = best[i] + winner - start, stops[i]
        stride //= 2
    return best


@routine
def _middles_of_bends(points: Floats) -> Floats:
    """Return the middle of each piece beside a kink, a jump or a sharp bend of the policy."""
    middles, count, last = np.empty(points.shape[1]), 0, points.shape[1] - 2
    for piece in range(last + 1):
        width = points[CASH, piece + 1] - points[CASH, piece]
        saved = points[STOCKS, piece + 1] + points[BONDS, piece + 1] + 0.003 * points[CASH, piece]
        bent = False
        for other in (piece - 1 if piece > 0 else piece, piece + 1 if piece < last else piece):
            eating = abs(_slope(points, CONSUMPTION, piece) - _slope(points, CONSUMPTION, other))
            holding = abs(_slope(points, STOCKS, piece) - _slope(points, STOCKS, other))
            bent |= eating * width / 4 > _CONSUMPTION_BEND * points[CONSUMPTION, piece]
            bent |= holding * width / 4 > _SHARE_BEND * saved
        if bent:
            middles[count] = points[CASH, piece] + width / 2
            count += 1
    return middles[:count]


@leaf
def _slope(points: Floats, field: int, piece: int) -> float:
    rise: float = points[field, piece + 1] - points[field, piece]
    return float(rise / (points[CASH, piece + 1] - points[CASH, piece]))


@routine
def _interleave(points: Floats, middles: Floats) -> Floats:
    merged = np.empty((FIELDS, points.shape[1] + middles.shape[1]))
    used = start = stop = integer(0)
    for middle in range(middles.shape[1]):
        while points[CASH, stop] < middles[CASH, middle]:
            stop += 1
        used = copy_knots(merged, used, points, start, stop)
        used, start = copy_knots(merged, used, middles, middle, middle + 1), stop
    copy_knots(merged, used, points, start, points.shape[1])
    return merged
