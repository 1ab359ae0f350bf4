"""Data with selection on the rank. The copulas are drawn by methods that never use their cdf."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

# Each has a Kendall's τ of about ±0.45.
RHOS = {"gaussian": -0.65, "frank": -5.0, "plackett": 0.12} | {
    f"{family}{rotation}": rho
    for family, rho in (("clayton", 1.6), ("gumbel", 1.8))
    for rotation in ("", "-90", "-180", "-270")
}


def draw_copula(name, rho, size, generator):
    family, _, rotation = name.partition("-")
    u, t = generator.random((2, size))
    if family == "gaussian":
        v = ndtr(rho * ndtri(u) + np.sqrt(1 - rho**2) * ndtri(t))
    elif family == "frank":  # the inverse of the conditional distribution
        v = -np.log1p(t * np.expm1(-rho) / (t + (1 - t) * np.exp(-rho * u))) / rho
    elif family == "plackett":  # likewise
        a = t * (1 - t)
        c = 2 * a * (u * rho**2 + 1 - u) + rho * (1 - 2 * a)
        d = np.sqrt(rho * (rho + 4 * a * u * (1 - u) * (1 - rho) ** 2))
        v = (c - (1 - 2 * t) * d) / (2 * (rho + a * (rho - 1) ** 2))
    elif family == "clayton":  # a shared gamma frailty
        u, v = (1 - np.log([u, t]) / generator.gamma(1 / rho, size=size)) ** (-1 / rho)
    else:  # a shared positive stable frailty
        a, angle, wait = 1 / rho, np.pi * generator.random(size), generator.exponential(size=size)
        frailty = np.sin(a * angle) / np.sin(angle) ** rho
        frailty *= (np.sin((1 - a) * angle) / wait) ** (rho - 1)
        u, v = np.exp(-((-np.log([u, t]) / frailty) ** a))
    return 1 - u if rotation in ("90", "180") else u, 1 - v if rotation in ("180", "270") else v


def true_params(quantiles):
    """The intercept and the slope in x, by quantile."""
    shocks = ndtri(np.asarray(quantiles))
    return np.array([1 + shocks, 0.5 + 0.25 * shocks])


def selected_data(rows, seed, copula="gaussian", rho=None, intercept=-0.5):
    """`latent` is seen as `y` where `d` is 1. `z` moves participation alone."""
    generator = np.random.default_rng(seed)
    u, v = draw_copula(copula, RHOS[copula] if rho is None else rho, rows, generator)
    x, z = generator.uniform(0, 2, rows), generator.normal(size=rows)
    intercepts, slopes = true_params(u)
    latent, d = intercepts + slopes * x, v < ndtr(intercept + 0.6 * x + z)
    y = np.where(d, latent, np.nan)
    return pd.DataFrame({"y": y, "d": d.astype(int), "x": x, "z": z, "latent": latent})
