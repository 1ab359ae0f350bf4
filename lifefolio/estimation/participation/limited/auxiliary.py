"""The auxiliary estimate, by name."""

import math
from collections.abc import Mapping

from lifefolio.core.arrays import Floats
from lifefolio.estimation.participation.limited.mixture import Mixture


def auxiliary_parameters(mixture: Mixture, points: Mapping[str, Floats]) -> dict[str, float]:
    """Name the estimate (3.8). It stays in reduced form, as (3.7) has no κ where b_ω is 0."""
    coefficients, scales, bond_slope, stock_slope = mixture.split(points["consumption"])
    named: dict[str, float] = {}
    for kind, row, scale in zip(mixture.types, coefficients, scales, strict=True):
        named |= {f"{term}_{kind}": value for term, value in zip(mixture.terms, row, strict=True)}
        named[f"scale_{kind}"] = scale
    if len(mixture.types) > 1:
        named |= {"bond_slope": bond_slope, "stock_slope": stock_slope}
    intercept, persistence, log_scale = points["income"]
    named |= {"income_intercept": intercept, "income_persistence": persistence}
    named["income_scale"] = math.exp(log_scale)
    named |= dict(zip(("mu", "a_omega", "b_omega", "nu"), points["returns"], strict=False))
    return {name: float(value) for name, value in named.items()}
