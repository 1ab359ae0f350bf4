"""A value function and its marginal value, as cubic pieces over cash or wealth.

Both are kept in units of consumption, in which they are nearly linear: the value v, and the
marginal q, defined by d(v^(1−γ)/(1−γ)) = q^(−γ) dx. A spline has one row for each knot: the knot,
four coefficients of q and four of v. The last row continues as a straight line.
"""

import numpy as np

from lifefolio.calibrations.preferences import TINY
from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import kernel, leaf, routine
from lifefolio.core.kernels.vector_math import raise_to

KNOT, MARGINAL_CUBIC, VALUE_CUBIC = 0, 1, 5
WIDTH = 9
VALUES, MARGINALS, MARGINAL_SLOPES = range(3)
"""The first axis of what `evaluate` writes."""
NEXT_TO_NOTHING = 1e-50


@routine
def monotone_slope(slope: float, secant: float) -> float:
    """Bound a slope so that the cubic over this secant is monotone (Fritsch and Carlson 1980)."""
    steepest = 3.0 * secant
    low, high = steepest if steepest < 0.0 else 0.0, steepest if steepest > 0.0 else 0.0
    slope = low if slope < low else slope
    return high if slope > high else slope


@routine
def fit(
    spline: Floats, knots: Floats, values: Floats, marginals: Floats, gamma: float, by_value: bool
) -> None:
    """Fill `spline` over distinct knots. Unless `by_value`, the value's slope is (v/q)^γ."""
    slopes = np.empty(0 if by_value else len(knots))
    for i in range(len(slopes)):
        slopes[i] = values[i] / marginals[i]
    raise_to(slopes, gamma)
    if values[0] < NEXT_TO_NOTHING and not by_value:  # the ratio is 0/0
        slopes[0] = values[1] / knots[1]
    fit_cubics(spline, VALUE_CUBIC, knots, values, slopes)
    fit_cubics(spline, MARGINAL_CUBIC, knots, marginals, slopes[:0])


@leaf
def straighten(spline: Floats) -> None:
    """Replace each cubic by the straight line between its ends."""
    for i in range(len(spline) - 1):
        for column in (MARGINAL_CUBIC, VALUE_CUBIC):
            rise = spline[i + 1, column] - spline[i, column]
            spline[i, column + 1] = rise / (spline[i + 1, KNOT] - spline[i, KNOT])
            spline[i, column + 2] = spline[i, column + 3] = 0.0


@kernel
def refit(
    splines: Floats, knots: Floats, heights: Floats, gamma: float, by_value: bool, is_linear: bool
) -> None:
    """Fit each of `splines` through `heights[0]`, the marginals, and `heights[1]`, the values."""
    for i in range(len(splines)):
        fit(splines[i], knots, heights[1, i], heights[0, i], gamma, by_value)
        if is_linear:
            straighten(splines[i])


@routine
def fit_cubics(spline: Floats, column: int, knots: Floats, heights: Floats, slopes: Floats) -> None:
    """Write shape-preserving Hermite cubics through `heights` into four columns of `spline`.

    Empty `slopes` are estimated from a parabola through each knot's neighbours. Given ones are held
    between the secants on either side: a power of γ magnifies their errors, which on long pieces
    would otherwise feed on themselves. A repeated knot is a kink or a jump, and splits the fit.
    """
    last = len(knots) - 1
    work = np.empty((3, last + 1))
    inverses, secants, tangents = work[0], work[1], work[2]
    for i in range(last):
        inverses[i] = 1.0 / (knots[i + 1] - knots[i])  # the piece at a repeated knot is never read
        secants[i] = (heights[i + 1] - heights[i]) * inverses[i]
    if len(slopes) == 0:
        for i in range(last - 1):
            before, after = knots[i + 1] - knots[i], knots[i + 2] - knots[i + 1]
            left, right = secants[i], secants[i + 1]
            tangents[i + 1] = (left * after + right * before) / (before + after)
        for i in range(last):  # at each end of a stretch, the parabola lies on one side
            starts = i == 0 or inverses[i - 1] == np.inf
            stops = i == last - 1 or inverses[i + 1] == np.inf
            if starts and inverses[i] < np.inf:
                tangents[i] = secants[i] if stops else 2.0 * secants[i] - tangents[i + 1]
            if stops and inverses[i] < np.inf:
                tangents[i + 1] = 2.0 * secants[i] - tangents[i]
    else:
        for i in range(last - 1):
            left, right, slope = secants[i], secants[i + 1], slopes[i + 1]
            low, high = left if left < right else right, right if left < right else left
            bounded = low if slope < low else high if slope > high else slope
            tangents[i + 1] = bounded if inverses[i] + inverses[i + 1] < np.inf else slope
        tangents[0] = slopes[0]
    tangents[last] = secants[last - 1]
    for i in range(last):
        inverse, secant = inverses[i], secants[i]
        left, right = monotone_slope(tangents[i], secant), monotone_slope(tangents[i + 1], secant)
        spline[i, KNOT] = knots[i]
        spline[i, column] = heights[i]
        spline[i, column + 1] = left
        spline[i, column + 2] = (3.0 * secant - 2.0 * left - right) * inverse
        spline[i, column + 3] = (left + right - 2.0 * secant) * inverse * inverse
    spline[last, KNOT] = knots[last]
    spline[last, column] = heights[last]
    spline[last, column + 1] = tangents[last]
    spline[last, column + 2] = 0.0
    spline[last, column + 3] = 0.0


@leaf
def evaluate(spline: Floats, points: Floats, factor: float, outcomes: Floats, row: int) -> None:
    """Write `factor` times v, q and the slope of q at `points` into `outcomes[:, row]`.

    The points are nearly sorted, so this walks the knots and does not search them.
    """
    one, last = np.uint64(1), np.uint64(len(spline) - 1)
    piece = np.uint64(0)  # unsigned, so that Numba emits no test for a negative index
    values, marginals = outcomes[VALUES, row], outcomes[MARGINALS, row]
    slopes = outcomes[MARGINAL_SLOPES, row]
    for i in range(len(points)):
        point = points[i]
        while piece < last and point >= spline[piece + one, KNOT]:
            piece += one
        while point < spline[piece, KNOT] and piece >= one:
            piece -= one
        step = point - spline[piece, KNOT]
        cubic = step * spline[piece, MARGINAL_CUBIC + 3]
        square = spline[piece, MARGINAL_CUBIC + 2] + cubic
        line = spline[piece, MARGINAL_CUBIC + 1] + step * square
        marginal = spline[piece, MARGINAL_CUBIC] + step * line
        value = spline[piece, VALUE_CUBIC + 2] + step * spline[piece, VALUE_CUBIC + 3]
        value = spline[piece, VALUE_CUBIC] + step * (spline[piece, VALUE_CUBIC + 1] + step * value)
        values[i] = factor * value + TINY
        marginals[i] = factor * marginal + TINY
        slopes[i] = line + step * (square + cubic)
