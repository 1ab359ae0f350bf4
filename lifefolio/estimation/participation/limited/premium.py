"""The block of returns: the auxiliary ARCH model (3.2)-(3.3), matched by (2.2)-(2.4)."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import digamma, gammaln

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.bounds import Bounds
from lifefolio.estimation.participation.limited.matching import Match, match
from lifefolio.estimation.participation.limited.rows import Rows

FREEDOM = (2.1, 100.0)
"""The bounds of ν. Returns with tails as thin as the normal's would send it to infinity."""


def scores(excess: Floats, before: Floats, auxiliary: Floats) -> tuple[Floats, Floats]:
    """Return each return's log likelihood, and its scores along a new first axis.

    `auxiliary` is (μ, a_ω, b_ω, ν), or (μ, a_ω) for the normal model of footnote 20.
    """
    mu, floor = auxiliary[:2]
    variance = floor + (auxiliary[2] if auxiliary.size > 2 else 0.0) * before**2
    error = excess - mu * variance
    square = error**2 / variance
    if auxiliary.size == 2:
        by_variance = mu * error / variance + (square - 1) / (2 * variance)
        return -(square + np.log(2 * np.pi * variance)) / 2, np.array([error, by_variance])
    nu = auxiliary[3]
    tail, pull = np.log1p(square / nu), (nu + 1) / (nu + square)
    height = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.pi * nu * variance) / 2
    by_variance = pull * mu * error / variance + (pull * square - 1) / (2 * variance)
    by_nu = (digamma((nu + 1) / 2) - digamma(nu / 2) - tail + (pull * square - 1) / nu) / 2
    slopes = np.array([pull * error, by_variance, by_variance * before**2, by_nu])
    return height - (nu + 1) / 2 * tail, slopes


def fit_auxiliary(rows: Rows, constant: bool) -> tuple[Floats, float, bool]:
    """Maximise the likelihood with b_ω ≥ 0, and ν within its bounds."""
    excess, before = rows.excess[rows.return_dates], rows.excess[rows.return_dates - 1]
    mean, variance = excess.mean(), excess.var()
    if constant:
        point = np.array([mean / variance, variance])
        return point, float(scores(excess, before, point)[0].sum()), True
    units = np.array([variance**-0.5, variance, 1.0, 20.0])

    def objective(scaled: Floats) -> tuple[float, Floats]:
        heights, slopes = scores(excess, before, scaled * units)
        return -heights.sum(), -slopes.sum(axis=1) * units

    limits = [(None, None), (1e-3, None), (0, 5), (FREEDOM[0] / 20, FREEDOM[1] / 20)]
    start = [mean / math.sqrt(variance), 0.7, 0.1, 0.4]
    found = minimize(objective, start, jac=True, bounds=limits, tol=1e-10)
    return found.x * units, -found.fun, found.status != 1


def simulate(process: Floats, shocks: Floats) -> tuple[Floats, Floats]:
    """Return ω_t and the excess return at (μ, ω, φ, σ), from shocks (u, v) by copy and date."""
    mu, omega, phi, sigma = process
    moves = sigma * shocks[1]
    moves[:, 0] /= math.sqrt(1 - phi**2)
    gap = lfilter([1.0], [1.0, -phi], moves, axis=1)
    variance = np.where(gap >= 0, omega + gap, omega**2 / (omega + np.abs(gap)))
    return variance, mu * variance + np.sqrt(variance) * shocks[0]


def process_of(values: dict[str, float]) -> Floats:
    """Return (μ, ω, φ, σ) from the values of a match."""
    sigma = values.get("sigma/omega", 0.0) * values["omega"]
    return np.array([values["mu"], values["omega"], values.get("phi", 0.0), sigma])


def estimate(rows: Rows, auxiliary: Floats, shocks: Floats, seed: int) -> Match:
    """Match the data's own score, which is not zero where b_ω or ν lies on a bound."""
    dates = rows.return_dates
    excess = rows.excess[dates]
    mean, variance = excess.mean(), excess.var()
    reach = 10 * (abs(mean) / variance + variance**-0.5)
    limits = {"mu": (-reach, reach), "omega": (variance / 20, 3 * variance)}
    start = [mean / variance, variance]
    if auxiliary.size > 2:
        limits |= {"phi": (-0.95, 0.95), "sigma/omega": (0.1, 10.0)}
        start = [mean / variance, 0.8 * variance, 0.0, 1.0]

    def score(point: Floats) -> Floats:
        paths = simulate(process_of(dict(zip(limits, point, strict=True))), shocks)[1]
        slopes = scores(paths[:, dates], paths[:, dates - 1], auxiliary)[1]
        return slopes.sum(axis=2).mean(axis=1)  # type: ignore[no-any-return]

    observed = scores(excess, rows.excess[dates - 1], auxiliary)[1]
    noise = np.cov(observed) * dates.size * (1 + 1 / shocks.shape[1])
    return match(score, observed.sum(axis=1), noise, Bounds.checked(limits), np.array(start), seed)
