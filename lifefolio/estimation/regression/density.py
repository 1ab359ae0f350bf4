"""The outcome's density at a fitted quantile, which is the bread of every quantile sandwich.

It is Powell's kernel estimate. Hall and Sheather give its bandwidth in ranks, and a normal of the
residuals' spread turns that into a width. A mass of outcomes can spoil this in three ways. Far away
it makes the width too great, and where it fills the middle half too small. At a bound within the
kernel's reach it counts as density. The rows nearest to the fit then set the width instead.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from lifefolio.core.arrays import Flags, Floats

_Z = 1.959964  # the normal's 97.5% point
_ROUNDING = 1e-9  # of the residuals' sd
_TOO_WIDE, _TOO_NARROW = 3.0, 0.5  # the usual width over the local one, which is 2 for a normal
_FAR_TOO_WIDE = 10.0  # from here the usual estimate can be right only by chance
_FEW_ROWS = 20  # in the kernel's reach
_MASS_SHARE, _MASS_ROWS = 0.02, 5  # at the least or greatest outcome
_BIAS, _SIGNIFICANT = 0.15, 2.5  # a gap between two estimates that counts: relative, and in errors


def density_at_fit(outcome: Floats, fitted: Floats, weights: Floats, quantile: float) -> Floats:
    """Return each row's term in the estimate of the density at its fitted quantile."""
    residuals, shares = outcome - fitted, weights / weights.sum()
    rows = 1 / float(shares @ shares)
    bandwidth = _hall_sheather(quantile, rows)
    deviation = math.sqrt(np.cov(residuals, aweights=weights, ddof=0))
    spread = (_quantile(residuals, weights, 0.75) - _quantile(residuals, weights, 0.25)) / 1.349
    spread = min(deviation, spread) if spread > _ROUNDING * deviation else deviation
    # A normal kernel as wide as the uniform one on ± the span of the bandwidth.
    span = ndtri(quantile + bandwidth) - ndtri(quantile - bandwidth)
    width = max(spread * span / math.sqrt(3), 1e-100)
    usual = _kernel(residuals, width)

    is_on_fit = np.abs(residuals) <= _ROUNDING * deviation
    if shares[is_on_fit].sum() >= 2 * bandwidth:  # the fit lies in a mass, which has no density
        return usual
    at_top = _mass_at_top(outcome, fitted, shares, is_on_fit)
    at_bottom = _mass_at_top(-outcome, -fitted, shares, is_on_fit)
    inside = ~(at_top | at_bottom)
    if not (near := inside & ~is_on_fit).any():
        return usual
    level = min(2 * bandwidth / shares[near].sum(), 0.75)
    local = _quantile(np.abs(residuals[near]), weights[near], level) / math.sqrt(3)
    is_starved = width < local * min(_TOO_NARROW, _FEW_ROWS / (2 * bandwidth * rows))
    is_spoilt = is_starved or width > _FAR_TOO_WIDE * local
    if is_spoilt or width > _TOO_WIDE * local:
        width = local

    # The kernel is cut where the outcomes between the masses end.
    top = outcome[inside].max() if at_top.any() else np.inf
    bottom = outcome[inside].min() if at_bottom.any() else -np.inf
    covered = ndtr((top - fitted) / width) - ndtr((bottom - fitted) / width)
    mended: Floats = inside * _kernel(residuals, width) / np.maximum(covered, 0.5)
    return mended if is_spoilt or _differ(usual, mended, shares) else usual


def _hall_sheather(quantile: float, rows: float) -> float:
    z = float(ndtri(quantile))
    normal_density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    bandwidth: float = (_Z**2 * 1.5 * normal_density**2 / (2 * z**2 + 1) / rows) ** (1 / 3)
    return min(bandwidth, 0.9 * min(quantile, 1 - quantile))


def _quantile(values: Floats, weights: Floats, level: float) -> float:
    return float(np.quantile(values, level, weights=weights, method="inverted_cdf"))


def _kernel(residuals: Floats, width: float) -> Floats:
    terms: Floats = np.exp(-(np.minimum(np.abs(residuals) / width, 30) ** 2) / 2)
    return terms / (width * math.sqrt(2 * math.pi))


def _mass_at_top(outcome: Floats, fitted: Floats, shares: Floats, is_on_fit: Flags) -> Flags:
    """Mark a mass at the greatest outcome. One that the fit cuts through does bend the loss."""
    at_top: Flags = outcome == outcome.max()
    is_mass = at_top.sum() >= _MASS_ROWS and shares[at_top].sum() >= _MASS_SHARE
    is_reached = (is_on_fit | (fitted > outcome))[at_top].any()
    return at_top if is_mass and not is_reached else np.zeros_like(at_top)


def _differ(usual: Floats, mended: Floats, shares: Floats) -> bool:
    """Say whether the mean densities differ by enough to matter, and by more than chance."""
    gaps = usual - mended
    gap = float(shares @ gaps)
    error = float(np.linalg.norm(shares * (gaps - gap)))
    return abs(gap) > max(_BIAS * float(shares @ mended), _SIGNIFICANT * error)
