"""The shocks that are independent over time: as functions of a standard normal, and as nodes."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.tables import Assets, Income, Numerics
from lifefolio.core.arrays import Floats, read_only
from lifefolio.core.errors import InputError

RETURN_FLOOR = 0.01
"""No simulated normal return falls below this gross return."""


class Nodes(NamedTuple):
    """A discrete distribution. One that depends on the return's node has a row for each."""

    values: Floats
    chances: Floats


def stock_return(assets: Assets, normal: Floats) -> Floats:
    """Return the gross stock return at standard normal draws."""
    if assets.distribution == "normal":
        return assets.mean_return + assets.stock_sd * normal
    log_sd = _log_sd(assets)
    return np.exp(log_sd * normal + (math.log(assets.mean_return) - log_sd**2 / 2))


def normal_of_return(assets: Assets, returns: Floats) -> Floats:
    """Invert `stock_return`, for a stock that has risk."""
    if assets.distribution == "normal":
        return (returns - assets.mean_return) / assets.stock_sd
    log_sd = _log_sd(assets)
    return np.log(returns / assets.mean_return) / log_sd + log_sd / 2


def income_shock(income: Income, sd: float, normal: Floats) -> Floats:
    """Return a lognormal shock at standard normal draws (Haliassos and Michaelides, eq. 12)."""
    return np.exp(sd * normal - (sd**2 / 2 if income.centering == "level" else 0.0))


def correlate(correlation: float, with_return: Floats, own: Floats) -> Floats:
    """Mix two independent standard normals into one that is correlated with the first."""
    if correlation == 0:
        return own
    return correlation * with_return + math.sqrt(1 - correlation**2) * own


def outside_disaster(income: Income) -> float:
    """Return the factor on ordinary transitory shocks that makes up for the disasters."""
    chance = income.disaster_probability
    return (1 - chance * income.disaster_income) / (1 - chance)


def return_nodes(assets: Assets, numerics: Numerics) -> Nodes:
    """Discretise the stock return, lowest first."""
    normal = _standard_nodes(numerics, assets.stock_sd)
    if numerics.quadrature == "binomial":
        return Nodes(assets.mean_return + assets.stock_sd * normal.values, normal.chances)
    return Nodes(stock_return(assets, normal.values), normal.chances)


def permanent_nodes(income: Income, assets: Assets, numerics: Numerics) -> Nodes:
    """Discretise the permanent shock: one row, or one for each return node if it is correlated."""
    sd = income.permanent_sd
    own = _standard_nodes(numerics, sd)
    correlation = assets.permanent_correlation if sd > 0 and assets.stock_sd > 0 else 0.0
    market = _standard_nodes(numerics, abs(correlation)).values[:, None]
    rows = np.ones_like(market)
    if numerics.quadrature == "binomial":
        chances = own.chances * (1 + correlation * market * own.values)
        return Nodes(rows * _binomial_income(income, "permanent_sd", own.values), chances)
    normal = correlate(correlation, market, rows * own.values)
    return Nodes(income_shock(income, sd, normal), rows * own.chances)


def transitory_nodes(income: Income, numerics: Numerics) -> Nodes:
    """Discretise the transitory shock, with any disaster as the first node."""
    normal, chances = _standard_nodes(numerics, income.transitory_sd)
    if numerics.quadrature == "binomial":
        values = _binomial_income(income, "transitory_sd", normal)
    else:
        values = income_shock(income, income.transitory_sd, normal)
    disaster = income.disaster_probability
    if disaster == 0:
        return Nodes(values, chances)
    return Nodes(
        np.append(income.disaster_income, values * outside_disaster(income)),
        np.append(disaster, chances * (1 - disaster)),
    )


def _log_sd(assets: Assets) -> float:
    return math.sqrt(math.log1p((assets.stock_sd / assets.mean_return) ** 2))


def _binomial_income(income: Income, key: str, signs: Floats) -> Floats:
    """Return the lognormal level's mean plus or minus its sd."""
    variance = getattr(income, key) ** 2
    mean = 1.0 if income.centering == "level" else math.exp(variance / 2)
    spread = math.sqrt(math.expm1(variance))
    if spread >= 1:
        raise InputError(
            f"income.{key} is {getattr(income, key):g}, which makes the low binomial income "
            'negative. Keep it below 0.83, or use quadrature = "gauss-hermite".'
        )
    return mean * (1 + spread * signs)


def _standard_nodes(numerics: Numerics, sd: float) -> Nodes:
    """Return nodes of mean 0 and variance 1, or the single node 0 for a shock without risk."""
    if sd == 0:
        return _gauss_hermite(1)
    return _gauss_hermite(2 if numerics.quadrature == "binomial" else numerics.nodes)


@cache
def _gauss_hermite(count: int) -> Nodes:
    values, weights = np.polynomial.hermite_e.hermegauss(count)
    return Nodes(read_only(values), read_only(weights / weights.sum()))
