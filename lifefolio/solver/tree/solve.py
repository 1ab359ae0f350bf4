"""From a small model to its choices at every node of its event tree."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import finite_numbers
from lifefolio.core.errors import InputError, NoSolutionError, whole_number
from lifefolio.solver.size import require_model
from lifefolio.solver.tree.branches import Tree, grow_tree
from lifefolio.solver.tree.newton import MOST_STEPS, optimise
from lifefolio.solver.tree.stages import describe_stages
from lifefolio.solver.tree.table import describe_choices, describe_nodes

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
    starts, state = finite_numbers("cash", cash), whole_number("state", state, 0)
    if model.lifecycle is None:
        raise InputError(
            "lifecycle is missing, but an infinite horizon has no event tree. Add a [lifecycle] "
            "table with a few ages, or use lf.solve."
        )
    _check_features(model)
    if state >= model.states:
        raise InputError(
            f"state is {state}, but this model's states run from 0 to {model.states - 1}."
        )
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
        parts.append(describe_choices(tree, stages, plans, values))
    nodes = describe_nodes(tree, model.lifecycle.ages)
    shared = {name: np.tile(column, len(starts)) for name, column in nodes.items()}
    return pd.DataFrame(
        {"start": starts.repeat(tree.size)}
        | {name: shared.pop(name) for name in ("age", "history", "probability")}
        | {name: np.concatenate([part[name] for part in parts]).ravel() for name in parts[0]}
        | shared
    )


def _check_features(model: Model) -> None:
    for key in ("costs.per_period", "costs.entry"):
        if model.get(key) > 0:
            raise InputError(
                f"{key} is {model.get(key):g}, but the event tree takes no costs. "
                "Set it to 0, or use lf.solve."
            )
    if model.preferences.rank_weighting > 1:
        raise InputError(
            f"preferences.rank_weighting is {model.preferences.rank_weighting:g}, but the event "
            "tree takes at most 1: above it the problem is not concave. Use lf.solve."
        )


def _check_no_arbitrage(tree: Tree) -> None:
    periods = tree.periods
    if not (tree.short_sales or periods.collateral == 1):
        return
    key = "borrowing.short_sales is true" if tree.short_sales else "borrowing.collateral is 1"
    for period, level in enumerate(tree.levels):
        if not tree.saves(period):
            return
        if (level.returns.min(axis=1) >= periods.loan_return).any():
            reason = "never earns less than a loan costs, so borrowing to buy it"
        elif tree.short_sales and (level.returns.max(axis=1) <= periods.bond_return).any():
            reason = "never earns more than the bond, so selling it short"
        else:
            continue
        raise NoSolutionError(
            f"{key} and the stock {reason} has no limit. Limit borrowing, or raise assets.stock_sd."
        )
