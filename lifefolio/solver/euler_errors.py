"""How well the stored policies meet the Euler equations between their knots.

For an asset that pays R, the equation is w·c^(ζ−1) = (1 − w)·m^(ζ−α)·E[R·q'^(−γ)]. Its error is the
consumption that it implies over actual consumption, less one (Judd 1992).

This is the check on the solvers, so it writes out the budget and preferences a second time, in
plain NumPy. It takes the whole expectation at once, over the product of all nodes, from the
policies as a user reads them. It shares no interpolation or staging with the solvers.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logsumexp

from lifefolio.calibrations.budget import PARTICIPATE, STAY_OUT, budget_at, option_at
from lifefolio.calibrations.household import Household
from lifefolio.calibrations.preferences import TINY, preferences_at
from lifefolio.core.arrays import Flags, Floats
from lifefolio.solver.curves import (
    BONDS,
    CASH,
    CONSUMPTION,
    COST,
    STOCKS,
    Policies,
    interpolate,
    values_at,
)

_POINTS = 60  # for each curve
_EXACT = 1e-16


class _Choices(NamedTuple):
    """What some households of one period and state chose. All took the same option."""

    period: int
    state: int
    next_status: int
    consumption: Floats
    stocks: Floats
    bonds: Floats
    has_credit_left: Flags


class _Outcomes(NamedTuple):
    """All that can follow some choices, by [outcome of income or death, return_node, household]."""

    probabilities: Floats  # given the return's node; without the last axis
    log_values: Floats
    log_marginal_utilities: Floats


def euler_errors(
    household: Household, policies: Policies, top: float, ages: NDArray[Any]
) -> pd.DataFrame:
    """Return the errors by age, at cash up to `top`."""
    rows = {}
    has_future = household.preferences_in().continuation_weight.any(axis=1)
    for period in np.flatnonzero(has_future).tolist():
        curves = [
            _errors_of_curve(household, policies, period, state, status, top)
            for state in range(household.states)
            for status in range(household.statuses)
        ]
        errors, saves = (np.concatenate(part) for part in zip(*curves, strict=True))
        if saves.any():
            logs = np.log10(np.maximum(errors[saves], _EXACT))
            rows[ages[period]] = (logs.mean(), logs.max(), len(logs), errors[~saves].max(initial=0))
    columns = ["mean", "max", "points", "violation"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("age")


def _errors_of_curve(
    household: Household, policies: Policies, period: int, state: int, status: int, top: float
) -> tuple[Floats, Flags]:
    """Return the error midway between some knots, and whether the household saves there."""
    curve = policies.curve(period, state, status)
    middles = ((curve[CASH, 1:] + curve[CASH, :-1]) / 2)[np.diff(curve[CASH]) > 0]
    middles = middles[middles <= max(top, middles[0])]
    policy = interpolate(curve, middles[:: -(-len(middles) // _POINTS)])
    budget = budget_at(household.budgets, period, state)
    limit = budget.credit + budget.collateral * policy[STOCKS]
    has_credit_left = policy[BONDS] + limit > 1e-9 * limit

    cost = option_at(household.options, period, state, status, PARTICIPATE).cost
    participates = (policy[COST] > 0) | (cost == 0)
    errors = np.empty(policy.shape[1])
    for row, took_it in ((PARTICIPATE, participates), (STAY_OUT, ~participates)):
        if took_it.any():
            option = option_at(household.options, period, state, status, row)
            consumption, stocks, bonds = policy[[CONSUMPTION, STOCKS, BONDS]][:, took_it]
            credit = has_credit_left[took_it]
            choices = _Choices(
                period, state, option.next_status, consumption, stocks, bonds, credit
            )
            errors[took_it] = _largest_breach(household, policies, choices, option.allows_stocks)
    return errors, (policy[STOCKS] > 0) | has_credit_left


def _largest_breach(
    household: Household, policies: Policies, choices: _Choices, allows_stocks: bool
) -> Floats:
    """Return the most that any feasible trade would gain (Haliassos and Michaelides, eqs. 53, 54).

    A negative error asks for less consumption and more of the asset, and a positive one for less
    of the asset. So an asset that is held must meet its equation, and another must not be wanted.
    """
    buying_bonds, selling_bonds, stocks = _errors_by_asset(household, policies, choices)
    collateral = budget_at(household.budgets, choices.period, choices.state).collateral
    may_sell_stocks = (choices.stocks > 0) & (choices.has_credit_left | (collateral < 1))
    gains = (
        -buying_bonds,
        selling_bonds * choices.has_credit_left,
        -stocks * allows_stocks,
        stocks * may_sell_stocks,
    )
    return np.asarray(np.maximum(np.max(gains, axis=0), 0))


def _errors_by_asset(household: Household, policies: Policies, choices: _Choices) -> Floats:
    """Return the signed errors for more bonds, for fewer bonds, and for stocks."""
    period, state, nodes = choices.period, choices.state, household.nodes
    budget = budget_at(household.budgets, period, state)
    preferences = preferences_at(household.preferences, period, state)
    returns = nodes.returns[period, state, :, None]
    rate_on_more = np.where(choices.bonds >= 0, budget.bond_return, budget.loan_return)
    rate_on_fewer = np.where(choices.bonds > 0, budget.bond_return, budget.loan_return)
    # At the credit limit, a unit of savings in stocks carries a loan with it.
    leverage = np.where(choices.has_credit_left | (budget.collateral == 1), 0, budget.collateral)
    levered_returns = (returns - leverage * budget.loan_return) / (1 - leverage)

    wealth = choices.stocks * returns + choices.bonds * rate_on_more
    outcomes = _outcomes(household, policies, choices, wealth)
    weights = (outcomes.probabilities * nodes.return_probabilities[period])[..., None]
    peak = outcomes.log_marginal_utilities.max(axis=(0, 1))  # taken out, so that nothing overflows
    by_return = (weights * np.exp(outcomes.log_marginal_utilities - peak)).sum(axis=0)
    payoffs = (rate_on_more, rate_on_fewer, levered_returns)
    sums = np.array([(by_return * payoff).sum(axis=0) for payoff in payoffs])
    log_expected = peak + np.log(np.maximum(sums, 1e-300))

    alpha, recursion = 1 - preferences.risk_aversion, preferences.recursion
    if recursion != 0 and abs(alpha) < 1e-8:  # the factor m^(ζ−α), where m is a geometric mean
        log_expected += recursion * (weights * outcomes.log_values).sum(axis=(0, 1))
    elif recursion != 0:
        log_expected += recursion / alpha * logsumexp(alpha * outcomes.log_values, (0, 1), weights)
    log_odds = np.log(preferences.continuation_weight / preferences.consumption_weight)
    flow = np.exp(np.minimum((log_odds + log_expected) / (preferences.substitution - 1), 300))
    return np.asarray((flow + preferences.habit) / choices.consumption - 1)


def _outcomes(
    household: Household, policies: Policies, choices: _Choices, wealth: Floats
) -> _Outcomes:
    """Return every outcome of carrying `wealth`, by [return_node, household], out of the period."""
    preferences = preferences_at(household.preferences, choices.period, choices.state)
    death = preferences.bequest_weight
    transitions = household.nodes.transitions[choices.period, :, choices.state] * (1 - death)
    parts = []
    for target in np.flatnonzero(transitions.any(axis=0)).tolist():
        alive = _outcomes_in_state(household, policies, choices, wealth, target)
        parts.append(alive._replace(probabilities=transitions[:, target] * alive.probabilities))
    if death > 0:
        log_value = np.log(np.maximum(wealth, TINY) / preferences.bequest)[None]
        log_marginal = -preferences.risk_aversion * log_value - np.log(preferences.bequest)
        parts.append(_Outcomes(np.full((1, len(wealth)), death), log_value, log_marginal))
    return _Outcomes(*(np.concatenate(part) for part in zip(*parts, strict=True)))


def _outcomes_in_state(
    household: Household, policies: Policies, choices: _Choices, wealth: Floats, target: int
) -> _Outcomes:
    """Return the outcomes of both income shocks, for a survivor who reaches the state `target`."""
    nodes, period = household.nodes, choices.period
    following = min(period + 1, household.periods - 1)
    preferences = preferences_at(household.preferences, following, target)
    zeta, recursion = preferences.substitution, preferences.recursion

    # Below, arrays are by [growth node, income node, return_node, household].
    of_growth = nodes.growth_probabilities[period, target].T
    of_income = nodes.income_probabilities[following, target].T
    growths, incomes = of_growth.any(axis=1), of_income.any(axis=1)  # the nodes that can occur
    probabilities = of_growth[growths, None] * of_income[incomes] * np.ones(len(wealth))
    growth = nodes.growth[period, target].T[growths, None, :, None]
    lump_sum = budget_at(household.budgets, following, target).lump_sum
    income = nodes.incomes[following, target].T[incomes, :, None] + lump_sum

    curve = policies.curve(following, target, choices.next_status).copy()
    curve[CONSUMPTION] -= preferences.habit
    cash = np.maximum(wealth / growth + income, curve[CASH, 0])
    log_flow = np.log(np.interp(cash, curve[CASH], curve[CONSUMPTION]) * growth + TINY)
    log_value = log_flow  # which serves under expected utility, where the value drops out
    if recursion != 0:
        log_value = np.log(values_at(curve, cash.ravel(), zeta).reshape(cash.shape) * growth + TINY)
    log_weight = np.log(preferences.consumption_weight)
    log_marginal = log_weight - recursion * log_value + (zeta - 1) * log_flow
    return _Outcomes(
        probabilities.reshape(-1, len(wealth)),
        log_value.reshape(-1, *wealth.shape),
        log_marginal.reshape(-1, *wealth.shape),
    )
