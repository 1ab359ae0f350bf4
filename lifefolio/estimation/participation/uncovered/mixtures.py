"""Densities and quantiles of mixtures of normals, over types and states of the variance."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import warn
from lifefolio.core.kernels.compiled import kernel

_NODES_PER_SD, _MOST_NODES = 8, 20_000
_NEGLIGIBLE = 1e-14  # a state's chance


@kernel
def log_densities(values: Floats, means: Floats, sds: Floats, log_states: Floats) -> Floats:
    """Return each value's log density by type, up to a constant. `means` is by type and state."""
    kinds, states = means.shape
    logs, terms = np.empty((len(values), kinds)), np.empty(states)
    for kind in range(kinds):
        curvature, log_sd = 0.5 / sds[kind] ** 2, math.log(sds[kind])
        for row in range(len(values)):
            peak, total = -math.inf, 0.0
            for state in range(states):
                gap = values[row] - means[kind, state]
                terms[state] = log_states[state] - curvature * gap * gap
                peak = max(peak, terms[state])
            for state in range(states):
                if terms[state] > peak - 30:
                    total += math.exp(terms[state] - peak)
            logs[row, kind] = peak + math.log(total) - log_sd
    return logs


def quantiles(chances: Floats, means: Floats, sds: Floats, states: Floats, ranks: Floats) -> Floats:
    """Return quantiles by row and rank. `chances` is by row and type, the rest by type and state.

    The rows of a date differ only in `chances`, so each type's distribution is tabulated once.
    """
    kept = states > _NEGLIGIBLE
    means, sds, states = means[:, kept], sds[:, kept], states[kept]
    # A mixture's quantile lies between those of its parts.
    low = (means + sds * (ndtri(ranks.min()) - 0.01)).min()
    high = (means + sds * (ndtri(ranks.max()) + 0.01)).max()
    count = min(math.ceil(_NODES_PER_SD * (high - low) / sds.min()), _MOST_NODES) + 1
    nodes = np.linspace(low, high, count)
    scores = (nodes[:, None, None] - means) / sds
    density = np.exp(-0.5 * scores**2) / (sds * math.sqrt(2 * math.pi)) @ states
    return _invert(np.ascontiguousarray(chances), nodes, ndtr(scores) @ states, density, ranks)


def coarseness(means: Floats, sds: Floats, states: Floats) -> float:
    """Return the widest step between the means of likely states, in standard deviations."""
    steps = np.abs(np.diff(means)) / np.broadcast_to(sds, means.shape)[:, 1:]
    return float(steps[:, states[1:] > 1e-3].max(initial=0))


def grid_notes(widest_step: float) -> tuple[str, ...]:
    """Warn where the trapezoid rule's error in a density, 2 exp(−2π² / step²), passes 1%."""
    if widest_step < 1.9:
        return ()
    message = (
        f"Mean consumption growth moves by {widest_step:.2g} standard deviations between two "
        "points of the variance's grid, so the result is rough. Some kappa is very large for its "
        "type's sigma."
    )
    return (warn(message),)


@kernel
def _invert(chances: Floats, nodes: Floats, cdf: Floats, density: Floats, ranks: Floats) -> Floats:
    """Find each quantile's cell, and then the root of the cubic Hermite interpolant in it."""
    found, step = np.empty((len(chances), len(ranks))), nodes[1] - nodes[0]
    for row in range(len(chances)):
        for place in range(len(ranks)):
            left, right = 0, len(nodes) - 1
            while right - left > 1:
                middle = (left + right) // 2
                if _mix(chances, row, cdf, middle) < ranks[place]:
                    left = middle
                else:
                    right = middle
            start = _mix(chances, row, cdf, left)
            rise = _mix(chances, row, cdf, right) - start
            first = step * _mix(chances, row, density, left)
            last = step * _mix(chances, row, density, right)
            square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
            at, reach = 0.5, 0.25
            for _ in range(24):
                value = start + at * (first + at * (square + at * cube))
                at += math.copysign(reach, ranks[place] - value)
                reach /= 2
            found[row, place] = nodes[left] + step * at
    return found


@kernel
def _mix(chances: Floats, row: int, table: Floats, node: int) -> float:
    total = 0.0
    for kind in range(table.shape[1]):
        total += chances[row, kind] * table[node, kind]
    return total
