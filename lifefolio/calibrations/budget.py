"""The budget, and the discrete options, which every solver and simulator takes from here.

    X = C + S + B + cost,    W' = S·R' + B·Rf,    X' = W' + Y' + lump_sum

The functions compile inside kernels and also run on NumPy arrays, so they hold no `if`. Amounts
are in the solver's units. A caller that works in money passes `unit`, the money in one such unit.
"""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.model import Model
from lifefolio.calibrations.states import Number, parameter_table
from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import leaf, routine


class Budget(NamedTuple):
    """The prices and limits of one period and state. Returns are those on leaving the period."""

    bond_return: Number
    loan_return: Number
    credit: Number  # what may be borrowed without collateral
    collateral: Number  # and for each unit of stocks
    lump_sum: Number


def describe_budgets(model: Model, permanent_income: Floats) -> Floats:
    """Return the table of budgets, given permanent income by [period, state]."""
    budget = Budget(
        bond_return=model.assets.bond_return,
        loan_return=model.loan_return,
        credit=model.borrowing.income_multiple * permanent_income,
        collateral=model.borrowing.collateral,
        lump_sum=model.transfers.lump_sum,
    )
    return parameter_table(model, budget)


@leaf
def budget_at(budgets: Floats, period: Number, state: Number) -> Budget:
    """Return the budget of a period and state, or of arrays of them."""
    return Budget(
        budgets[period, state, 0],
        budgets[period, state, 1],
        budgets[period, state, 2],
        budgets[period, state, 3],
        budgets[period, state, 4],
    )


@routine
def net_income(budget: Budget, income: Number, unit: Number) -> Number:
    """Return what gross labour income or a pension adds to cash, with transfers."""
    return income + budget.lump_sum * unit


@routine
def cash_on_hand(budget: Budget, wealth: Number, income: Number, unit: Number) -> Number:
    """Return X from the wealth carried into the period and gross income.

    Its slope in wealth is 1. The solvers rely on that: they take it at the least wealth alone.
    """
    return wealth + net_income(budget, income, unit)


@routine
def stock_payoff(budget: Budget, stock_return: Number) -> Number:
    """Return the slope of W' in stocks: what the household keeps of the market's gross return."""
    return stock_return


@routine
def bond_payoff(budget: Budget, bonds: Number) -> Number:
    """Return the slope of W' in bonds. At or below zero it is the rate on a loan."""
    return (bonds > 0.0) * budget.bond_return + (bonds <= 0.0) * budget.loan_return


@routine
def portfolio_wealth(budget: Budget, stocks: Number, bonds: Number, stock_return: Number) -> Number:
    """Return W', the wealth that a portfolio carries into the next period."""
    return stocks * stock_payoff(budget, stock_return) + bonds * bond_payoff(budget, bonds)


@routine
def excess_return(budget: Budget, stock_return: Number) -> Number:
    """Return the slope of `portfolio_return` in the share."""
    return stock_payoff(budget, stock_return) - budget.bond_return


@routine
def portfolio_return(budget: Budget, share: Number, excess: Number) -> Number:
    """Return W' over savings for a household that does not borrow, given the `excess_return`."""
    return budget.bond_return + share * excess


@routine
def borrowing_limit(budget: Budget, stocks: Number) -> Number:
    """Return the most that may be borrowed (Haliassos and Michaelides, eqs. 23 and 25)."""
    return budget.credit + budget.collateral * stocks


def highest_income(budgets: Floats, permanent_income: Floats) -> float:
    """Return the highest permanent income, gross or net: the scale of the household's amounts."""
    net = net_income(budget_at(budgets, slice(None), slice(None)), permanent_income, 1.0)
    return float(max(permanent_income.max(), net.max()))


ENTERED, NEWCOMER = range(2)
"""The statuses: whether the entry cost is paid. Without such a cost there is only the first."""
STAY_OUT, PARTICIPATE = range(2)
"""The options of each status, in the order of their rows. An earlier one wins a tie."""


class Option(NamedTuple):
    """One of the discrete choices that are open to a household in some status."""

    cost: Number  # infinite where the option is closed
    allows_stocks: Number
    next_status: Number


def describe_options(model: Model) -> Floats:
    """Return the table of options by [period, state, status, option, field of `Option`]."""
    costs = {ENTERED: model.costs.per_period}
    if model.costs.entry > 0:
        costs[NEWCOMER] = model.costs.per_period + model.costs.entry
    rows: list[Number] = []
    for status, cost in costs.items():
        # Where participation is free it can do all that staying out can, which is then closed.
        rows += Option(cost=np.where(cost > 0, 0, np.inf), allows_stocks=False, next_status=status)
        rows += Option(cost=cost, allows_stocks=True, next_status=ENTERED)
    table = parameter_table(model, rows)
    return table.reshape(*table.shape[:2], len(costs), -1, len(Option._fields))


@leaf
def option_at(
    options: Floats, period: Number, state: Number, status: Number, row: Number
) -> Option:
    """Return one option of a period, state and status, or of arrays of them."""
    return Option(
        options[period, state, status, row, 0],
        options[period, state, status, row, 1] > 0.0,
        np.int64(options[period, state, status, row, 2]),
    )


@routine
def option_taken(participation_cost: Number, cost_paid: Number) -> Number:
    """Return the row of the option that a policy took, from the cost that it paid.

    A household may pay before it holds any stocks, so its stocks do not tell.
    """
    return PARTICIPATE * ((cost_paid > 0.0) | (participation_cost == 0.0))
