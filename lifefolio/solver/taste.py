"""Preferences as weights by age.

The kernels carry v, lifetime utility V as an equivalent constant consumption:

    v^ζ = w·C^ζ + (1 − w)·m^ζ,    m^α = E[(1 − d)·v'^α + d·(W'/b)^α],    α = 1 − γ,  ζ = 1 − 1/eis

V is v times a factor of age, preferences and survival alone. That factor overflows near an EIS of
one, whereas the weights w and d stay between 0 and 1.
"""

import math
from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import NoSolutionError

_WIDEST_LOG_ODDS = 300.0


class Taste(NamedTuple):
    """Preferences for the kernels. An infinite horizon has one period."""

    risk_aversion: float  # γ
    substitution: float  # ζ
    recursion: float  # ζ − α, which is exactly 0 under expected utility
    bequest: float  # b
    rank: float  # the exponent on cumulative chances
    habit: float  # external
    present: Floats  # w, by period
    future: Floats  # 1 − w, or the discount factor on an infinite horizon
    death: Floats  # d


def describe_taste(model: Model) -> Taste:
    """Turn preferences and survival into weights."""
    preferences = model.preferences
    gamma, beta = preferences.risk_aversion, preferences.discount_factor
    expected = preferences.is_expected_utility
    zeta = 1 - gamma if expected else 1 - 1 / preferences.elasticity
    if model.lifecycle is None:
        # With β ≥ 1 no constant consumption has finite utility, though a growing one may.
        weights = np.array([[1 - beta if beta < 1 else 0.05], [beta], [0.0]])
    else:
        # The model refuses γ = 1 wherever this ratio would be used.
        ratio = 1.0 if expected or gamma == 1 else zeta / (1 - gamma)
        survival = model.lifecycle.survival_by_age.tolist()
        weights = _weights_by_age(survival, beta, preferences.bequest, ratio)
    recursion = 0.0 if expected else zeta - (1 - gamma)
    habit = preferences.habit if isinstance(preferences.habit, float) else 0.0
    numbers = (gamma, zeta, recursion, preferences.bequest, preferences.rank_weighting, habit)
    return Taste(*numbers, weights[0], weights[1], weights[2])


def _weights_by_age(survival: list[float], beta: float, bequest: float, ratio: float) -> Floats:
    """Return w, 1 − w and d. `ratio` is ζ/α, and `horizon` is the log of (V/v)^ζ."""
    log_beta, horizon = math.log(beta), 0.0
    weights = []
    for alive in reversed(survival):
        if bequest > 0 and alive < 1:
            leaving = math.log1p(-alive) + math.log(bequest)
            staying = math.log(alive) + horizon / ratio if alive > 0 else -math.inf
            total = max(leaving, staying) + math.log1p(math.exp(-abs(leaving - staying)))
            log_odds, death = log_beta + ratio * total, math.exp(leaving - total)
        elif alive > 0:
            log_odds, death = log_beta + horizon + ratio * math.log(alive), 0.0
        else:
            log_odds, death = -math.inf, 0.0
        if log_odds > _WIDEST_LOG_ODDS:
            raise NoSolutionError(
                "preferences: the future outweighs the present by more than floating point can "
                "hold. Lower discount_factor or bequest, or move risk_aversion away from 1."
            )
        odds = math.exp(log_odds) if log_odds > -_WIDEST_LOG_ODDS else 0.0
        horizon = math.log1p(odds)
        weights.append((1 / (1 + odds), odds / (1 + odds), death))
    return np.ascontiguousarray(np.array(weights[::-1]).T)
