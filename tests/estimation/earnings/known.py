"""A known sieve, quadratic in η, and its distribution function in plain NumPy."""

import numpy as np

from lifefolio.estimation.earnings.sieve import Sieve

RANKS = np.array([0.2, 0.5, 0.8])
KNOWN = Sieve(RANKS, np.array([[-0.5, 0, 1], [0.2, 0.9, 0.4], [0.1, 0, 0]]), 0.4, 0.7)


def quadratic(eta, count=1):
    return np.vander(np.broadcast_to(eta, count), 3, increasing=True)


def cdf(design, outcome):
    knots = np.sort(design @ KNOWN.coefficients, axis=1)
    widths = np.maximum(np.diff(knots), 1e-300)
    filled = (outcome[:, None] - knots[:, :-1]).clip(0, widths) / widths
    below, above = (knots[:, 0] - outcome).clip(0), (outcome - knots[:, -1]).clip(0)
    inner = RANKS[0] + filled @ np.diff(RANKS) + RANKS[0] * np.expm1(-below / KNOWN.low_scale)
    return inner - (1 - RANKS[-1]) * np.expm1(-above / KNOWN.high_scale)
