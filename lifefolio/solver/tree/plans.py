"""A plan for every node, and a first one that is strictly feasible."""

from dataclasses import dataclass

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.solver.tree.branches import Tree
from lifefolio.solver.tree.stages import CASH, Stage


@dataclass
class Plan:
    """One level's amounts, by starting cash and node.

    Those that must stay positive are carried apart from the variables, because computing them as
    differences would lose their digits near zero.
    """

    variables: Floats
    surplus: Floats  # consumption less habit
    estates: Floats  # by return node, where there is a bequest
    slacks: Floats  # by constraint
    multipliers: Floats  # by constraint, on the log of the node's own value


def first_plans(tree: Tree, stages: list[Stage], cash: Floats) -> list[Plan]:
    """Consume a part of the cash above the natural limit at each node, and save the rest."""
    habit, periods = tree.habit, tree.periods
    decay = habit.persistence + habit.strength
    least_habits = habit.initial * decay ** np.arange(len(tree.levels))
    floors = _least_cash(tree, stages, least_habits)
    if cash.min() <= floors[0][0]:
        raise InputError(
            f"cash holds {cash.min():g}, but must be above {floors[0][0] + 0.0:g} here: with less, "
            "the household could not consume, pay for its habit and repay its debts."
        )
    # What a unit more of habit can cost, from each age on.
    costs = np.append(np.cumsum((decay / periods.bond_return) ** np.arange(len(floors)))[::-1], 0)
    held, habits = cash[:, None], np.full((len(cash), 1), habit.initial)
    plans = []
    for period, level in enumerate(tree.levels):
        needs, empty = habits + tree.taste.habit * level.unit, np.zeros((*held.shape, 0))
        if period == len(stages):
            plans.append(Plan(np.stack([held, needs], axis=-1), held - needs, empty, empty, empty))
            break
        stage, eaten = stages[period], min(max(tree.taste.present[period], 0.01), 0.9)
        spare = held - floors[period] - costs[period] * (habits - least_habits[period])
        surplus = eaten * spare / (1 + habit.strength * costs[period + 1] / periods.bond_return)
        stocks = 0.2 * (1 - eaten) * spare
        savings = held - needs - surplus
        holdings = [stocks, savings]
        if tree.has_loans:
            both = stocks * periods.bond_return / periods.loan_return
            holdings.append(np.maximum(stocks - savings, 0) + both)
        variables = np.stack([held, needs, *holdings], axis=-1)
        wealth = (stage.moves[:, :, CASH] @ variables[..., None])[..., 0]
        slacks = variables @ stage.constraints.T + stage.allowances
        plans.append(Plan(variables, surplus, wealth[..., stage.chances.shape[1] :], slacks, empty))
        if period + 1 < len(tree.levels):
            following = tree.levels[period + 1]
            held = wealth[..., : stage.chances.shape[1]][:, stage.chances > 0] + following.income
            habits = (habit.persistence * habits + habit.strength * (needs + surplus))[
                :, following.parent
            ]
    return plans


def _least_cash(tree: Tree, stages: list[Stage], habits: Floats) -> list[Floats]:
    """Return by node the cash with which bonds alone pay for the habit and every debt."""
    floors: list[Floats] = []
    for period, level in reversed(list(enumerate(tree.levels))):
        savings = np.zeros(len(level.parent))
        if floors:
            stage, periods = stages[period], tree.periods
            wealth = (floors[-1] - tree.levels[period + 1].income)[stage.children].max(axis=1)
            if stage.death > 0:
                wealth = np.maximum(wealth, 0)  # nobody bequeaths a debt
            savings = wealth / np.where(wealth < 0, periods.loan_return, periods.bond_return)
            if not tree.short_sales:
                savings = np.maximum(savings, -level.credit)
        floors.append(habits[period] + tree.taste.habit * level.unit + savings)
    return floors[::-1]
