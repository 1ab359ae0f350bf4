"""A solved tree as a table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lifefolio.core.arrays import Floats
from lifefolio.solver.tree.backward import Quadratic
from lifefolio.solver.tree.branches import Tree
from lifefolio.solver.tree.plans import Plan
from lifefolio.solver.tree.stages import CASH, HABIT, SAVINGS, STOCKS, Stage

Columns = dict[str, NDArray[Any]]


def describe_nodes(tree: Tree, ages: NDArray[Any]) -> Columns:
    """Return the columns that are the same from every start."""
    histories, chances = [[""]], [np.ones(1)]
    for level in tree.levels[1:]:
        varies = np.ptp(level.shocks, axis=0) > 0
        pattern = "".join(letter + "{}" for letter in np.array(list("rspt"))[varies]) or "-"
        pairs = zip(level.parent.tolist(), level.shocks[:, varies].tolist(), strict=True)
        before = histories[-1]
        histories.append([f"{before[at]} {pattern.format(*own)}".lstrip() for at, own in pairs])
        chances.append(chances[-1][level.parent] * level.chance)
    columns = {
        "age": np.repeat(ages[: len(chances)], [len(each) for each in chances]),
        "history": np.array([each for level in histories for each in level], object),
        "probability": np.concatenate(chances),
    }
    for name in ("income", "permanent_income", "stock_return"):
        columns[name] = np.concatenate([getattr(level, name) for level in tree.levels])
    columns["state"] = np.concatenate([level.shocks[:, 1] for level in tree.levels])
    return columns


def describe_choices(
    tree: Tree, stages: list[Stage], plans: list[Plan], values: list[Quadratic]
) -> Columns:
    """Return the other columns, each by start and node."""
    levels = []
    for period, (plan, value) in enumerate(zip(plans, values, strict=True)):
        cash, habit, worth = (
            plan.variables[..., CASH],
            plan.variables[..., HABIT],
            np.exp(value.log),
        )
        holdings = [np.zeros_like(cash)] * 4
        if period < len(stages):
            holdings = _holdings(tree, stages[period], plan, value.slope[..., CASH])
        names = ("stocks", "bonds", "stocks_multiplier", "borrowing_multiplier")
        binds = (holdings[2] > 0) | (holdings[3] > 0)
        consumption = np.where(binds, cash - holdings[0] - holdings[1], habit + plan.surplus)
        levels.append(
            {"cash": cash, "consumption": consumption}
            | dict(zip(names, holdings, strict=True))
            | {"habit": habit, "value": worth, "marginal_value": worth * value.slope[..., CASH]}
        )
    return {name: np.hstack([level[name] for level in levels]) for name in levels[0]}


def _holdings(tree: Tree, stage: Stage, plan: Plan, marginal: Floats) -> list[Floats]:
    """Return stocks, bonds and their multipliers, with each binding constraint met exactly."""
    prices = plan.multipliers / marginal[..., None]
    # An interior point leaves both a slack and its price positive. The smaller one stands for 0.
    binds = plan.slacks < 1e-2 * prices * plan.surplus[..., None]
    price = dict(zip(stage.names, np.moveaxis(prices * binds, -1, 0), strict=True))
    stocks = plan.variables[..., STOCKS]
    bonds = plan.variables[..., SAVINGS] - stocks
    if tree.has_loans:
        bonds = np.where((price["bonds"] > 0) & (price["loans"] > 0), 0.0, bonds)
    if tree.short_sales:
        return [stocks, bonds, np.zeros_like(stocks), np.zeros_like(stocks)]
    on_stocks, on_debt, collateral = price["stocks"], price["borrowing"], tree.periods.collateral
    stocks = np.where(on_stocks > 0, 0.0, stocks)
    limit = stage.allowances[:, stage.names.index("borrowing")] + collateral * stocks
    bonds = np.where(on_debt > 0, 0.0 - limit, bonds)
    if tree.has_loans:
        # A limit of 0 shares its multiplier with loans ≥ 0. Only the rest is the worth of credit.
        shared = np.minimum(on_debt, price["loans"])
        on_stocks, on_debt = on_stocks + collateral * shared, on_debt - shared
    return [stocks, bonds, on_stocks, on_debt]
