"""The density of the residuals at a fitted quantile, on which its standard errors rest."""

import math

import numpy as np
from scipy.special import ndtri

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.whitening import whitener

_Z = 1.959964


def density_at_zero(residuals: Floats, weights: Floats, quantile: float) -> Floats:
    """Return each row's term in Powell's kernel estimate, with Hall and Sheather's bandwidth."""
    rows, point = weights.sum() ** 2 / (weights @ weights), float(ndtri(quantile))
    height = math.exp(-point * point / 2) / math.sqrt(2 * math.pi)
    reach = (_Z**2 * 1.5 * height**2 / (2 * point**2 + 1) / rows) ** (1 / 3)
    reach = min(reach, 0.9 * min(quantile, 1 - quantile))
    low, high = np.quantile(residuals, [0.25, 0.75], weights=weights, method="inverted_cdf")
    deviation = math.sqrt(np.cov(residuals, aweights=weights, ddof=0))
    spread = (high - low) / 1.349
    spread = min(deviation, spread) if spread > 1e-9 * deviation else deviation
    # A normal kernel as wide as the uniform one on ± the bandwidth.
    width = max(spread * (ndtri(quantile + reach) - ndtri(quantile - reach)) / math.sqrt(3), 1e-100)
    terms: Floats = np.exp(-(np.minimum(np.abs(residuals) / width, 30) ** 2) / 2)
    return terms / (width * math.sqrt(2 * math.pi))


def responses(design: Floats, masses: Floats) -> Floats:
    """Return each row of the design times the inverse of Σ mass·row·row'."""
    transform = whitener(design)
    whitened = design @ transform
    solved: Floats = whitened @ np.linalg.solve((whitened.T * masses) @ whitened, transform.T)
    return solved
