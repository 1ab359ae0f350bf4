"""From a small model to its choices at every node of its event tree."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from lifefolio.calibrations.keys import EVENT_TREE
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.states import checked_state
from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError, NoSolutionError
from lifefolio.solver.grid import require_model
from lifefolio.solver.tree.backward import Quadratic
from lifefolio.solver.tree.newton import MOST_STEPS, optimise
from lifefolio.solver.tree.nodes import (
    CASH,
    HABIT,
    SAVINGS,
    STOCKS,
    Plan,
    Stage,
    Tree,
    describe_stages,
    grow_tree,
)

_NODES_AT_ONCE = 5_000  # starts are solved together up to this size, to spread NumPy's overhead
_MOST_ROWS = 20_000_000


def solve_tree(
    model: Model, cash: ArrayLike = (1.0, 2.0), state: int = 0, type: int = 0
) -> pd.DataFrame:
    """Solve a small model exactly, from each `cash` at the first age.

    The table has a row for each start and node, in money units. `probability` is given survival.
    A multiplier is the cash at that node that is worth as much as easing its constraint by 1.
    """
    if not isinstance(model, Model):
        raise InputError(f"model is {model!r:.60}, but must be a Model. Use lf.load_model.")
    model = model.for_type(type)
    require_model(model, points=0)
    starts, state = finite_numbers("cash", cash), checked_state(model, state)
    if model.lifecycle is None:
        raise InputError(
            "lifecycle is missing, but an infinite horizon has no event tree. Add a [lifecycle] "
            "table with a few ages, or use lf.solve."
        )
    _check_features(model)
    tree = grow_tree(model, state)
    _check_no_arbitrage(tree)
    if not 0 < len(starts) * tree.size <= _MOST_ROWS:
        raise InputError(
            f"cash has {len(starts):,} values, but a tree of {tree.size:,} nodes takes from 1 to "
            f"{_MOST_ROWS // tree.size:,} in one call."
        )
    stages, together = describe_stages(tree), max(_NODES_AT_ONCE // tree.size, 1)
    most_steps, parts = min(model.numerics.max_iterations, MOST_STEPS), []
    for first in range(0, len(starts), together):
        with np.errstate(all="ignore"):  # optimise raises on a step that is not finite
            plans, values = optimise(tree, stages, starts[first : first + together], most_steps)
        parts.append(_choice_columns(tree, stages, plans, values))
    nodes = _node_columns(tree, model.lifecycle.ages)
    shared = {name: np.tile(column, len(starts)) for name, column in nodes.items()}
    return pd.DataFrame(
        {"start": starts.repeat(tree.size)}
        | {name: shared.pop(name) for name in ("age", "history", "probability")}
        | {name: np.concatenate([part[name] for part in parts]).ravel() for name in parts[0]}
        | shared
    )


def _check_features(model: Model) -> None:
    EVENT_TREE.require(model)
    if model.preferences.rank_weighting > 1:
        raise InputError(
            f"preferences.rank_weighting is {model.preferences.rank_weighting:g}, but the event "
            "tree takes at most 1: above it the problem is not concave. Use lf.solve."
        )


def _check_no_arbitrage(tree: Tree) -> None:
    key = "borrowing.short_sales is true" if tree.short_sales else "borrowing.collateral is 1"
    for level in tree.levels:
        if not (level.saves and (tree.short_sales or level.budget.collateral == 1)):
            continue
        if (level.payoffs.min(axis=1) >= level.budget.loan_return).any():
            reason = "never earns less than a loan costs, so borrowing to buy it"
        elif tree.short_sales and (level.payoffs.max(axis=1) <= level.budget.bond_return).any():
            reason = "never earns more than the bond, so selling it short"
        else:
            continue
        raise NoSolutionError(
            f"{key} and the stock {reason} has no limit. Limit borrowing, or raise assets.stock_sd."
        )


Columns = dict[str, NDArray[Any]]


def _node_columns(tree: Tree, ages: NDArray[Any]) -> Columns:
    """Return the columns that are the same from every start."""
    histories, probabilities = [[""]], [np.ones(1)]
    arrivals = [level.arrival for level in tree.levels]
    for arrival in arrivals[1:]:
        varies = np.ptp(arrival.shocks, axis=0) > 0
        pattern = "".join(letter + "{}" for letter in np.array(list("rspt"))[varies]) or "-"
        pairs = zip(arrival.parent.tolist(), arrival.shocks[:, varies].tolist(), strict=True)
        before = histories[-1]
        histories.append([f"{before[at]} {pattern.format(*own)}".lstrip() for at, own in pairs])
        probabilities.append(probabilities[-1][arrival.parent] * arrival.probability)
    columns = {
        "age": np.repeat(ages[: len(probabilities)], [len(each) for each in probabilities]),
        "history": np.array([each for level in histories for each in level], object),
        "probability": np.concatenate(probabilities),
    }
    for name in ("income", "permanent_income"):
        columns[name] = np.concatenate([getattr(level, name) for level in tree.levels])
    columns["stock_return"] = np.concatenate([each.stock_return for each in arrivals])
    columns["state"] = np.concatenate([each.shocks[:, 1] for each in arrivals])
    return columns


def _choice_columns(
    tree: Tree, stages: list[Stage], plans: list[Plan], values: list[Quadratic]
) -> Columns:
    """Return the other columns, each by start and node."""
    levels = []
    for period, (plan, value) in enumerate(zip(plans, values, strict=True)):
        cash, habit = plan.variables[..., CASH], plan.variables[..., HABIT]
        utility = np.exp(value.log)
        holdings = [np.zeros_like(cash)] * 4
        if period < len(stages):
            holdings = _holdings(tree, period, stages[period], plan, value.slope[..., CASH])
        names = ("stocks", "bonds", "stocks_multiplier", "borrowing_multiplier")
        binds = (holdings[2] > 0) | (holdings[3] > 0)
        consumption = np.where(binds, cash - holdings[0] - holdings[1], habit + plan.surplus)
        levels.append(
            {"cash": cash, "consumption": consumption}
            | dict(zip(names, holdings, strict=True))
            | {"habit": habit, "value": utility, "marginal_value": utility * value.slope[..., CASH]}
        )
    return {name: np.hstack([level[name] for level in levels]) for name in levels[0]}


def _holdings(tree: Tree, period: int, stage: Stage, plan: Plan, marginal: Floats) -> list[Floats]:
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
    on_stocks, on_debt = price["stocks"], price["borrowing"]
    collateral = tree.levels[period].budget.collateral
    stocks = np.where(on_stocks > 0, 0.0, stocks)
    limit = stage.allowances[:, stage.names.index("borrowing")] + collateral * stocks
    bonds = np.where(on_debt > 0, 0.0 - limit, bonds)
    if tree.has_loans:
        # A limit of 0 shares its multiplier with loans ≥ 0. Only the rest is the price of credit.
        shared = np.minimum(on_debt, price["loans"])
        on_stocks, on_debt = on_stocks + collateral * shared, on_debt - shared
    return [stocks, bonds, on_stocks, on_debt]
