"""A model's event tree: one level of nodes for each age, in money units."""

import math
from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.model import Model
from lifefolio.calibrations.periods import Periods, calendar, describe_periods
from lifefolio.calibrations.tables import InternalHabit
from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.core.limits import MOST_TREE_NODES
from lifefolio.solver.taste import Taste, describe_taste


class Level(NamedTuple):
    """The nodes of one age. Each array has a row for each node."""

    parent: Integers
    shocks: Integers  # [node, 4]: the return's node, the state, the permanent and transitory nodes
    chance: Floats  # given the parent, and survival
    unit: Floats  # the solver's unit
    income: Floats
    permanent_income: Floats
    stock_return: Floats  # on the way in
    returns: Floats  # [node, return node], on the way out
    credit: Floats  # what may be borrowed without collateral


class Tree(NamedTuple):
    """The levels, with the preferences and prices that all nodes share."""

    levels: list[Level]
    periods: Periods
    taste: Taste
    habit: InternalHabit  # all zeros unless the habit is internal
    short_sales: bool
    has_loans: bool  # whether loans are an asset of their own, dearer than bonds

    def saves(self, period: int) -> bool:
        """Whether anything follows the period: another age or a bequest."""
        return bool(self.taste.future[period] > 0)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return sum(len(level.parent) for level in self.levels)


def grow_tree(model: Model, state: int) -> Tree:
    """Lay out every history of shocks that can follow `state` at the first age."""
    known, taste = calendar(model), describe_taste(model)
    periods = describe_periods(model, known)
    last = int(np.argmax((taste.future == 0) | (taste.death == 1)))
    _check_size(periods, state, last)

    def level(period: int, parent: Integers, shocks: Integers, *arrival: Floats) -> Level:
        (chance, unit, income, earned), states = arrival, shocks[:, 1]
        money = (unit, unit * income, unit * known.levels[period, states])
        credit = unit * periods.credit[period, states]
        return Level(parent, shocks, chance, *money, earned, periods.returns[states], credit)

    one, origin = np.ones(1), np.array([[0, state, 0, 0]])
    first = (one * known.first_unit, one * known.pay[0] * known.levels[0, state])
    levels = [level(0, np.zeros(1, np.int64), origin, one, *first, one)]
    for period in range(last):
        before = levels[-1]
        parent, shocks, chance = _branch(periods, period, before.shocks[:, 1])
        market, target, step, shock = shocks.T
        growth = periods.growth[period, market % periods.growth.shape[1], step]
        income = periods.incomes[period + 1, target, market % periods.incomes.shape[2], shock]
        arrival = (chance, before.unit[parent] * growth, income, before.returns[parent, market])
        levels.append(level(period + 1, parent, shocks, *arrival))
    habit, borrowing = model.preferences.habit, model.borrowing
    internal = habit if isinstance(habit, InternalHabit) else InternalHabit(strength=0.0)
    has_loans = borrowing.is_allowed and periods.loan_return > periods.bond_return
    return Tree(levels, periods, taste, internal, borrowing.short_sales, has_loans)


def _branch(periods: Periods, period: int, states: Integers) -> tuple[Integers, Integers, Floats]:
    """Return the parent, shocks and chance of each possible child, with siblings together."""
    families = {}
    for state in np.unique(states).tolist():
        joint = np.einsum(
            "r,rs,rg,ru->rsgu",
            periods.return_chances,
            *_by_return(periods, periods.transitions[period, :, state], period),
        )
        families[state] = np.argwhere(joint > 0), joint[joint > 0]
    shocks, chances = zip(*(families[state] for state in states.tolist()), strict=True)
    parent = np.repeat(np.arange(len(states)), [len(each) for each in chances])
    return parent, np.concatenate(shocks), np.concatenate(chances)


def _by_return(periods: Periods, moves: Floats, period: int) -> list[Floats]:
    """Return the chances of the moves, growth and incomes, with a row for each return node."""
    tables = (moves, periods.growth_chances[period], periods.income_chances[period + 1])
    return [table[np.arange(len(periods.return_chances)) % len(table)] for table in tables]


def _check_size(periods: Periods, state: int, last: int) -> None:
    """Count the nodes without building them. Counts are scaled, since they overflow a float."""
    counts, total, digits = np.eye(len(periods.returns))[state], 1.0, 0.0
    for period in range(last):
        moves, growth, incomes = _by_return(periods, periods.transitions[period], period)
        ways = (periods.return_chances > 0) * (growth > 0).sum(axis=1) * (incomes > 0).sum(axis=1)
        counts = ways @ (counts @ (moves > 0))
        total += counts.sum()
        if total > 1e100:
            counts, total, digits = counts / 1e50, total / 1e50, digits + 50
    if total > MOST_TREE_NODES:
        size = f"{total:,.0f}" if total < 1e15 else f"about 10^{digits + math.log10(total):.0f}"
        raise InputError(
            f"This model's event tree has {size} nodes over {last + 1} ages, but solve_tree takes "
            f"at most {MOST_TREE_NODES:,}. Use fewer ages or numerics.nodes, or lf.solve."
        )
