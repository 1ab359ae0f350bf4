"""The least cash, savings and wealth at each age, from which the solver measures its amounts.

A household must be able to afford its habit, and to repay, after the worst run of shocks. Measured
from these floors, a model with borrowing or a habit looks like one without.
"""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.periods import Periods
from lifefolio.core.arrays import Flags, Floats
from lifefolio.core.errors import NoSolutionError
from lifefolio.solver.taste import Taste

_MOST_ROUNDS = 100_000


class Floors(NamedTuple):
    """Each is by period and state. All amounts are 0 without borrowing or a habit."""

    cash: Floats
    savings: Floats
    wealth: Floats  # of the portfolio once its returns are in, in this period's units
    arrival: Floats  # the origin of the spline with which the period is entered
    ruin: Flags  # whether the least savings can leave nothing


def find_floors(periods: Periods, taste: Taste, is_infinite: bool) -> Floors:
    """Work backward from the last age, or to a fixed point."""
    shape = periods.credit.shape
    possible = periods.income_chances[:, None] > 0
    least_income = np.where(possible, periods.incomes, np.inf).min(axis=(2, 3))
    if taste.habit == 0 and periods.collateral == 0 and not periods.credit.any():
        ruin = (taste.death[:, None] > 0) | (np.roll(least_income, -1, axis=0) == 0)
        cash, savings, wealth, arrival = np.zeros((4, *shape))
        return Floors(cash, savings, wealth, arrival, ruin)
    _check_no_arbitrage(periods)
    savings, wealth = np.zeros(shape), np.zeros(shape)
    ruin = np.zeros(shape, np.bool_)

    def step_back(period: int, following: int) -> None:
        needed = taste.habit + savings[following] - least_income[following]
        wealth[period] = _least_wealth(periods, period, needed, taste.death[period])
        rate = np.where(wealth[period] < 0, periods.loan_return, periods.bond_return)
        natural = wealth[period] / rate
        savings[period] = np.maximum(natural, -periods.credit[period]) + 0.0
        ruin[period] = natural >= -periods.credit[period]

    if is_infinite:
        for _ in range(_MOST_ROUNDS):
            last = savings.copy()
            step_back(0, 0)
            if np.array_equal(last, savings) or savings.max() > 1e9 * taste.habit:
                break
        if not np.allclose(last, savings, rtol=1e-12, atol=0):
            raise NoSolutionError(
                f"preferences.habit is {taste.habit:g}, which no wealth can sustain for ever after "
                f"the worst shocks. Keep it below the lowest income, {least_income.min():.3g}."
            )
    else:
        for period in np.flatnonzero(taste.future > 0)[::-1].tolist():
            step_back(period, min(period + 1, shape[0] - 1))
    cash = taste.habit + savings
    return Floors(cash, savings, wealth, cash - least_income, ruin)


def _least_wealth(periods: Periods, period: int, needed: Floats, death: float) -> Floats:
    """Return by state the wealth that leaves what is `needed` in every next state and growth."""
    growth = periods.growth[period][periods.growth_chances[period] > 0]
    scaled = needed * np.where(needed < 0, growth.min(), growth.max())
    reached = (periods.transitions[period] > 0).any(axis=0) & (death < 1)
    least: Floats = np.where(reached, scaled, -np.inf).max(axis=1)
    return np.maximum(least, 0) if death > 0 else least  # nobody bequeaths a debt


def _check_no_arbitrage(periods: Periods) -> None:
    if periods.collateral == 1 and (periods.returns.min(axis=1) >= periods.loan_return).any():
        raise NoSolutionError(
            "borrowing.collateral is 1 and the stock never earns less than a loan costs, so "
            "borrowing to buy it has no limit. Lower collateral, or raise assets.stock_sd."
        )
