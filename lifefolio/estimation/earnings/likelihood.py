"""The likelihood of observed earnings under a nonlinear process, by a filter on cells of η."""

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.estimation.earnings.panel import EarningsPanel
from lifefolio.estimation.earnings.process import Component, Nonlinear, waves_in_turn

_CELLS = 150
_MOST_AGES = 50
_LEAST = 1e-300


def log_likelihood(process: Nonlinear, panel: EarningsPanel) -> float:
    """Return the log likelihood with η integrated out, as if η were uniform within each cell."""
    waves, values = panel.waves, panel.earnings[panel.waves.seen]
    centre, sd = np.median(values), values.std()
    # Cells are narrowest where most households are.
    ends = np.arcsinh((np.array([values.min() - sd, values.max() + sd]) - centre) / sd)
    edges = centre + sd * np.sinh(np.linspace(ends[0], ends[1], _CELLS + 1))
    middles = ((edges[1:] + edges[:-1]) / 2).clip(*process.support)
    ages = waves.ages.clip(*process.ages)
    if len(np.unique(ages)) > _MOST_AGES:
        step = np.ptp(ages) / _MOST_AGES
        ages = ages.min() + step * np.rint((ages - ages.min()) / step)
    moves = {
        age: _chances(process.later, edges[None], middles, np.full(_CELLS, age))
        for age in np.unique(ages[~waves.is_first]).tolist()
    }
    owners, seen, total = np.cumsum(waves.is_first) - 1, waves.seen, 0.0
    beliefs = _chances(process.first, edges[None], ages[waves.is_first])
    for turn, sites in enumerate(waves_in_turn(waves)):
        for age in np.unique(ages[sites]).tolist():
            here = sites[ages[sites] == age]
            if turn:
                beliefs[owners[here]] = beliefs[owners[here]] @ moves[age]
            here = here[seen[here]]
            if here.size:
                gaps = panel.earnings[here, None] - edges[::-1]
                densities = _chances(process.noise, gaps, ages[here])[:, ::-1] / np.diff(edges)
                joint = beliefs[owners[here]] * densities + _LEAST
                total += np.log(joint.sum(axis=1)).sum()
                beliefs[owners[here]] = joint / joint.sum(axis=1, keepdims=True)
    return float(total)


def _chances(component: Component, edges: Floats, *columns: Floats) -> Floats:
    """Return each row's chance of lying between successive edges."""
    sieve = component.sieve
    knots = sieve.knots(component.basis(*columns))
    edges = np.broadcast_to(edges, (len(knots), edges.shape[1]))
    ranks = np.array([np.interp(*row, sieve.ranks) for row in zip(edges, knots, strict=True)])
    below = sieve.ranks[0] * np.exp((edges - knots[:, :1]).clip(max=0) / sieve.low_scale)
    above = (1 - sieve.ranks[-1]) * np.exp((knots[:, -1:] - edges).clip(max=0) / sieve.high_scale)
    # Each part is differenced alone, so that a far tail is not lost in rounding.
    return np.asarray(np.diff(ranks) + np.diff(below) - np.diff(above))
