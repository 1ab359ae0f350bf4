"""The participation cost of Czellar, Garcia and Le Grand (2022), eq. 4.1 and appendix 10."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.returns import Returns
from lifefolio.estimation.participation.economy import economy_of
from lifefolio.estimation.participation.volatility.expectations import beliefs, moments, process_in


@single_blas
def participation_cost(
    economy: Any,
    returns: pd.DataFrame | None = None,
    *,
    bond_return: ArrayLike | None = None,
    states: str = "predicted",
    volatility: Any = None,
) -> pd.DataFrame:
    """Return the share of its consumption that would pay a bondholder to hold stocks for a period.

    With `returns`, a table of `period, stock_return, bond_return`, each row has a `period`, the
    `bond_return` on the way out of it, and the `cost`. With a gross `bond_return` or a list of
    them in its place, volatility is stationary. `states` and `volatility` are as in `euler_tests`.
    """
    economy = economy_of(economy)
    if economy.variant == "unlimited":
        raise InputError("economy has unlimited participation, so no bondholder faces a cost.")
    if (returns is None) == (bond_return is None):
        raise InputError("Give either returns, a table by period, or bond_return, such as 1.003.")
    process = process_in(economy, volatility)
    if bond_return is not None:
        bond = finite_numbers("bond_return", bond_return)
        for value in bond[(bond <= 0.5) | (bond >= 2)]:
            raise InputError(f"bond_return holds {value:g}, but must be gross, such as 1.003.")
        _, variance, chances = beliefs(None, process, states)
        cost = _cost(economy.params, bond, variance, chances)
        return pd.DataFrame({"bond_return": bond, "cost": cost})
    market = Returns.of(returns)  # type: ignore[arg-type]
    dates, variance, chances = beliefs(
        pd.Series(market.log_excess, market.periods), process, states
    )
    rows = np.flatnonzero(market.known[1:])
    if not rows.size:
        raise InputError("returns has one period, but a cost needs the next one's bond return.")
    if missing := len(market) - 1 - len(rows):
        warn(f"returns: periods left out because the next one has no returns: {missing:,}.")
    bond = market.bond[rows + 1]
    cost = _cost(economy.params, bond, variance, chances[rows])
    return pd.DataFrame({"period": dates[rows], "bond_return": bond, "cost": cost})


def _cost(params: dict[str, float], bond: Floats, variance: Floats, chances: Floats) -> Floats:
    """Appendix eq. 10.3: a bondholder's tastes, applied to each type's consumption growth."""
    patience, power = params["beta_b"], 1 - params["gamma_b"]
    log_values = []
    for kind in "bs":
        beta, gamma, kappa, psi, sigma = (
            params[f"{name}_{kind}"] for name in ("beta", "gamma", "kappa", "psi", "sigma")
        )
        trend = np.log(beta * bond) / gamma
        if abs(power) < 1e-8:  # the limit at log utility
            growth = trend + kappa / gamma * (chances @ variance)
            log_values.append(patience / (1 + patience) * growth)
            continue
        scale = power / gamma
        exponents = scale * kappa * variance + scale**2 / 2 * (sigma**2 + psi**2 * variance)
        expected = np.exp(power * trend) * moments(exponents, chances)[0]
        log_values.append(np.log1p(patience * expected) / power)
    return np.asarray(np.expm1(log_values[0] - log_values[1]))
