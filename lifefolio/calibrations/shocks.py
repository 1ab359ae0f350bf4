"""The shocks that are independent over time: as functions of a standard normal, and as nodes."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lifefolio.calibrations import markov
from lifefolio.calibrations.chains import Chain, centred, given_return, interval_means, unit_chain
from lifefolio.calibrations.tables import Assets, Income, Numerics
from lifefolio.core.arrays import Floats, read_only
from lifefolio.core.errors import InputError

RETURN_FLOOR = 0.01
"""No simulated normal return falls below this gross return."""


class Nodes(NamedTuple):
    """A discrete distribution. One that depends on the return's node has a row for each."""

    values: Floats
    probabilities: Floats


def stock_return(assets: Assets, normal: Floats, premium: Floats | None = None) -> Floats:
    """Return the gross return outside a crash, at standard normals and the factor's `premium`."""
    mean, sd = return_moments(assets, premium)
    drawn = np.asarray(mean + sd * normal)
    return drawn if assets.distribution == "normal" else np.exp(drawn)


def normal_of_return(assets: Assets, returns: Floats, premium: Floats | None = None) -> Floats:
    """Invert `stock_return`, for a stock that has risk."""
    mean, sd = return_moments(assets, premium)
    drawn = returns if assets.distribution == "normal" else np.log(returns)
    return np.asarray((drawn - mean) / sd)


def return_moments(assets: Assets, premium: Floats | None = None) -> tuple[Any, Any]:
    """Return the mean and sd of what is normal: the return outside a crash, or else its log."""
    mean = assets.mean_return if premium is None else assets.bond_return + premium
    if assets.distribution == "normal":
        return mean, assets.stock_sd
    variance = np.log1p((assets.stock_sd / mean) ** 2)
    return np.log(mean) - variance / 2, np.sqrt(variance)


def income_shock(income: Income, sd: float, normal: Floats) -> Floats:
    """Return a lognormal shock at standard normal draws (Haliassos and Michaelides, eq. 12)."""
    return np.exp(sd * normal + log_mean(income, sd))


def log_mean(income: Income, sd: float) -> float:
    """Return the mean of an income shock's log."""
    return -(sd**2) / 2 if income.centering == "level" else 0.0


def correlate(correlation: float | Floats, with_return: Floats, own: Floats) -> Floats:
    """Mix two independent standard normals into one that is correlated with the first."""
    if not np.any(correlation):
        return own
    return np.asarray(correlation * with_return + np.sqrt(1 - np.square(correlation)) * own)


def outside_disaster(income: Income) -> float:
    """Return the factor on ordinary transitory shocks that makes up for the disasters."""
    probability = income.disaster_probability
    return (1 - probability * income.disaster_income) / (1 - probability)


def premium_chain(assets: Assets, numerics: Numerics) -> Chain:
    """Return the chain of the expected excess return (Haliassos and Michaelides, eq. 71)."""
    factor = assets.mean_reversion
    chain = unit_chain(numerics.chain, assets.factor_states, factor.persistence if factor else 0.0)
    return chain._replace(
        levels=assets.equity_premium + (factor.sd if factor else 0) * chain.levels
    )


def premium_moves(assets: Assets, numerics: Numerics) -> Floats:
    """Return the factor's transitions: one matrix, or one for each return node if correlated."""
    transitions, factor = premium_chain(assets, numerics).transitions, assets.mean_reversion
    if factor is None or 0 in (factor.correlation, factor.sd, assets.stock_sd, factor.states - 1):
        return transitions[None]
    given = given_return(
        transitions, *_standard_nodes(numerics, assets.stock_sd), factor.correlation
    )
    return np.concatenate([transitions[None], given]) if assets.crash_probability > 0 else given


def return_nodes(assets: Assets, numerics: Numerics) -> Nodes:
    """Discretise the return: a row of values for each state of the factor, any crash first."""
    normal, probabilities = _standard_nodes(numerics, assets.stock_sd)
    premium = premium_chain(assets, numerics).levels[:, None]
    if numerics.quadrature == "binomial":
        values = assets.bond_return + premium + assets.stock_sd * normal
    else:
        values = stock_return(assets, normal, premium)
    crash = assets.crash_probability
    if crash == 0:
        return Nodes(values, probabilities)
    crashes = np.full_like(premium, assets.crash_return)
    return Nodes(np.hstack([crashes, values]), np.append(crash, probabilities * (1 - crash)))


def permanent_nodes(income: Income, assets: Assets, numerics: Numerics) -> Nodes:
    """Discretise the permanent shock: one row, or one for each return node if it is correlated."""
    return _income_nodes(income, "permanent_sd", assets, assets.permanent_correlation, numerics)


def transitory_nodes(income: Income, assets: Assets, numerics: Numerics) -> Nodes:
    """Discretise the transitory shock in the same way, with any disaster as the first node."""
    nodes = _income_nodes(income, "transitory_sd", assets, assets.transitory_correlation, numerics)
    return _with_disaster(income, nodes)


def listed_transitory(income: Income) -> Nodes:
    """Return the shock of `transitory_values`, outside a disaster: one row, or one for each age."""
    logs = markov.by_age("transitory_values", income.transitory_values)
    probabilities = income.transitory_probabilities or np.ones(logs.shape[1])
    logs, probabilities = np.broadcast_arrays(
        logs, markov.by_age("transitory_probabilities", probabilities)
    )
    return Nodes(centred(income, logs, probabilities), probabilities)


def transitory_by_age(income: Income, assets: Assets, numerics: Numerics, periods: int) -> Nodes:
    """Return the shock by [period, return_node, node]. The last working age's runs on."""
    if income.transitory_values is None:
        values, probabilities = (part[None] for part in transitory_nodes(income, assets, numerics))
    else:
        values, probabilities = listed_transitory(income)
        given = probabilities[None]
        if assets.transitory_correlation != 0 and assets.stock_sd > 0 and values.shape[1] > 1:
            returns = _standard_nodes(numerics, assets.stock_sd)
            given = given_return(probabilities, *returns, assets.transitory_correlation)
            if assets.crash_probability > 0:  # a crash says nothing of income
                given = np.concatenate([probabilities[None], given])
        values, probabilities = _with_disaster(
            income, Nodes(*np.broadcast_arrays(values[:, None], given.swapaxes(0, 1)))
        )
    rows = np.minimum(np.arange(periods), len(values) - 1)
    return Nodes(values[rows], probabilities[rows])


def _with_disaster(income: Income, nodes: Nodes) -> Nodes:
    disaster, first = income.disaster_probability, np.ones((*nodes.values.shape[:-1], 1))
    if disaster == 0:
        return nodes
    usual = nodes.values * outside_disaster(income)
    return Nodes(
        np.concatenate([first * income.disaster_income, usual], axis=-1),
        np.concatenate([first * disaster, nodes.probabilities * (1 - disaster)], axis=-1),
    )


def _income_nodes(
    income: Income, key: str, assets: Assets, correlation: float, numerics: Numerics
) -> Nodes:
    sd = getattr(income, key)
    own = _standard_nodes(numerics, sd)
    correlation = correlation if sd > 0 and assets.stock_sd > 0 else 0.0
    return_normal = _standard_nodes(numerics, abs(correlation)).values[:, None]
    correlations = np.full_like(return_normal, correlation)
    if correlation != 0 and assets.crash_probability > 0:  # a crash says nothing of income
        return_normal, correlations = (
            np.vstack([[0.0], return_normal]),
            np.vstack([[0.0], correlations]),
        )
    rows = np.ones_like(return_normal)
    if numerics.quadrature == "binomial":
        probabilities = own.probabilities * (1 + correlations * return_normal * own.values)
        return Nodes(rows * _binomial_income(income, key, own.values), probabilities)
    normal = correlate(correlations, return_normal, rows * own.values)
    return Nodes(income_shock(income, sd, normal), rows * own.probabilities)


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
    """Return the nodes of a standard normal, or the single node 0 for a shock without risk."""
    if sd == 0:
        return _gauss_hermite(1)
    if numerics.quadrature == "equiprobable":
        return Nodes(interval_means(numerics.nodes), np.full(numerics.nodes, 1 / numerics.nodes))
    return _gauss_hermite(2 if numerics.quadrature == "binomial" else numerics.nodes)


@cache
def _gauss_hermite(count: int) -> Nodes:
    values, weights = np.polynomial.hermite_e.hermegauss(count)
    return Nodes(read_only(values), read_only(weights / weights.sum()))
