"""The simplex method for a sum of check losses, with long steps (Barrodale and Roberts 1973).

A vertex is a set of rows, the basis, that the fit passes through. Each row has a multiplier: the
slope of its loss in its residual. That is `high` above the fit and `low` below it, and the basis
takes up the rest, so that the multipliers times the rows sum to zero. The vertex is optimal when
the basis' multipliers lie between their own `low` and `high`.
"""

import math

import numpy as np

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.kernels.compiled import kernel, leaf, routine

OPTIMAL, NEEDS_MORE_ROWS, STALLED = range(3)

_REFRESH = 64  # pivots between two clean inversions of the basis
_INDEPENDENT = 1e-7
_SMALLEST_PIVOT = 1e-11


@kernel
def descend(
    design: Floats,
    outcome: Floats,
    low: Floats,
    high: Floats,
    pull: Floats,
    order: Integers,
    rounding: float,
) -> tuple[int, Integers, Floats, Floats]:
    """Minimise the rows' losses less `pull`·coefficients. Return a status, the basis, its inverse
    and the multipliers.

    `pull` stands for rows that are left out because their side is known. The first independent rows
    in `order` are the first basis. `rounding` bounds the error in a sum over all rows.
    """
    rows, terms = design.shape
    basis, inverse = np.empty(terms, np.int64), np.empty((terms, terms))
    multipliers, above = np.zeros(rows), np.zeros(rows, np.bool_)
    if not _invert(design, order, basis, inverse, _INDEPENDENT):
        return NEEDS_MORE_ROWS, basis, inverse, multipliers
    for round_ in range(20 + 2 * terms):
        residuals = _residuals(design, outcome, basis, inverse)
        for row in range(rows):
            # Later rounds keep each row's side: rounding must not move a row that is on the fit.
            above[row] = residuals[row] > 0.0 if round_ == 0 else above[row]
            multipliers[row] = high[row] if above[row] else low[row]
        for member in basis:
            multipliers[member] = 0.0
        total = np.dot(multipliers, design)
        for term in range(terms):
            total[term] += pull[term]
        pivots = _pivot_on(design, residuals, low, high, total, above, basis, inverse, rounding)
        if pivots == 0:
            balance = np.dot(inverse, total)
            for place, member in enumerate(basis):
                multipliers[member] = -balance[place]
            return OPTIMAL, basis, inverse, multipliers
        if pivots < 0 or not _invert(design, basis.copy(), basis, inverse, 0.0):
            return NEEDS_MORE_ROWS, basis, inverse, multipliers
    return STALLED, basis, inverse, multipliers


@routine
def _invert(
    design: Floats, order: Integers, basis: Integers, inverse: Floats, least: float
) -> bool:
    """Fill the basis with the first independent rows in `order`. Return whether there are enough.

    Row k of `inverse` is the move of the coefficients that raises the fit by one at row k of the
    basis, and leaves it alone at the others.
    """
    terms, filled = len(basis), 0
    for place in range(terms):
        basis[place] = -1
        for term in range(terms):
            inverse[place, term] = 1.0 if place == term else 0.0
    for row in order:
        loads = np.dot(inverse, design[row])
        best, size, largest = 0, 0.0, 0.0
        for place in range(terms):
            largest = abs(loads[place]) if abs(loads[place]) > largest else largest
            if basis[place] < 0 and abs(loads[place]) > size:
                best, size = place, abs(loads[place])
        if size > least * largest:
            _exchange(inverse, loads, best)
            basis[best] = row
            filled += 1
            if filled == terms:
                return True
    return False


@leaf
def _exchange(inverse: Floats, loads: Floats, place: int) -> None:
    """Update the inverse for a new row at `place`, whose `loads` are the inverse times the row."""
    pivot = inverse[place]
    for term in range(len(pivot)):
        pivot[term] /= loads[place]
    for other in range(len(inverse)):
        if other != place:
            target, load = inverse[other], loads[other]
            for term in range(len(pivot)):
                target[term] -= load * pivot[term]


@routine
def _residuals(design: Floats, outcome: Floats, basis: Integers, inverse: Floats) -> Floats:
    targets = np.empty(len(basis))
    for place, row in enumerate(basis):
        targets[place] = outcome[row]
    residuals: Floats = np.dot(design, np.dot(targets, inverse))
    for row in range(len(residuals)):
        residuals[row] = outcome[row] - residuals[row]
    return residuals


@routine
def _pivot_on(
    design: Floats,
    residuals: Floats,
    low: Floats,
    high: Floats,
    total: Floats,
    above: Flags,
    basis: Integers,
    inverse: Floats,
    rounding: float,
) -> int:
    """Pivot until optimal or due a refresh. Return how often, or -1 if the loss has no floor.

    `total` is the sum of multiplier times row outside the basis.
    """
    rows = len(design)
    steps, gains, crossing = np.empty(rows), np.empty(rows), np.empty(rows, np.int64)
    for pivots in range(_REFRESH):
        place, excess = _most_violated(np.dot(inverse, total), low, high, basis, inverse, rounding)
        if excess == 0.0:
            return pivots
        leaving, sign, count = basis[place], 1.0 if excess > 0.0 else -1.0, 0
        rates = np.dot(design, inverse[place])  # times `sign`, the rise of each residual
        for row in basis:
            rates[row] = 0.0
        for row in range(rows):
            closing = -sign * rates[row] if above[row] else sign * rates[row]
            step = -sign * residuals[row] / rates[row]
            steps[count], gains[count], crossing[count] = (
                step,
                closing * (high[row] - low[row]),
                row,
            )
            count += closing > _SMALLEST_PIVOT
        stop = _weighted_select(steps[:count], gains, crossing, abs(excess))
        if stop < 0:
            return -1
        entering, step = crossing[stop], sign * steps[stop]
        for row in crossing[:stop]:
            _add_row(
                total, design[row], low[row] - high[row] if above[row] else high[row] - low[row]
            )
            above[row] = not above[row]
        for row in range(rows):
            residuals[row] += step * rates[row]
        residuals[leaving], above[leaving] = step, excess > 0.0
        _add_row(total, design[leaving], high[leaving] if above[leaving] else low[leaving])
        _add_row(total, design[entering], -high[entering] if above[entering] else -low[entering])
        _exchange(inverse, np.dot(inverse, design[entering]), place)
        basis[place] = entering
    return _REFRESH


@leaf
def _add_row(total: Floats, row: Floats, factor: float) -> None:
    for term in range(len(total)):
        total[term] += factor * row[term]


@routine
def _most_violated(
    balance: Floats, low: Floats, high: Floats, basis: Integers, inverse: Floats, rounding: float
) -> tuple[int, float]:
    """Return the place whose release lowers the loss fastest, and its multiplier's excess or 0."""
    best, steepest, chosen = 0, rounding, 0.0
    for place, row in enumerate(basis):
        multiplier = -balance[place]
        if not low[row] <= multiplier <= high[row]:
            excess = multiplier - (high[row] if multiplier > high[row] else low[row])
            slope = abs(excess) / math.sqrt(np.dot(inverse[place], inverse[place]))
            if slope > steepest:
                best, steepest, chosen = place, slope, excess
    return best, chosen


@leaf
def _weighted_select(keys: Floats, weights: Floats, labels: Integers, wanted: float) -> int:
    """Return the place of the key at which the weights of the least keys reach `wanted`, or -1.

    The three arrays are reordered so that the lesser keys come before it.
    """
    start, stop = 0, len(keys)
    if stop > 64:  # near the optimum the step passes few rows, so first set the least keys apart
        edge = keys[0]
        for at in range(1, 16):
            edge = keys[at * (stop // 16)] if keys[at * (stop // 16)] < edge else edge
    else:
        edge = keys[0] if stop > 0 else 0.0
    while start < stop:
        middle, weight = start, 0.0
        for at in range(start, stop):
            if keys[at] < edge:
                _swap(keys, weights, labels, at, middle)
                weight += weights[middle]
                middle += 1
        if weight >= wanted and middle > start:
            stop = middle
        else:
            wanted -= weight
            for at in range(middle, stop):
                if not keys[at] > edge:
                    _swap(keys, weights, labels, at, middle)
                    wanted -= weights[middle]
                    if wanted <= 0.0:
                        return middle
                    middle += 1
            start = middle
        edge = keys[(start + stop) // 2] if start < stop else edge
    return stop - 1 if stop < len(keys) else -1


@leaf
def _swap(keys: Floats, weights: Floats, labels: Integers, one: int, other: int) -> None:
    keys[one], keys[other] = keys[other], keys[one]
    weights[one], weights[other] = weights[other], weights[one]
    labels[one], labels[other] = labels[other], labels[one]
