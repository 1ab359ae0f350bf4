"""Consumption by the endogenous grid method (Carroll 2006), given a plan for each savings."""

import math

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import integer, leaf, routine
from lifefolio.core.kernels.vector_math import exp, log, power_mean, raise_to
from lifefolio.solver.curves import (
    BONDS,
    CASH,
    CONSUMPTION,
    FIELDS,
    SLOPE,
    STOCKS,
    VALUE,
    copy_knots,
    cut,
    put_knot,
    scaled_value,
    unfold,
)
from lifefolio.solver.portfolio import CONTINUATION, LOG_MARGINAL, SHARE, WISH
from lifefolio.solver.splines import (
    MARGINAL_CUBIC,
    NEXT_TO_NOTHING,
    TINY,
    VALUE_CUBIC,
    WIDTH,
    fit_cubics,
)
from lifefolio.solver.taste import Taste

_MOST_LOW_KNOTS = 120


@routine
def consume_everything(grid: Floats) -> Floats:
    """Return the policy of a household with no future, whose value is its consumption."""
    curve = np.zeros((FIELDS, 2))
    curve[CASH, 1] = curve[CONSUMPTION, 1] = curve[VALUE, 1] = grid[-1]
    curve[SLOPE, 0] = curve[SLOPE, 1] = 1.0
    return curve


@routine
def consume(plan: Floats, grid: Floats, taste: Taste, period: int, least_cash: float) -> Floats:
    """Return the policy over all cash from zero. It is exact in shape down to `least_cash`."""
    points = _endogenous_points(plan, grid, taste, period)
    # Those who could be left with nothing always save, and then the first point is the origin.
    first = 1 if plan[LOG_MARGINAL, 0] > -taste.risk_aversion * math.log(NEXT_TO_NOTHING) else 0
    curve = np.empty((FIELDS, _MOST_LOW_KNOTS + 3 * len(grid)))
    used = _put_low_knots(curve, points, first, least_cash, grid, taste.substitution)
    used = _put_points(curve, used, points, first, plan[WISH], grid, taste.substitution)
    return unfold(cut(curve, integer(0), used), taste.substitution)


@routine
def abstain(continuation: float, grid: Floats, taste: Taste, period: int) -> Floats:
    """Return the policy of a household that saves nothing, and then has this `continuation`."""
    points, later = np.zeros((FIELDS, len(grid) - 1)), np.empty(len(grid) - 1)
    for i in range(len(later)):
        points[CASH, i] = points[CONSUMPTION, i] = grid[i + 1]
        later[i] = continuation
    put_values(points, aggregate(points[CONSUMPTION], later, taste, period), taste, period)
    return from_the_origin(points, grid[1], grid, taste.substitution)


@routine
def from_the_origin(points: Floats, least_cash: float, grid: Floats, zeta: float) -> Floats:
    """Return the curve that runs straight from the origin to the first point, then through all."""
    curve = np.empty((FIELDS, _MOST_LOW_KNOTS + points.shape[1]))
    used = _put_low_knots(curve, points, integer(0), least_cash, grid, zeta)
    return cut(curve, integer(0), copy_knots(curve, used, points, integer(1), points.shape[1]))


@routine
def aggregate(consumption: Floats, continuation: Floats, taste: Taste, period: int) -> Floats:
    """Return the value of consumption now and a certainty equivalent later."""
    pairs, weights = np.empty((2, len(consumption))), np.empty(2)
    total = taste.present[period] + taste.future[period]
    weights[0], weights[1] = taste.present[period] / total, taste.future[period] / total
    for i in range(len(consumption)):
        pairs[0, i], pairs[1, i] = consumption[i] + TINY, continuation[i]
    values = power_mean(pairs, weights, taste.substitution)
    if total > 1.001:  # an infinite horizon with a discount factor of 1 or more
        factor = exp(log(total) / taste.substitution)
        for i in range(len(values)):
            values[i] *= factor
    return values


@leaf
def put_values(curve: Floats, values: Floats, taste: Taste, period: int) -> None:
    """Write the value, and its slope by the envelope condition."""
    present, curvature = taste.present[period], 1.0 - taste.substitution
    consumption, slopes = curve[CONSUMPTION], curve[SLOPE]
    for i in range(len(values)):
        slopes[i] = values[i] / (consumption[i] + TINY)
    raise_to(slopes[: len(values)], curvature)
    for i in range(len(values)):
        slopes[i] *= present
        curve[VALUE, i] = values[i]


@routine
def _endogenous_points(plan: Floats, grid: Floats, taste: Taste, period: int) -> Floats:
    """Invert the Euler equation w·C^(ζ−1) = (1 − w)·m^(ζ−α)·E[R·q^(−γ)] at each savings."""
    points = np.zeros((FIELDS, len(grid)))
    consumption, continuation, marginal = (
        points[CONSUMPTION],
        plan[CONTINUATION],
        plan[LOG_MARGINAL],
    )
    log_odds, eis = (
        math.log(taste.future[period] / taste.present[period]),
        1 / (1 - taste.substitution),
    )
    recursion = taste.recursion
    if recursion != 0.0:
        for i in range(len(grid)):
            consumption[i] = recursion * log(continuation[i])
    for i in range(len(grid)):
        consumption[i] = exp(-eis * (log_odds + consumption[i] + marginal[i]))
    for i in range(len(grid)):
        points[CASH, i] = consumption[i] + grid[i]
        points[STOCKS, i] = plan[SHARE, i] * grid[i]
        points[BONDS, i] = (1.0 - plan[SHARE, i]) * grid[i]
    put_values(points, aggregate(consumption, continuation, taste, period), taste, period)
    return points


@routine
def _put_low_knots(
    curve: Floats, points: Floats, first: int, least_cash: float, grid: Floats, zeta: float
) -> int:
    """Start `curve` with the straight line from the origin to point `first`, and count its knots.

    The value bends sharply along that line, so it gets knots, in steps of the log that start at
    the grid's own and grow.
    """
    top, value, slope = points[CASH, first], points[VALUE, first], points[SLOPE, first]
    ratios, count, step = np.empty(_MOST_LOW_KNOTS), 1, log(grid[2] / grid[1] - 1.0)
    ratios[0] = 1.0
    while count < _MOST_LOW_KNOTS - 1 and ratios[count - 1] * top > least_cash:
        ratios[count] = ratios[count - 1] * exp(-step)
        count, step = count + 1, step * 1.07 if step < 0.4 else step
    ratios[count] = 0.0
    for at in range(count + 1):
        ratio = ratios[count - at]
        for field in range(FIELDS):
            curve[field, at] = ratio * points[field, first]
        factor = scaled_value(ratio, slope * top / value, zeta)
        curve[VALUE, at] = value * factor
        curve[SLOPE, at] = slope * exp((1.0 - zeta) * log(factor / ratio))
    curve[SLOPE, 0] = (curve[VALUE, 1] - curve[VALUE, 0]) / curve[CASH, 1]
    return count + 1


@leaf
def _put_points(
    curve: Floats, used: int, points: Floats, first: int, wishes: Floats, grid: Floats, zeta: float
) -> int:
    """Append the points, with a knot wherever the share meets a bound between two of them."""
    start = first
    for i in range(1, len(grid) - 1):
        if (wishes[i] > 1.0) != (wishes[i + 1] > 1.0):
            bound, emptied, filled = 1.0, BONDS, STOCKS
        elif (wishes[i] > 0.0) != (wishes[i + 1] > 0.0):
            bound, emptied, filled = 0.0, STOCKS, BONDS
        else:
            continue
        left, right = (wishes[i] - bound) * grid[i], (wishes[i + 1] - bound) * grid[i + 1]
        part, width = left / (left - right), points[CASH, i + 1] - points[CASH, i]
        crosses_both = abs(points[emptied, i] + points[emptied, i + 1]) >= grid[i]
        if width > 0.0 and 0.01 < part < 0.99 and not crosses_both:
            used = copy_knots(curve, used, points, start, i + 1)
            put_knot(curve, used, points, i, points[CASH, i] + part * width, zeta)
            curve[filled, used] += curve[emptied, used]
            curve[emptied, used] = 0.0
            used, start = used + 1, i + 1
    return copy_knots(curve, used, points, start, len(grid))


@routine
def policy_spline(curve: Floats, taste: Taste, period: int) -> Floats:
    """Return the spline over cash of a policy's value and marginal value."""
    count, gamma = curve.shape[1], taste.risk_aversion
    consumption, values, marginals = curve[CONSUMPTION], curve[VALUE], np.empty(count)
    factor, tilt = exp(-log(taste.present[period]) / gamma), taste.recursion / gamma
    for i in range(count):
        marginals[i] = factor * consumption[i]
    if tilt != 0.0:
        for i in range(1, count):
            marginals[i] *= exp(tilt * log(values[i] / consumption[i]))
    spline = np.empty((count, WIDTH))
    fit_cubics(spline, VALUE_CUBIC, curve[CASH], values, curve[SLOPE])
    fit_cubics(spline, MARGINAL_CUBIC, curve[CASH], marginals, marginals[:0])
    return spline
