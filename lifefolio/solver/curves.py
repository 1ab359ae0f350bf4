"""Policies as curves: knots in cash, joined by straight lines, with the value as a cubic.

A curve has one row for each field and one column for each knot. Cash never falls from one knot to
the next. A repeated cash is a kink or a jump, and the later knot holds at that cash.
"""

import math

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import flag, integer, kernel, leaf, routine
from lifefolio.solver.splines import limited

FIELD_NAMES = ("cash", "consumption", "stocks", "bonds", "cost", "value", "marginal_value")
CASH, CONSUMPTION, STOCKS, BONDS, COST, VALUE, SLOPE = range(7)
FIELDS = len(FIELD_NAMES)

# A challenger must win by more than rounding.
_MARGIN = 1e-13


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
    left = limited(curve[SLOPE, piece] * width, rise) - rise
    right = limited(curve[SLOPE, piece + 1] * width, rise) - rise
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
    """Copy knots `start` up to `stop` into `target` from `at`. Return the next free place."""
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
def upper_envelope(holder: Floats, challenger: Floats, must_extend: bool, zeta: float) -> Floats:
    """Return the better of two curves at each cash, with a jump wherever the lead changes.

    The holder starts first. Whichever leads where their overlap ends goes on to its own end, but
    with `must_extend` the challenger takes over if it reaches further.
    """
    switches = _changes_of_lead(holder, challenger, must_extend, zeta)
    merged = np.empty((FIELDS, holder.shape[1] + challenger.shape[1] + 2 * len(switches)))
    leader, other = holder, challenger
    used = start = integer(0)
    for cash in switches:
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
def _changes_of_lead(holder: Floats, challenger: Floats, must_extend: bool, zeta: float) -> Floats:
    """Return the cash at which the lead changes, comparing at the knots of both curves."""
    switches = np.empty(holder.shape[1] + challenger.shape[1] + 1)
    holder_end, challenger_end = holder[CASH, -1], challenger[CASH, -1]
    end = holder_end if holder_end < challenger_end else challenger_end
    cash = before = challenger[CASH, 0]
    count = held = challenged = integer(0)
    while cash <= end:
        if _wins(holder, held, challenger, challenged, cash, zeta) != (count % 2 == 1):
            low, high = before, cash
            while high - low > 1e-12 * high:
                middle = (low + high) / 2
                if _wins(holder, held, challenger, challenged, middle, zeta) != (count % 2 == 1):
                    high = middle
                else:
                    low = middle
            switches[count] = high
            count += 1
        if cash == end:
            break
        held, challenged = piece_at(holder, cash, held), piece_at(challenger, cash, challenged)
        before, cash = cash, holder[CASH, held + 1]
        cash = cash if cash < challenger[CASH, challenged + 1] else challenger[CASH, challenged + 1]
    if must_extend and count % 2 == 0 and challenger_end > holder_end:
        switches[count] = holder_end
        count += 1
    return switches[:count]


@leaf
def _wins(
    holder: Floats, held: int, challenger: Floats, challenged: int, cash: float, zeta: float
) -> bool:
    """Whether the challenger is worth more at `cash`. The pieces are where to start looking."""
    defence = value_at(holder, piece_at(holder, cash, held), cash, zeta)
    attack = value_at(challenger, piece_at(challenger, cash, challenged), cash, zeta)
    return attack > defence * (1.0 + _MARGIN)


@routine
def unfold(curve: Floats, zeta: float) -> Floats:
    """Return the upper envelope of endogenous points whose cash may double back.

    Where the value is not concave, several savings meet the Euler equation at one cash. Each run of
    rising cash is a family of local maxima; the falling runs between them are minima.
    """
    count = curve.shape[1]
    envelope, start = curve, integer(0)
    for stop in range(1, count + 1):
        if stop == count or curve[CASH, stop] < curve[CASH, stop - 1]:
            if start == 0:
                envelope = curve if stop == count else cut(curve, start, stop)
            elif stop - start > 1:
                envelope = upper_envelope(envelope, cut(curve, start, stop), flag(True), zeta)
            start = stop
    return envelope


@routine
def participate(outside: Floats, inside: Floats, cost: float, zeta: float) -> Floats:
    """Return the policy of a household that may pay `cost` to follow `inside` with the rest."""
    paying = cut(inside, integer(0), inside.shape[1])
    for i in range(paying.shape[1]):
        paying[CASH, i] += cost
        paying[COST, i] = cost
    return upper_envelope(outside, paying, flag(False), zeta)
