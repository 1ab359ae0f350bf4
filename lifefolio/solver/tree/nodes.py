"""A model's event tree in money units: a level of nodes for each age, and its linear budget.

A node's variables are its cash and habit, which it inherits, and its holdings: stocks, net savings
and, where they cost more than bonds pay, loans. Bonds are the rest. With savings as a variable, the
portfolio keeps its digits where consumption now matters far more than the future.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.budget import (
    Budget,
    borrowing_limit,
    budget_at,
    net_income,
    stock_payoff,
)
from lifefolio.calibrations.household import ShockNodes, describe_calendar, describe_household
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.preferences import Preferences, consumption_for, preferences_at
from lifefolio.calibrations.tables import InternalHabit
from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.core.limits import MAX_TREE_NODES

CASH, HABIT, STOCKS, SAVINGS, LOANS = range(5)
SURPLUS = np.array([1.0, -1.0, 0.0, -1.0, 0.0])
"""The slope of consumption less habit in each variable."""


class Arrival(NamedTuple):
    """How each node of a level is reached from the level before."""

    parent: Integers
    shocks: Integers  # [node, 4]: the return's node, the state, the permanent and transitory nodes
    probability: Floats  # given the parent, and survival
    unit: Floats  # the solver's unit
    income: Floats  # gross, in that unit
    stock_return: Floats


class Level(NamedTuple):
    """The nodes of one age. Each array has a row for each node.

    Of all that the tree takes, only amounts and the stock's return differ between states. So one
    state's prices and preferences serve the whole level.
    """

    arrival: Arrival
    budget: Budget
    preferences: Preferences
    income: Floats
    net_income: Floats
    permanent_income: Floats
    external_habit: Floats
    credit: Floats  # what may be borrowed without collateral
    payoffs: Floats  # [node, return node]: of a unit in stocks, on the way out
    return_probabilities: Floats  # [return node]

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.income)

    @property
    def saves(self) -> bool:
        """Whether anything follows this age: another, or a bequest."""
        return bool(self.preferences.continuation_weight > 0)


class Tree(NamedTuple):
    """The levels, with what all nodes share."""

    levels: list[Level]
    habit: InternalHabit  # all zeros unless the habit is internal
    short_sales: bool
    has_loans: bool  # whether loans are an asset of their own, dearer than bonds

    @property
    def size(self) -> int:
        """The number of nodes."""
        return sum(level.size for level in self.levels)


class Stage(NamedTuple):
    """A level at which households save. Its outcomes are its children, then its bequests."""

    preferences: Preferences
    children: Integers  # [node, child], padded with the first child
    probabilities: Floats  # [node, child], padded with zeros
    bequest_weights: Floats  # [return node], or empty
    jacobian: Floats  # [node, outcome, cash or habit, variable]
    names: list[str]  # of the constraints
    constraints: Floats  # [constraint, variable]: each row, plus its allowance, is at least 0
    allowances: Floats  # [node, constraint]

    @property
    def death(self) -> float:
        """The bequests' total weight."""
        return float(self.preferences.bequest_weight)


@dataclass
class Plan:
    """One level's amounts, by starting cash and node.

    Those that must stay positive are carried apart from the variables, because computing them as
    differences would lose their digits near zero.
    """

    variables: Floats
    surplus: Floats  # consumption less habit
    bequests: Floats  # by return node, where there is a bequest
    slacks: Floats  # by constraint
    multipliers: Floats  # by constraint, on the log of the node's own value


def grow_tree(model: Model, state: int) -> Tree:
    """Lay out every history of shocks that can follow `state` at the first age."""
    calendar = describe_calendar(model)
    household = describe_household(model, calendar)
    nodes, by_age = household.nodes, preferences_at(household.preferences, slice(None), state)
    last = int(np.argmax((by_age.continuation_weight == 0) | (by_age.bequest_weight == 1)))
    _check_size(nodes, state, last)

    def level(period: int, arrival: Arrival) -> Level:
        states, unit = arrival.shocks[:, 1], arrival.unit
        budget, by_node = (budget_at(household.budgets, period, each) for each in (state, states))
        preferences = preferences_at(household.preferences, period, state)
        return Level(
            arrival,
            budget,
            preferences,
            income=unit * arrival.income,
            net_income=net_income(by_node, unit * arrival.income, unit),
            permanent_income=unit * calendar.levels[period, states],
            external_habit=consumption_for(preferences, 0.0, unit),
            credit=unit * borrowing_limit(by_node, 0.0),
            payoffs=stock_payoff(budget, nodes.returns[period, states]),
            return_probabilities=nodes.return_probabilities[period],
        )

    one, typical_income = np.ones(1), calendar.pay[0] * calendar.levels[0, state]
    root = (np.zeros(1, np.int64), np.array([[0, state, 0, 0]]), one)
    levels = [level(0, Arrival(*root, one * calendar.first_unit, one * typical_income, one))]
    for period in range(last):
        levels.append(level(period + 1, _children(nodes, period, levels[-1].arrival)))
    habit, borrowing = model.preferences.habit, model.borrowing
    internal = habit if isinstance(habit, InternalHabit) else InternalHabit(strength=0.0)
    is_dearer = any(each.budget.loan_return > each.budget.bond_return for each in levels)
    return Tree(levels, internal, borrowing.short_sales, borrowing.is_allowed and is_dearer)


def _children(nodes: ShockNodes, period: int, before: Arrival) -> Arrival:
    """Return each possible child of the nodes of `period`, with siblings together."""
    states, families = before.shocks[:, 1], {}
    transitions, growths, incomes = _by_return(nodes, period)
    for state in np.unique(states).tolist():
        joint = np.einsum(
            "r,rs,rsg,rsu->rsgu",
            *(nodes.return_probabilities[period], transitions[:, state], growths, incomes),
        )
        families[state] = np.argwhere(joint > 0), joint[joint > 0]
    by_parent, probabilities = zip(*(families[state] for state in states.tolist()), strict=True)
    parent = np.repeat(np.arange(len(states)), [len(each) for each in probabilities])
    shocks = np.concatenate(by_parent)
    node, target, permanent, transitory = shocks.T
    growth = nodes.growth[period, target, node % nodes.growth.shape[2], permanent]
    return Arrival(
        parent,
        shocks,
        np.concatenate(probabilities),
        unit=before.unit[parent] * growth,
        income=nodes.incomes[period + 1, target, node % nodes.incomes.shape[2], transitory],
        stock_return=nodes.returns[period, states[parent], node],
    )


def _by_return(nodes: ShockNodes, period: int) -> list[Floats]:
    """Return the probabilities of next states, growth and income, by return node and then state."""
    tables = (
        nodes.transitions[period],
        nodes.growth_probabilities[period].swapaxes(0, 1),
        nodes.income_probabilities[period + 1].swapaxes(0, 1),
    )
    return [table[np.arange(nodes.returns.shape[2]) % len(table)] for table in tables]


def _check_size(nodes: ShockNodes, state: int, last: int) -> None:
    """Count the nodes without building them. Counts are scaled, since they overflow a float."""
    counts, total, digits = np.eye(len(nodes.first_probabilities))[state], 1.0, 0.0
    for period in range(last):
        transitions, growths, incomes = _by_return(nodes, period)
        ways = (growths > 0).sum(axis=2) * (incomes > 0).sum(axis=2)
        counts = (nodes.return_probabilities[period] > 0) @ (ways * (counts @ (transitions > 0)))
        total += counts.sum()
        if total > 1e100:
            counts, total, digits = counts / 1e50, total / 1e50, digits + 50
    if total > MAX_TREE_NODES:
        size = f"{total:,.0f}" if total < 1e15 else f"about 10^{digits + math.log10(total):.0f}"
        raise InputError(
            f"This model's event tree has {size} nodes over {last + 1} ages, but solve_tree takes "
            f"at most {MAX_TREE_NODES:,}. Use fewer ages or numerics.nodes, or lf.solve."
        )


def describe_stages(tree: Tree) -> list[Stage]:
    """Return a stage for each level but a last one without a bequest."""
    return [_stage(tree, period) for period, level in enumerate(tree.levels) if level.saves]


def _stage(tree: Tree, period: int) -> Stage:
    level = tree.levels[period]
    budget, death = level.budget, level.preferences.bequest_weight
    nodes, width = level.size, 5 if tree.has_loans else 4
    children, probabilities = np.zeros((nodes, 0), np.int64), np.zeros((nodes, 0))
    payoffs = probabilities
    if period + 1 < len(tree.levels):
        following = tree.levels[period + 1].arrival
        counts = np.bincount(following.parent)[:, None]
        ranks = np.arange(counts.max())
        children = counts.cumsum(axis=0) - counts + ranks * (ranks < counts)
        probabilities = following.probability[children] * (ranks < counts)
        payoffs = stock_payoff(budget, following.stock_return[children])
    if death > 0:
        payoffs = np.hstack([payoffs, level.payoffs])
    jacobian = np.zeros((*payoffs.shape, 2, 5))
    jacobian[..., CASH, STOCKS] = payoffs - budget.bond_return
    jacobian[..., CASH, SAVINGS:] = budget.bond_return, budget.bond_return - budget.loan_return
    jacobian[..., HABIT, :] = tree.habit.strength * SURPLUS
    jacobian[..., HABIT, HABIT] = tree.habit.persistence

    rows: dict[str, list[float]] = {}
    if not tree.short_sales:
        rows |= {"stocks": [0, 0, 1, 0, 0], "borrowing": [0, 0, budget.collateral - 1, 1, 0]}
    if tree.has_loans:
        rows |= {"bonds": [0, 0, -1, 1, 1], "loans": [0, 0, 0, 0, 1]}
    return Stage(
        preferences=level.preferences,
        children=children,
        probabilities=probabilities,
        bequest_weights=death * level.return_probabilities if death > 0 else np.zeros(0),
        jacobian=np.ascontiguousarray(jacobian[..., :width]),
        names=list(rows),
        constraints=np.array(list(rows.values()), float).reshape(-1, 5)[:, :width],
        allowances=level.credit[:, None] * np.array([name == "borrowing" for name in rows]),
    )
