"""Totals and weighted medians by age group, without sorting a million rows at each trial point."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from lifefolio.core.arrays import AnyArray, Flags, Floats, Integers, read_only
from lifefolio.core.kernels.compiled import kernel
from lifefolio.core.kernels.vector_math import bits_of

# The leading bits of a positive float rise with it, and so index a bucket: 128 for each doubling
# from 2^-12 to 2^12. Negative ratios fall in bucket 0, and zeros in bucket 1.
_SHIFT = 52 - 7
_LOWEST = (1023 - 12) << 7
_BUCKETS = 24 << 7
_ZEROS = 1
_TIE = 1e-11  # within this of half the weight, the median lies midway between two values


@kernel
def tally(
    places: Integers,
    groups: Integers,
    mix: Floats,
    stocks: Floats,
    bonds: Floats,
    income: Floats,
    totals: Floats,
    histogram: Floats,
    cells: NDArray[np.uint32],
) -> None:
    """Add up rows, holders and shares by place, and wealth over income by group and bucket."""
    nowhere = len(histogram) - 1
    for row in range(len(places)):
        wealth = (stocks[row] + bonds[row]) / income[row]
        bucket = min(max((bits_of(wealth) >> _SHIFT) - _LOWEST, _ZEROS + 1), _BUCKETS - 1)
        bucket = bucket if wealth > 0.0 else _ZEROS if wealth == 0.0 else 0
        cells[row] = bucket if income[row] > 0.0 else _BUCKETS
    for row in range(len(places)):
        place, held = np.uint64(places[row]), stocks[row] > 0.0
        share = stocks[row] / (stocks[row] + max(bonds[row], 0.0) + 1e-300)
        totals[place, 0] += 1.0
        totals[place, 1] += held
        totals[place, 2] += share * held
        cell = groups[place] * _BUCKETS + cells[row] if cells[row] < _BUCKETS else nowhere
        cells[row] = cell
        histogram[np.uint64(cell)] += mix[place]


@kernel
def middles(
    values: Floats,
    weights: Floats,
    owners: Integers,
    counts: Floats,
    ends: Integers,
    halves: Floats,
    below: Floats,
) -> Floats:
    """Return the value at which each sorted run, on top of the weight `below`, passes its half.

    A row weighs `weights[row] * counts[owners[row]]`. A run without weight gives NaN.
    """
    found, start = np.full(len(ends), np.nan), 0
    for run in range(len(ends)):
        total, lower = below[run], np.nan
        for row in range(start, ends[run] if halves[run] > 0.0 else start):
            total += weights[row] * counts[np.uint64(owners[row])]
            if total >= halves[run] * (1.0 - _TIE):
                lower = values[row] if np.isnan(lower) else lower
                if total > halves[run] * (1.0 + _TIE):
                    found[run] = (lower + values[row]) / 2
                    break
        start = ends[run]
    return found


@kernel
def _rows_in(cells: NDArray[np.uint32], wanted: Flags) -> Integers:
    rows, count = np.empty(len(cells), np.int64), 0
    for row in range(len(cells)):
        if wanted[cells[row]]:
            rows[count] = row
            count += 1
    return rows[:count]


def totals_and_medians(
    places: Integers,
    groups: Integers,
    count: int,
    mix: Floats,
    stocks: Floats,
    bonds: Floats,
    income: Floats,
) -> tuple[Floats, Floats]:
    """Return weighted rows, holders and shares by group, and the medians of wealth over income.

    `groups` and `mix` are by place. Group `count` holds the ages that are left out.
    """
    totals, histogram = np.zeros((len(mix), 3)), np.zeros((count + 1) * _BUCKETS + 1)
    cells = np.empty(len(places), np.uint32)
    amounts = [_frozen(amount) for amount in (stocks, bonds, income)]
    tally(
        _frozen(places), groups, mix, amounts[0], amounts[1], amounts[2], totals, histogram, cells
    )
    by_group = np.array([np.bincount(groups, part * mix)[:count] for part in totals.T])

    buckets = histogram[: count * _BUCKETS].reshape(count, _BUCKETS)
    through = buckets.cumsum(axis=1)
    halves = through[:, -1:] / 2
    middle = (through >= halves * (1 - 2 * _TIE)) & (through - buckets <= halves * (1 + 2 * _TIE))
    below = (through - buckets)[np.arange(count), middle.argmax(axis=1)]
    zero = middle[:, _ZEROS] & (middle.sum(axis=1) == 1)
    middle[zero] = False  # such a bucket can be large, and needs no sorting
    rows = _rows_in(cells, np.append(middle, np.zeros(_BUCKETS + 1, bool)))
    values, group = (stocks[rows] + bonds[rows]) / income[rows], groups[places[rows]]
    order, ends = np.lexsort((values, group)), np.bincount(group, minlength=count).cumsum()
    medians = middles(
        values[order],
        np.ones(len(rows)),
        places[rows][order],
        mix,
        ends,
        halves[:, 0].copy(),
        below,
    )
    return by_group.astype(float), np.where(zero, 0.0, medians)


def _frozen(values: AnyArray) -> AnyArray:
    """Return a contiguous, read-only view: one type of array, and so one compilation."""
    return read_only(cast(AnyArray, np.ascontiguousarray(values).view()))
