"""The simplex method for a sum of check losses, with long steps (Barrodale and Roberts 1973).

A vertex is a set of rows, the basis, that the fit passes through. Each row has a multiplier: the
slope of its loss in its residual. That is `high` above the fit and `low` below it, and the basis
takes up the rest, so that the multipliers times the rows sum to zero. The vertex is optimal when
the basis' multipliers lie between their own `low` and `high`.
"""

import math
from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.kernels.compiled import kernel, leaf, routine

OPTIMAL, NEEDS_MORE_ROWS, STALLED = range(3)

_REFRESH = 64  # pivots between two clean inversions of the basis
_INDEPENDENT = 1e-7  # the least relative pivot of a row that joins the first basis
_SMALLEST_PIVOT = 1e-11


class CheckLoss(NamedTuple):
    """Σ multiplier·(outcome − design·β). `design` is (row, term), and the others are by row."""

    design: Floats
    outcome: Floats
    low: Floats  # weight·(τ − 1)
    high: Floats  # weight·τ


class _Vertex(NamedTuple):
    basis: Integers  # (term,): the rows on the fit
    inverse: Floats  # (position in the basis, term)
    above: Flags  # (row,)


@kernel
def descend(
    loss: CheckLoss, outside: Floats, order: Integers, rounding: float
) -> tuple[int, Integers, Floats, Floats]:
    """Minimise loss − `outside`·β. Return a status, the basis, its inverse and the multipliers.

    `outside` is Σ multiplier·row over rows whose side is known. The first independent rows in
    `order` are the first basis. `rounding` bounds the error in a sum over all rows.
    """
    design, outcome, low, high = loss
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
            total[term] += outside[term]
        pivots = _pivot(loss, _Vertex(basis, inverse, above), residuals, total, rounding)
        if pivots == 0:
            balance = np.dot(inverse, total)
            for position, member in enumerate(basis):
                multipliers[member] = -balance[position]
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
    for position in range(terms):
        basis[position] = -1
        for term in range(terms):
            inverse[position, term] = 1.0 if position == term else 0.0
    for row in order:
        loadings = np.dot(inverse, design[row])
        best, size, largest = 0, 0.0, 0.0
        for position in range(terms):
            largest = abs(loadings[position]) if abs(loadings[position]) > largest else largest
            if basis[position] < 0 and abs(loadings[position]) > size:
                best, size = position, abs(loadings[position])
        if size > least * largest:
            _exchange(inverse, loadings, best)
            basis[best] = row
            filled += 1
            if filled == terms:
                return True
    return False


@leaf
def _exchange(inverse: Floats, loadings: Floats, position: int) -> None:
    """Update the inverse for a new row at `position`. `loadings` is the inverse times the row."""
    pivot = inverse[position]
    for term in range(len(pivot)):
        pivot[term] /= loadings[position]
    for other in range(len(inverse)):
        if other != position:
            target, loading = inverse[other], loadings[other]
            for term in range(len(pivot)):
                target[term] -= loading * pivot[term]


@routine
def _residuals(design: Floats, outcome: Floats, basis: Integers, inverse: Floats) -> Floats:
    targets = np.empty(len(basis))
    for position, row in enumerate(basis):
        targets[position] = outcome[row]
    residuals: Floats = np.dot(design, np.dot(targets, inverse))
    for row in range(len(residuals)):
        residuals[row] = outcome[row] - residuals[row]
    return residuals


@routine
def _pivot(
    loss: CheckLoss, vertex: _Vertex, residuals: Floats, total: Floats, rounding: float
) -> int:
    """Pivot until optimal or due a refresh. Return how often, or -1 if the loss has no floor.

    `total` is the sum of multiplier times row outside the basis.
    """
    design, _, low, high = loss
    basis, inverse, above = vertex
    rows = len(design)
    steps, gains, crossing = np.empty(rows), np.empty(rows), np.empty(rows, np.int64)
    for pivots in range(_REFRESH):
        position, excess = _most_violated(np.dot(inverse, total), loss, vertex, rounding)
        if excess == 0.0:
            return pivots
        leaving, sign, count = basis[position], 1.0 if excess > 0.0 else -1.0, 0
        rates = np.dot(design, inverse[position])  # times `sign`, the rise of each residual
        for row in basis:
            rates[row] = 0.0
        for row in range(rows):
            closing = -sign * rates[row] if above[row] else sign * rates[row]
            steps[count] = -sign * residuals[row] / rates[row]  # at which the row meets the fit
            gains[count] = closing * (high[row] - low[row])  # the rise in the loss's slope there
            crossing[count] = row
            count += closing > _SMALLEST_PIVOT  # keeps the entry, without a branch
        stop = _weighted_select(steps[:count], gains, crossing, abs(excess))
        if stop < 0:
            return -1
        entering, step = crossing[stop], sign * steps[stop]
        for row in crossing[:stop]:
            change = low[row] - high[row] if above[row] else high[row] - low[row]
            _add_row(total, design[row], change)
            above[row] = not above[row]
        for row in range(rows):
            residuals[row] += step * rates[row]
        residuals[leaving], above[leaving] = step, excess > 0.0
        _add_row(total, design[leaving], high[leaving] if above[leaving] else low[leaving])
        _add_row(total, design[entering], -high[entering] if above[entering] else -low[entering])
        _exchange(inverse, np.dot(inverse, design[entering]), position)
        basis[position] = entering
    return _REFRESH


@leaf
def _add_row(total: Floats, row: Floats, factor: float) -> None:
    for term in range(len(total)):
        total[term] += factor * row[term]


@routine
def _most_violated(
    balance: Floats, loss: CheckLoss, vertex: _Vertex, rounding: float
) -> tuple[int, float]:
    """Return the position whose exit lowers the loss fastest, and its multiplier's excess or 0."""
    low, high, inverse = loss.low, loss.high, vertex.inverse
    best, steepest, chosen = 0, rounding, 0.0
    for position, row in enumerate(vertex.basis):
        multiplier = -balance[position]
        if not low[row] <= multiplier <= high[row]:
            excess = multiplier - (high[row] if multiplier > high[row] else low[row])
            slope = abs(excess) / math.sqrt(np.dot(inverse[position], inverse[position]))
            if slope > steepest:
                best, steepest, chosen = position, slope, excess
    return best, chosen


@leaf
def _weighted_select(keys: Floats, weights: Floats, labels: Integers, wanted: float) -> int:
    """Return where the weights of the least keys reach `wanted`, or -1: a weighted quickselect.

    The three arrays are reordered so that the lesser keys come before it.
    """
    start, stop = 0, len(keys)
    if stop > 64:  # near the optimum the step passes few rows, so first set the least keys apart
        pivot = keys[0]
        for at in range(1, 16):
            pivot = keys[at * (stop // 16)] if keys[at * (stop // 16)] < pivot else pivot
    else:
        pivot = keys[0] if stop > 0 else 0.0
    while start < stop:
        middle, weight = start, 0.0
        for at in range(start, stop):
            if keys[at] < pivot:
                _swap(keys, weights, labels, at, middle)
                weight += weights[middle]
                middle += 1
        if weight >= wanted and middle > start:
            stop = middle
        else:
            wanted -= weight
            for at in range(middle, stop):
                if not keys[at] > pivot:
                    _swap(keys, weights, labels, at, middle)
                    wanted -= weights[middle]
                    if wanted <= 0.0:
                        return middle
                    middle += 1
            start = middle
        pivot = keys[(start + stop) // 2] if start < stop else pivot
    return stop - 1 if stop < len(keys) else -1


@leaf
def _swap(keys: Floats, weights: Floats, labels: Integers, one: int, other: int) -> None:
    keys[one], keys[other] = keys[other], keys[one]
    weights[one], weights[other] = weights[other], weights[one]
    labels[one], labels[other] = labels[other], labels[one]
