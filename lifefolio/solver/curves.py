"""Policies as curves: knots in cash, joined by straight lines, with the value as a cubic.

A curve has one row for each field and one column for each knot. Cash never falls from one knot to
the next. A repeated cash is a kink or a jump, and the later knot holds at that cash.
"""

import math
from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.preferences import TINY, Preferences, aggregate
from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import integer, kernel, leaf, routine
from lifefolio.core.kernels.vector_math import exp, log, raise_to
from lifefolio.solver.splines import monotone_slope

FIELD_NAMES = ("cash", "consumption", "stocks", "bonds", "cost", "value", "marginal_value")
CASH, CONSUMPTION, STOCKS, BONDS, COST, VALUE, SLOPE = range(7)
FIELDS = len(FIELD_NAMES)

BRANCH_NAMES = ("entered", "newcomer", "paying")
PAYING = 2
"""After a branch for each status comes the policy of a household that has paid, by cash left."""

# A challenger must win by more than rounding.
_MARGIN = 1e-13
MOST_LOW_KNOTS = 120


class Policies(NamedTuple):
    """Curves laid end to end. Branches that coincide share their knots."""

    knots: Floats  # [field, knot]
    spans: Integers  # [period, state, branch, (first knot, one past the last)]

    def curve(self, period: int, state: int, branch: int) -> Floats:
        """Return one curve, as a view."""
        start, stop = self.spans[period, state, branch]
        return self.knots[:, start:stop]

    def lowest_knots(self) -> Floats:
        """Return the policy at the least cash, by [field, period, state]."""
        return self.knots[:, self.spans[:, :, 0, 0]]


def interpolate(curve: Floats, cash: Floats) -> Floats:
    """Return every field of `curve` at `cash`, on straight lines between the knots."""
    pieces = np.searchsorted(curve[CASH, 1:-1], cash, side="right")
    left, right = curve[:, pieces], curve[:, pieces + 1]
    part = (cash - left[CASH]) / (right[CASH] - left[CASH])
    with np.errstate(invalid="ignore"):  # an unbounded value is stored as infinity
        return np.asarray(left + part * (right - left))


@leaf
def piece_at(curve: Floats, cash: float, piece: int) -> int:
    """Walk from `piece` to the piece that holds `cash`. The last one runs on for ever."""
    while piece < curve.shape[1] - 2 and cash >= curve[CASH, piece + 1]:
        piece += 1
    while piece > 0 and cash < curve[CASH, piece]:
        piece -= 1
    return piece


@routine
def scaled_value(ratio: float, elasticity: float, zeta: float) -> float:
    """Return the factor on the value when cash and consumption both shrink by `ratio`.

    This integrates the envelope condition exactly: (e·ratio^ζ + 1 − e)^(1/ζ), where e is the
    value's elasticity in cash before the change.
    """
    elasticity = elasticity if elasticity < 1.0 else 1.0
    if ratio <= 0.0:
        return math.exp(math.log1p(-elasticity) / zeta) if zeta > 0.0 else 0.0
    log_ratio = math.log(ratio)
    if zeta == 0.0:
        return math.exp(elasticity * log_ratio)
    if zeta * log_ratio > 600.0:
        return ratio * math.exp(math.log(elasticity) / zeta)
    return math.exp(math.log1p(elasticity * math.expm1(zeta * log_ratio)) / zeta)


@leaf
def value_at(curve: Floats, piece: int, cash: float, zeta: float) -> float:
    """Return the value at `cash`, which lies in `piece`."""
    width = curve[CASH, piece + 1] - curve[CASH, piece]
    low, high = curve[VALUE, piece], curve[VALUE, piece + 1]
    if cash >= curve[CASH, piece + 1]:
        return float(high + curve[SLOPE, piece + 1] * (cash - curve[CASH, piece + 1]))
    part = (cash - curve[CASH, piece]) / width
    if curve[CONSUMPTION, piece] == 0.0:  # no cubic follows the value down to zero consumption
        return float(high * scaled_value(part, curve[SLOPE, piece + 1] * width / high, zeta))
    rise = high - low
    left = monotone_slope(curve[SLOPE, piece] * width, rise) - rise
    right = monotone_slope(curve[SLOPE, piece + 1] * width, rise) - rise
    return float(low + part * (rise + (1.0 - part) * (left - part * (left + right))))


@kernel
def values_at(curve: Floats, cash: Floats, zeta: float) -> Floats:
    """Return the value at each cash."""
    values, piece = np.empty(len(cash)), integer(0)
    for i in range(len(cash)):
        piece = piece_at(curve, cash[i], piece)
        values[i] = value_at(curve, piece, cash[i], zeta)
    return values


@leaf
def put_knot(target: Floats, at: int, curve: Floats, piece: int, cash: float, zeta: float) -> None:
    """Write the point of `curve` at `cash` as knot `at` of `target`."""
    width = curve[CASH, piece + 1] - curve[CASH, piece]
    part = (cash - curve[CASH, piece]) / width if width > 0.0 else 1.0
    for field in range(FIELDS):
        start = curve[field, piece]
        target[field, at] = start + part * (curve[field, piece + 1] - start)
    target[CASH, at] = cash
    target[VALUE, at] = value_at(curve, piece, cash, zeta)


@leaf
def copy_knots(target: Floats, at: int, curve: Floats, start: int, stop: int) -> int:
    """Copy knots `start` up to `stop` into `target` from `at`. Return the next free knot."""
    for field in range(len(curve)):
        source, destination = curve[field, start:stop], target[field, at:]
        for i in range(len(source)):
            destination[i] = source[i]
    return at + stop - start if stop > start else at


@routine
def cut(curve: Floats, start: int, stop: int) -> Floats:
    """Return a new curve of knots `start` up to `stop`."""
    part = np.empty((FIELDS, stop - start))
    copy_knots(part, integer(0), curve, start, stop)
    return part


@routine
def consume_everything(grid: Floats) -> Floats:
    """Return the policy of a household with no future, whose value is its consumption."""
    curve = np.zeros((FIELDS, 2))
    curve[CASH, 1] = curve[CONSUMPTION, 1] = curve[VALUE, 1] = grid[-1]
    curve[SLOPE, 0] = curve[SLOPE, 1] = 1.0
    return curve


@routine
def put_values(curve: Floats, certainty_equivalents: Floats, preferences: Preferences) -> None:
    """Write the value of the curve's consumption, and its slope w·(v/c)^(1−ζ) by the envelope."""
    consumption, slopes = curve[CONSUMPTION], curve[SLOPE]
    values = aggregate(preferences, consumption, certainty_equivalents)
    for i in range(len(values)):
        slopes[i] = values[i] / (consumption[i] + TINY)
    raise_to(slopes, 1.0 - preferences.substitution)
    for i in range(len(values)):
        slopes[i] *= preferences.consumption_weight
        curve[VALUE, i] = values[i]


@routine
def from_the_origin(points: Floats, least_cash: float, grid: Floats, zeta: float) -> Floats:
    """Return the curve that runs straight from the origin to the first point, then through all."""
    curve = np.empty((FIELDS, MOST_LOW_KNOTS + points.shape[1]))
    used = put_low_knots(curve, points, integer(0), least_cash, grid, zeta)
    return cut(curve, integer(0), copy_knots(curve, used, points, integer(1), points.shape[1]))


@routine
def put_low_knots(
    curve: Floats, points: Floats, first: int, least_cash: float, grid: Floats, zeta: float
) -> int:
    """Start `curve` with the straight line from the origin to point `first`, and count its knots.

    The value bends sharply along that line, so it gets knots, in steps of the log that start at
    the grid's own and grow.
    """
    top, value, slope = points[CASH, first], points[VALUE, first], points[SLOPE, first]
    ratios, count, step = np.empty(MOST_LOW_KNOTS), 1, log(grid[2] / grid[1] - 1.0)
    ratios[0] = 1.0
    while count < MOST_LOW_KNOTS - 1 and ratios[count - 1] * top > least_cash:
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


@routine
def after_paying(curve: Floats, cost: float) -> Floats:
    """Return the policy of a household that pays `cost`, and follows `curve` with the rest."""
    shifted = cut(curve, integer(0), curve.shape[1])
    for i in range(shifted.shape[1]):
        shifted[CASH, i] += cost
        shifted[COST, i] = cost
    return shifted


@routine
def upper_envelope(incumbent: Floats, challenger: Floats, must_extend: bool, zeta: float) -> Floats:
    """Return the better of two curves at each cash, with a jump wherever the lead changes.

    The incumbent starts first. Whichever leads where their overlap ends goes on to its own end, but
    with `must_extend` the challenger takes over if it reaches further.
    """
    crossings = _crossings(incumbent, challenger, must_extend, zeta)
    merged = np.empty((FIELDS, incumbent.shape[1] + challenger.shape[1] + 2 * len(crossings)))
    leader, other = incumbent, challenger
    used = start = integer(0)
    for cash in crossings:
        piece = piece_at(leader, cash, integer(0))
        used = copy_knots(merged, used, leader, start, piece + 1)
        put_knot(merged, used, leader, piece, cash, zeta)
        leader, other = other, leader
        piece = piece_at(leader, cash, integer(0))
        put_knot(merged, used + 1, leader, piece, cash, zeta)
        used, start = used + 2, piece + 1
    used = copy_knots(merged, used, leader, start, leader.shape[1])
    return cut(merged, integer(0), used)


@routine
def _crossings(incumbent: Floats, challenger: Floats, must_extend: bool, zeta: float) -> Floats:
    """Return the cash at which the lead changes, comparing at the knots of both curves."""
    crossings = np.empty(incumbent.shape[1] + challenger.shape[1] + 1)
    incumbent_end, challenger_end = incumbent[CASH, -1], challenger[CASH, -1]
    end = incumbent_end if incumbent_end < challenger_end else challenger_end
    cash = before = challenger[CASH, 0]
    count = at_incumbent = at_challenger = integer(0)
    while cash <= end:
        if _wins(incumbent, at_incumbent, challenger, at_challenger, cash, zeta) != (
            count % 2 == 1
        ):
            low, high = before, cash
            while high - low > 1e-12 * high:
                middle = (low + high) / 2
                if _wins(incumbent, at_incumbent, challenger, at_challenger, middle, zeta) != (
                    count % 2 == 1
                ):
                    high = middle
                else:
                    low = middle
            crossings[count] = high
            count += 1
        if cash == end:
            break
        at_incumbent, at_challenger = (
            piece_at(incumbent, cash, at_incumbent),
            piece_at(challenger, cash, at_challenger),
        )
        before, cash = cash, incumbent[CASH, at_incumbent + 1]
        cash = (
            cash
            if cash < challenger[CASH, at_challenger + 1]
            else challenger[CASH, at_challenger + 1]
        )
    if must_extend and count % 2 == 0 and challenger_end > incumbent_end:
        crossings[count] = incumbent_end
        count += 1
    return crossings[:count]


@leaf
def _wins(
    incumbent: Floats,
    at_incumbent: int,
    challenger: Floats,
    at_challenger: int,
    cash: float,
    zeta: float,
) -> bool:
    """Whether the challenger is worth more at `cash`. The pieces are where to start looking."""
    to_beat = value_at(incumbent, piece_at(incumbent, cash, at_incumbent), cash, zeta)
    offered = value_at(challenger, piece_at(challenger, cash, at_challenger), cash, zeta)
    return offered > to_beat * (1.0 + _MARGIN)
