"""All that the grid solvers know of a model: the household, its lower bounds and the grid.

A household must be able to afford its habit, and to repay, after the worst run of shocks. That
puts lower bounds on its cash, savings and wealth. The solvers measure each amount from its bound,
and consumption from the habit. A model with borrowing or a habit then looks like one without.
"""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.budget import (
    Budget,
    bond_payoff,
    borrowing_limit,
    budget_at,
)
from lifefolio.calibrations.household import Calendar, Household, describe_household
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.preferences import Preferences, consumption_for, preferences_at
from lifefolio.calibrations.states import Number
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import NoSolutionError
from lifefolio.core.kernels.compiled import leaf, routine

FREE = -1.0
"""In place of a share: the household chooses it."""
ABSTAIN = -2.0
"""In place of a share: the household may borrow, but saves nothing."""

_MOST_ROUNDS = 100_000


class LowerBounds(NamedTuple):
    """The least amounts of one period and state. All are 0 without borrowing or a habit."""

    cash: Number
    savings: Number
    wealth: Number  # on leaving the period, once returns are in, in this period's units
    wealth_before_income: Number  # on arriving in it
    is_natural: Number  # whether the least savings can leave nothing to consume or bequeath


class Problem(NamedTuple):
    """A model of one type, as arrays."""

    household: Household
    bounds: Floats  # [period, state, field of LowerBounds]
    grid: Floats
    rule: Floats  # [period]: the share that the household must hold, or FREE
    is_linear: bool  # whether to interpolate by straight lines
    has_costs: bool  # at any age, which makes the value non-concave at all earlier ones


class Period(NamedTuple):
    """One period of a problem, in one state."""

    number: int
    following: int  # the next period, which on an infinite horizon is this one
    state: int
    budget: Budget
    preferences: Preferences
    least: LowerBounds
    returns: Floats  # [return_node]
    return_probabilities: Floats


def describe_problem(
    model: Model, calendar: Calendar, grid: Floats, rule: Floats | None
) -> Problem:
    """Compile a model, with an optional rule for its share."""
    household = describe_household(model, calendar)
    bounds = np.stack(lower_bounds(household, model.lifecycle is None), axis=-1)
    return Problem(
        household,
        bounds,
        grid,
        rule=np.full(household.periods, FREE) if rule is None else rule,
        is_linear=model.numerics.interpolation == "linear",
        has_costs=model.has_costs,
    )


@routine
def period_at(problem: Problem, number: int, state: int) -> Period:
    """Return what a step needs to know of its own period and state."""
    household = problem.household
    return Period(
        number,
        number + 1 if number + 1 < len(problem.rule) else number,
        state,
        budget_at(household.budgets, number, state),
        preferences_at(household.preferences, number, state),
        bounds_at(problem.bounds, number, state),
        household.nodes.returns[number, state],
        household.nodes.return_probabilities[number],
    )


@leaf
def bounds_at(bounds: Floats, period: Number, state: Number) -> LowerBounds:
    """Return the lower bounds of a period and state, or of arrays of them."""
    return LowerBounds(
        bounds[period, state, 0],
        bounds[period, state, 1],
        bounds[period, state, 2],
        bounds[period, state, 3],
        bounds[period, state, 4] > 0.0,
    )


def lower_bounds(household: Household, is_infinite: bool) -> LowerBounds:
    """Return the bounds by [period, state], backward from the last age or at a fixed point."""
    budget, preferences = household.budget_in(), household.preferences_in()
    least_income = household.least_net_income()
    least_consumption = consumption_for(preferences, 0.0, 1.0)
    savings, wealth = np.zeros((2, *least_income.shape))
    if not (least_consumption.any() or borrowing_limit(budget, 1.0).any()):
        following = np.arange(1, household.periods + 1) % household.periods
        may_have_no_income = least_income.min(axis=1)[following, None] == 0
        is_natural = (preferences.bequest_weight > 0) | may_have_no_income
        return LowerBounds(savings, savings, wealth, wealth, is_natural)
    _check_no_arbitrage(household)
    is_natural = np.zeros(savings.shape, np.bool_)

    def step_back(period: int, following: int) -> None:
        needed = least_consumption[following] + savings[following] - least_income[following]
        wealth[period] = _least_wealth(household, period, needed)
        prices = household.budget_in(period)
        natural = wealth[period] / bond_payoff(prices, wealth[period])
        allowed = -borrowing_limit(prices, 0.0)
        savings[period] = np.maximum(natural, allowed) + 0.0  # which turns −0 into 0
        is_natural[period] = natural >= allowed

    if is_infinite:
        habit = least_consumption.max()
        for _ in range(_MOST_ROUNDS):
            last = savings.copy()
            step_back(0, 0)
            if np.array_equal(last, savings) or savings.max() > 1e9 * habit:
                break
        if not np.allclose(last, savings, rtol=1e-12, atol=0):
            raise NoSolutionError(
                f"preferences.habit is {habit:g}, which no wealth can sustain for ever after "
                f"the worst shocks. Keep it below the lowest income, {least_income.min():.3g}."
            )
    else:
        has_future = preferences.continuation_weight.any(axis=1)
        for period in np.flatnonzero(has_future)[::-1].tolist():
            step_back(period, min(period + 1, household.periods - 1))
    cash = least_consumption + savings
    return LowerBounds(cash, savings, wealth, cash - least_income, is_natural)


def _least_wealth(household: Household, period: int, needed: Floats) -> Floats:
    """Return by state the wealth that leaves what is `needed` in every next state and growth."""
    nodes, bequest_weight = household.nodes, household.preferences_in(period).bequest_weight
    growth, is_possible = nodes.growth[period], nodes.growth_probabilities[period] > 0
    slowest = growth.min(axis=(1, 2), where=is_possible, initial=np.inf)
    fastest = growth.max(axis=(1, 2), where=is_possible, initial=0.0)
    scaled = needed * np.where(needed < 0, slowest, fastest)
    is_reached = (nodes.transitions[period] > 0).any(axis=0) & (bequest_weight[:, None] < 1)
    least: Floats = np.where(is_reached, scaled, -np.inf).max(axis=1)
    return np.where(bequest_weight > 0, np.maximum(least, 0), least)  # nobody bequeaths a debt


def _check_no_arbitrage(household: Household) -> None:
    budget, worst = household.budget_in(), household.stock_payoffs().min(axis=-1)
    if ((budget.collateral == 1) & (worst >= budget.loan_return)).any():
        raise NoSolutionError(
            "borrowing.collateral is 1 and the stock never earns less than a loan costs, so "
            "borrowing to buy it has no limit. Lower collateral, or raise assets.stock_sd."
        )
