"""The grid filter and smoother, and the score that they give."""

from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import kernel
from lifefolio.estimation.participation.volatility.process import Grid, Process


class Passes(NamedTuple):
    """Probabilities by date and state. `predicted` runs to the date after the last."""

    predicted: Floats
    filtered: Floats
    smoothed: Floats
    loglik: float


def run_grid(returns: Floats, process: Process, grid: Grid) -> Passes:
    """Filter and smooth `returns`. A NaN is a date that tells nothing."""
    logs = process.log_density(returns[:, None], grid.variance)
    logs[np.isnan(returns)] = 0
    peaks = logs.max(axis=1)
    density = np.exp(np.maximum(logs - peaks[:, None], -300))
    predicted = np.zeros((len(returns) + 1, len(grid.states)))
    predicted[0] = grid.stationary
    filtered, smoothed, totals = np.empty_like(density), np.zeros_like(density), peaks.copy()
    backward = np.ascontiguousarray(grid.transition.T)
    _sweep(density, grid.transition, backward, predicted, filtered, smoothed, totals)
    return Passes(predicted, filtered, smoothed, float(np.log(totals).sum() + peaks.sum()))


def score(returns: Floats, process: Process, grid: Grid, passes: Passes) -> Floats:
    """Return the log likelihood's slope in mu, log omega, phi and log spread.

    By Fisher's identity it is the smoothed mean of the slope that known states would give.
    """
    mu, phi = process.mu, process.phi
    states, variance = grid.states, grid.variance
    seen = ~np.isnan(returns)
    count, first, second = returns[seen] ** np.arange(3)[:, None] @ passes.smoothed[seen]
    by_log_variance = 0.5 * (second / variance - mu**2 * variance * count - count)
    gap = process.spread * states
    by_spread = by_log_variance @ (gap / (1 + np.abs(gap)))
    news = passes.smoothed[1:] / passes.predicted[1:-1]
    pairs = (passes.filtered[:-1].T @ news) * grid.transition
    shock, innovation = states - phi * states[:, None], 1 - phi**2
    by_phi = (pairs * (phi + shock * (states[:, None] - phi * shock / innovation))).sum()
    by_mu = (first - mu * variance * count).sum()
    return np.array([by_mu, by_log_variance.sum(), by_phi / innovation, by_spread])


@kernel
def _sweep(
    density: Floats,
    forward: Floats,
    backward: Floats,
    predicted: Floats,
    filtered: Floats,
    smoothed: Floats,
    totals: Floats,
) -> None:
    dates, size = density.shape
    for date in range(dates):
        total = 0.0
        for i in range(size):
            total += predicted[date, i] * density[date, i]
        totals[date] = total
        for i in range(size):
            chance = predicted[date, i] * density[date, i] / total
            filtered[date, i] = chance
            for j in range(size):
                predicted[date + 1, j] += chance * forward[i, j]
    for i in range(size):
        smoothed[dates - 1, i] = filtered[dates - 1, i]
    for date in range(dates - 2, -1, -1):
        for j in range(size):
            news = smoothed[date + 1, j] / predicted[date + 1, j]
            for i in range(size):
                smoothed[date, i] += news * backward[j, i]
        for i in range(size):
            smoothed[date, i] *= filtered[date, i]
