"""Preferences: one flow, one bequest and one aggregator, with their weights by age.

The kernels carry v, lifetime utility V as an equivalent constant consumption:

    v^ζ = w·c^ζ + (1 − w)·m^ζ,    m^α = E[(1 − d)·v'^α + d·(W'/b)^α],    α = 1 − γ,  ζ = 1 − 1/eis

Here c is the flow, consumption above any habit, and m is the certainty equivalent. V is v times a
factor of age, preferences and survival alone. That factor overflows near an EIS of one, whereas
the weights w and d stay between 0 and 1. Marginal values are carried in units of consumption too,
as q, defined by d(v^α/α) = q^(−γ) dX.
"""

import math
from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.model import Model
from lifefolio.calibrations.states import Number, parameter_table
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import NoSolutionError
from lifefolio.core.kernels.compiled import leaf, routine
from lifefolio.core.kernels.vector_math import exp, log, power_mean

TINY = 1e-100
"""Stands for zero consumption, whose powers must stay finite."""
_WIDEST_LOG_ODDS = 300.0


class Preferences(NamedTuple):
    """The preferences of one period and state."""

    risk_aversion: Number  # γ
    substitution: Number  # ζ = 1 − 1/eis
    recursion: Number  # ζ − α, which is exactly 0 under expected utility
    rank_weighting: Number  # the exponent on cumulative probabilities
    habit: Number  # external
    bequest: Number  # b
    consumption_weight: Number  # w
    continuation_weight: Number  # 1 − w, or the discount factor on an infinite horizon
    bequest_weight: Number  # d


def describe_preferences(model: Model) -> Floats:
    """Return the table of preferences, with survival and discounting turned into weights."""
    keys = model.preferences
    gamma, beta, is_expected = keys.risk_aversion, keys.discount_factor, keys.is_expected_utility
    zeta = 1 - gamma if is_expected else 1 - 1 / keys.elasticity
    if model.lifecycle is None:
        # With β ≥ 1 no constant consumption has finite utility, though a growing one may.
        weights = np.array([[1 - beta if beta < 1 else 0.05, beta, 0.0]])
    else:
        # The model refuses γ = 1 wherever this ratio would be used.
        ratio = 1.0 if is_expected or gamma == 1 else zeta / (1 - gamma)
        survival = model.lifecycle.survival_by_age.tolist()
        weights = _weights_by_age(survival, beta, keys.bequest, ratio)
    preferences = Preferences(
        risk_aversion=gamma,
        substitution=zeta,
        recursion=0.0 if is_expected else zeta - (1 - gamma),
        rank_weighting=keys.rank_weighting,
        habit=keys.habit if isinstance(keys.habit, float) else 0.0,
        bequest=keys.bequest,
        consumption_weight=weights[:, 0, None],
        continuation_weight=weights[:, 1, None],
        bequest_weight=weights[:, 2, None],
    )
    return parameter_table(model, preferences)


def _weights_by_age(survival: list[float], beta: float, bequest: float, ratio: float) -> Floats:
    """Return w, 1 − w and d by period. `ratio` is ζ/α, and `horizon` is the log of (V/v)^ζ."""
    log_beta, horizon = math.log(beta), 0.0
    weights = []
    for alive in reversed(survival):
        if bequest > 0 and alive < 1:
            leaving = math.log1p(-alive) + math.log(bequest)
            staying = math.log(alive) + horizon / ratio if alive > 0 else -math.inf
            total = max(leaving, staying) + math.log1p(math.exp(-abs(leaving - staying)))
            log_odds, bequest_weight = log_beta + ratio * total, math.exp(leaving - total)
        elif alive > 0:
            log_odds, bequest_weight = log_beta + horizon + ratio * math.log(alive), 0.0
        else:
            log_odds, bequest_weight = -math.inf, 0.0
        if log_odds > _WIDEST_LOG_ODDS:
            raise NoSolutionError(
                "preferences: the future outweighs the present by more than floating point can "
                "hold. Lower discount_factor or bequest, or move risk_aversion away from 1."
            )
        odds = math.exp(log_odds) if log_odds > -_WIDEST_LOG_ODDS else 0.0
        horizon = math.log1p(odds)
        weights.append((1 / (1 + odds), odds / (1 + odds), bequest_weight))
    return np.array(weights[::-1])


@leaf
def preferences_at(table: Floats, period: Number, state: Number) -> Preferences:
    """Return the preferences of a period and state, or of arrays of them."""
    return Preferences(
        table[period, state, 0],
        table[period, state, 1],
        table[period, state, 2],
        table[period, state, 3],
        table[period, state, 4],
        table[period, state, 5],
        table[period, state, 6],
        table[period, state, 7],
        table[period, state, 8],
    )


@routine
def consumption_for(preferences: Preferences, flow: Number, unit: Number) -> Number:
    """Return the consumption that gives a flow c. The solvers choose c, and end with this."""
    return flow + preferences.habit * unit


@routine
def bequest_value(preferences: Preferences, wealth: Number) -> Number:
    """Return the v of dying with this wealth."""
    return wealth / preferences.bequest


@routine
def bequest_marginal(preferences: Preferences, wealth: Number) -> Number:
    """Return the q of dying with this wealth."""
    return wealth * preferences.bequest ** (1.0 / preferences.risk_aversion - 1.0)


@routine
def aggregate(preferences: Preferences, flows: Floats, certainty_equivalents: Floats) -> Floats:
    """Return v for each pair of c and m (Epstein and Zin 1989)."""
    pairs, weights = np.empty((2, len(flows))), np.empty(2)
    total = preferences.consumption_weight + preferences.continuation_weight
    weights[0] = preferences.consumption_weight / total
    weights[1] = preferences.continuation_weight / total
    for i in range(len(flows)):
        pairs[0, i], pairs[1, i] = flows[i] + TINY, certainty_equivalents[i]
    values = power_mean(pairs, weights, preferences.substitution)
    if total > 1.001:  # an infinite horizon with a discount factor of 1 or more
        factor = exp(log(total) / preferences.substitution)
        for i in range(len(values)):
            values[i] *= factor
    return values
