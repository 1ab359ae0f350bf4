"""One portfolio choice under any income risk and a cost: Gálvez (2023), Appendix B."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import logsumexp

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError
from lifefolio.core.limits import limited


class _Outcomes(NamedTuple):
    """Tomorrow, with income down the rows and the stock's excess return across the columns."""

    income: Floats
    excess: Floats
    probabilities: Floats
    bond_return: float
    risk_aversion: float

    def consumption(self, invested: float, share: float) -> Floats:
        return invested * (self.bond_return + share * self.excess) + self.income

    def mean_log(self, invested: float, share: float) -> float:
        return float(np.sum(self.probabilities * np.log(self.consumption(invested, share))))

    def certainty_equivalent(self, invested: float, share: float) -> float:
        """Return the sure consumption that is as good."""
        power, centre = 1 - self.risk_aversion, self.mean_log(invested, share)
        if abs(power) < 1e-7:
            return float(np.exp(centre))
        gaps = np.log(self.consumption(invested, share)) - centre
        return float(np.exp(centre + logsumexp(power * gaps, b=self.probabilities) / power))

    def optimal_share(self, invested: float) -> float:
        def first_order_condition(share: float) -> float:
            consumption = self.consumption(invested, share)
            marginal = (consumption / consumption.min()) ** -self.risk_aversion
            return float(np.sum(self.probabilities * marginal * self.excess))

        if first_order_condition(0) <= 0:
            return 0.0
        return (
            1.0
            if first_order_condition(1) >= 0
            else float(brentq(first_order_condition, 0, 1, xtol=1e-13))
        )


def solve_two_period(
    wealth: ArrayLike,
    income: ArrayLike,
    probabilities: ArrayLike | None = None,
    *,
    risk_aversion: float,
    log_premium: float,
    log_sd: float,
    bond_return: float = 1.02,
    cost: float = 0.0,
    nodes: int = 31,
) -> pd.DataFrame:
    """Return the exact choice at each wealth, and beside it the approximation (B1).

    Args:
        wealth: What is invested today, before the cost.
        income: Tomorrow's possible incomes, or a sample of them. They are independent of stocks.
        probabilities: Of those incomes. The default is equal ones.
        risk_aversion: Constant and relative.
        log_premium: The mean of the stock's log return, less the bond's.
        log_sd: The sd of the stock's log return, which is normal.
        bond_return: Gross.
        cost: Paid out of wealth by those who hold stocks.
        nodes: Gauss-Hermite nodes for the return.
    """
    levels, incomes = finite_numbers("wealth", wealth), finite_numbers("income", income, 0)
    positive: dict[str, ArrayLike] = {
        "wealth": levels,
        "risk_aversion": risk_aversion,
        "log_sd": log_sd,
        "bond_return": bond_return,
    }
    for name, given in positive.items():
        values = finite_numbers(name, given)
        if values.size == 0 or values.min() <= 0:
            raise InputError(f"{name} is {given!s:.60}, but must be above 0.")
    finite_numbers("log_premium", log_premium)
    finite_numbers("cost", cost, 0)
    weights = _income_probabilities(probabilities, incomes.size)
    shocks, return_weights = hermegauss(limited("nodes", nodes, 2, "integration nodes"))
    outcomes = _Outcomes(
        incomes[weights > 0, None],
        bond_return * np.expm1(log_premium + log_sd * shocks),
        np.outer(weights[weights > 0], return_weights / return_weights.sum()),
        bond_return,
        risk_aversion,
    )
    merton = (log_premium + log_sd**2 / 2) / (risk_aversion * log_sd**2)
    return pd.DataFrame([_choose(outcomes, level, cost, merton) for level in levels.tolist()])


def _income_probabilities(probabilities: ArrayLike | None, count: int) -> Floats:
    if count == 0:
        raise InputError("income is empty. Give at least one value, which may be 0.")
    if probabilities is None:
        return np.full(count, 1 / count)
    weights = finite_numbers("probabilities", probabilities, 0)
    if weights.size != count or abs(weights.sum() - 1) > 1e-8:
        raise InputError(
            f"probabilities has {weights.size} values that sum to {weights.sum():g}, but needs "
            f"one for each of the {count} incomes, and a sum of 1."
        )
    return weights / float(weights.sum())


def _choose(outcomes: _Outcomes, wealth: float, cost: float, merton: float) -> dict[str, float]:
    """A household that cannot pay the cost stays out, and its desired shares are 0."""
    outside, invested = outcomes.certainty_equivalent(wealth, 0), wealth - cost
    desired = approximate = 0.0
    enters = enters_by_logs = False
    # The sure income that a bondholder would take for the risky one, discounted.
    human = outside / outcomes.bond_return - wealth
    if invested > 0:
        desired = outcomes.optimal_share(invested)
        enters = desired > 0 and outcomes.certainty_equivalent(invested, desired) >= outside
        approximate = float(np.clip((1 + human / invested) * merton, 0, 1))  # eq. B1
        gain = outcomes.mean_log(invested, approximate) - outcomes.mean_log(wealth, 0)
        enters_by_logs = approximate > 0 and gain >= 0
    value = outcomes.certainty_equivalent(invested, desired) if enters else outside
    return {
        "wealth": wealth,
        "share": desired * enters,
        "participates": enters,
        "desired_share": desired,
        "certainty_equivalent": value,
        "human_wealth": human,
        "approximate_desired_share": approximate,
        "approximate_participates": enters_by_logs,
    }
