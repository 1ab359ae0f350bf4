"""What is linear in a node's problem: its budget, its constraints and where its choices lead.

A node's variables are its cash and habit, which it inherits, and its holdings: stocks, net savings
and, where they cost more than bonds pay, loans. Bonds are the rest. With savings as a variable, the
portfolio keeps its digits where consumption now matters far more than the future.
"""

from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.solver.tree.branches import Tree

CASH, HABIT, STOCKS, SAVINGS, LOANS = range(5)
SURPLUS = np.array([1.0, -1.0, 0.0, -1.0, 0.0])
"""The slope of consumption less habit in each variable."""


class Stage(NamedTuple):
    """A level at which households save. Its outcomes are its children, then its bequests."""

    children: Integers  # [node, child], padded with the first child
    chances: Floats  # [node, child], padded with zeros
    bequest_weights: Floats  # [return node], or empty
    death: float  # the bequests' total weight
    moves: Floats  # [node, outcome, cash or habit, variable]
    names: list[str]  # of the constraints
    constraints: Floats  # [constraint, variable]: each row, plus its allowance, is at least 0
    allowances: Floats  # [node, constraint]


def describe_stages(tree: Tree) -> list[Stage]:
    """Return a stage for each level but a last one without a bequest."""
    return [_stage(tree, period) for period in range(len(tree.levels)) if tree.saves(period)]


def _stage(tree: Tree, period: int) -> Stage:
    level, periods, death = tree.levels[period], tree.periods, float(tree.taste.death[period])
    nodes, width = len(level.parent), 5 if tree.has_loans else 4
    children, chances = np.zeros((nodes, 0), np.int64), np.zeros((nodes, 0))
    returns = chances
    if period + 1 < len(tree.levels):
        following = tree.levels[period + 1]
        counts = np.bincount(following.parent)[:, None]
        places = np.arange(counts.max())
        children = counts.cumsum(axis=0) - counts + places * (places < counts)
        chances = following.chance[children] * (places < counts)
        returns = following.stock_return[children]
    if death > 0:
        returns = np.hstack([returns, level.returns])
    moves = np.zeros((*returns.shape, 2, 5))
    moves[..., CASH, STOCKS] = returns - periods.bond_return
    moves[..., CASH, SAVINGS:] = periods.bond_return, periods.bond_return - periods.loan_return
    moves[..., HABIT, :] = tree.habit.strength * SURPLUS
    moves[..., HABIT, HABIT] = tree.habit.persistence

    rows: dict[str, list[float]] = {}
    if not tree.short_sales:
        rows |= {"stocks": [0, 0, 1, 0, 0], "borrowing": [0, 0, periods.collateral - 1, 1, 0]}
    if tree.has_loans:
        rows |= {"bonds": [0, 0, -1, 1, 1], "loans": [0, 0, 0, 0, 1]}
    return Stage(
        children=children,
        chances=chances,
        bequest_weights=death * periods.return_chances if death > 0 else np.zeros(0),
        death=death,
        moves=np.ascontiguousarray(moves[..., :width]),
        names=list(rows),
        constraints=np.array(list(rows.values()), float).reshape(-1, 5)[:, :width],
        allowances=level.credit[:, None] * np.array([name == "borrowing" for name in rows]),
    )
