"""One period of the value-function solver (Haliassos and Michaelides 1999, section 4.4.1).

It compares values, and solves no first-order condition. Each choice is first located by a scan of
its whole range, so that the maximum is the global one, and then polished inside a bracket.
"""

import numpy as np

from lifefolio.calibrations.preferences import Preferences, aggregate
from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import flag, integer, leaf, routine
from lifefolio.solver.curves import (
    BONDS,
    CASH,
    CONSUMPTION,
    FIELDS,
    STOCKS,
    copy_knots,
    cut,
    from_the_origin,
    put_values,
)
from lifefolio.solver.splines import KNOT, VALUE_CUBIC, VALUES, WIDTH, evaluate, fit
from lifefolio.solver.value.brackets import (
    BEST,
    HIGH,
    LOW,
    LOW_HEIGHT,
    MOST_TURNS,
    ROWS,
    accept,
    all_of,
    finish,
    propose,
)
from lifefolio.solver.value.portfolio import Continuation, best_stocks

_CONSUMPTION_TOLERANCE = 3e-4  # relative
_BESIDE_ZERO = 1e-4  # of the debt limit: the knots that set the slopes on each side of no savings

# A piece of the policy is halved while a straight line may miss by more than this.
_CONSUMPTION_BEND, _SHARE_BEND = 4e-4, 2e-3
_HALVINGS = 5


@routine
def search_policy(future: Continuation, share: float, least_cash: float) -> Floats:
    """Return the best policy at this share, or at a FREE one.

    Cash, consumption and savings are measured from their bounds. Stocks and bonds are not.
    """
    grid, period = future.problem.grid, future.period
    least_savings = period.least.savings
    knots = _savings_knots(grid, -least_savings)
    stocks, equivalents = best_stocks(future, _shifted(knots, least_savings), share)
    by_savings = np.empty((len(knots), WIDTH))
    fit(by_savings, knots, equivalents, equivalents, period.preferences.risk_aversion, flag(True))
    points = _solve_at(grid[1:], by_savings, future, share)
    for _ in range(_HALVINGS):
        cash = _middles_of_bends(points)
        if len(cash) > 0:
            points = _interleave(points, _solve_at(cash, by_savings, future, share))
    if period.least.is_natural:
        # The value is too steep beside the least savings for a cubic, but the policy is a line.
        first, last = 0, points.shape[1] - 2
        while first < last and points[CASH, first] - points[CONSUMPTION, first] < grid[10]:
            first += 1
        points = cut(points, first, points.shape[1])
    curve = from_the_origin(points, least_cash, grid, period.preferences.substitution)
    for i in range(curve.shape[1] - points.shape[1]):  # these lead from the portfolio at the bound
        part = 1.0 - curve[CASH, i] / points[CASH, 0]
        curve[STOCKS, i] += part * stocks[0]
        curve[BONDS, i] += part * (least_savings - stocks[0])
    return curve


@routine
def _shifted(amounts: Floats, shift: float) -> Floats:
    shifted = np.empty(len(amounts))
    for i in range(len(amounts)):
        shifted[i] = amounts[i] + shift
    return shifted


@routine
def _savings_knots(grid: Floats, debt_limit: float) -> Floats:
    """Return the grid, with knots at and beside the kink where borrowing turns into saving."""
    if debt_limit <= 0.0 or debt_limit >= grid[-2]:
        return grid
    knots, used, near = np.empty(len(grid) + 3), 0, debt_limit * _BESIDE_ZERO
    for i, amount in enumerate(grid):
        if i > 0 and grid[i - 1] < debt_limit <= amount:
            for knot in (debt_limit - near, debt_limit, debt_limit + near):
                knots[used] = knot
                used += 1
        if abs(amount - debt_limit) > 2.0 * near:
            knots[used] = amount
            used += 1
    return knots[:used]


@routine
def _solve_at(cash: Floats, by_savings: Floats, future: Continuation, share: float) -> Floats:
    """Return the knots at each cash. `by_savings` is the spline of m, by savings."""
    debt_limit, preferences = -future.period.least.savings, future.period.preferences
    above_least = _best_savings(cash, by_savings, preferences)
    for i in range(len(cash)):
        if abs(above_least[i] - debt_limit) < debt_limit * _BESIDE_ZERO and cash[i] > debt_limit:
            above_least[i] = debt_limit  # neither a borrower nor a saver
    savings = _shifted(above_least, -debt_limit)
    stocks, equivalents = best_stocks(future, savings, share)
    points = np.zeros((FIELDS, len(cash)))
    for i in range(len(cash)):
        points[CASH, i], points[CONSUMPTION, i] = cash[i], cash[i] - above_least[i]
        points[STOCKS, i], points[BONDS, i] = stocks[i], savings[i] - stocks[i]
    put_values(points, equivalents, preferences)
    return points


@routine
def _value(cash: Floats, savings: Floats, by_savings: Floats, preferences: Preferences) -> Floats:
    """Return the value of saving these amounts out of this cash."""
    outcome, consumption = np.empty((3, 1, len(cash))), np.empty(len(cash))
    evaluate(by_savings, savings, 1.0, outcome, integer(0))
    for i in range(len(cash)):
        consumption[i] = cash[i] - savings[i]
    return aggregate(preferences, consumption, outcome[VALUES, 0])


@routine
def _best_savings(cash: Floats, by_savings: Floats, preferences: Preferences) -> Floats:
    """Return the best savings at each of these rising amounts of cash."""
    grid, count = by_savings[:, KNOT], len(cash)
    nodes, brackets = _best_nodes(cash, by_savings, preferences), np.empty((ROWS, count))
    for side in (LOW, BEST, HIGH):
        for i in range(count):
            node = nodes[i] + side - BEST
            amount = grid[0 if node < 0 else len(grid) - 1 if node >= len(grid) else node]
            brackets[side, i] = amount if amount < cash[i] else cash[i]
        heights = _value(cash, brackets[side], by_savings, preferences)
        for i in range(count):
            brackets[side + LOW_HEIGHT, i] = heights[i]
    unsettled, trials, amounts = all_of(count), np.empty(count), np.empty(count)
    for turn in range(MOST_TURNS):
        left = 0
        for i in unsettled[:count]:
            consumption, near = cash[i] - brackets[BEST, i], grid[nodes[i] + 1] - grid[nodes[i]]
            tolerance = _CONSUMPTION_TOLERANCE * consumption
            trials[left] = propose(
                brackets, i, tolerance if tolerance < near / 8 else near / 8, turn
            )
            unsettled[left], amounts[left] = i, cash[i]
            left += trials[left] != brackets[BEST, i]
        count = left
        if count == 0:
            break
        heights = _value(amounts[:count], trials[:count], by_savings, preferences)
        for at in range(count):
            accept(brackets, unsettled[at], trials[at], heights[at])
    finish(brackets)
    savings: Floats = brackets[BEST]
    return savings


@routine
def _best_nodes(cash: Floats, by_savings: Floats, preferences: Preferences) -> Integers:
    """Return the best of all grid points of savings, at each of these rising amounts of cash.

    Savings never fall as cash rises, whatever the shape of m. So the answer at one cash
    bounds the search on either side, and halving finds every global maximum in N·log N steps.
    """
    grid = by_savings[:, KNOT]
    equivalents = by_savings[:, VALUE_CUBIC]
    count = len(cash)
    stride = 1
    best, stops = np.empty(count, np.int64), np.empty(count, np.int64)
    consumption, later = np.empty(len(grid) + count), np.empty(len(grid) + count)
    while 2 * stride <= count:
        stride *= 2
    while stride > 0:
        used = 0
        for i in range(stride - 1, count, 2 * stride):
            best[i] = node = best[i - stride] if i >= stride else 0
            last = best[i + stride] if i + stride < count else len(grid) - 2
            while node <= last and grid[node] < cash[i]:
                consumption[used], later[used] = cash[i] - grid[node], equivalents[node]
                used, node = used + 1, node + 1
            stops[i] = used
        values, start = aggregate(preferences, consumption[:used], later[:used]), 0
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
        saved = (
            points[STOCKS, piece + 1] + abs(points[BONDS, piece + 1]) + 0.003 * points[CASH, piece]
        )
        bent = False
        for other in (piece - 1 if piece > 0 else piece, piece + 1 if piece < last else piece):
            in_consumption = abs(
                _slope(points, CONSUMPTION, piece) - _slope(points, CONSUMPTION, other)
            )
            in_stocks = abs(_slope(points, STOCKS, piece) - _slope(points, STOCKS, other))
            bent |= in_consumption * width / 4 > _CONSUMPTION_BEND * points[CONSUMPTION, piece]
            bent |= in_stocks * width / 4 > _SHARE_BEND * saved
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
