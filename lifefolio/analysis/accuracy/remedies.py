"""The settings that are likeliest to mend an inaccurate solution, and the advice in words."""

import math
from typing import Any

import numpy as np

from lifefolio.analysis.accuracy.measures import has_rank_weights, most_nodes
from lifefolio.analysis.accuracy.result import (
    FAULTS,
    GRID,
    NODES,
    TOP,
    Accuracy,
    in_words,
)
from lifefolio.analysis.accuracy.visits import Visits
from lifefolio.calibrations.model import Model
from lifefolio.core.limits import MOST_GRID_POINTS, MOST_NODES
from lifefolio.solver.grid import grid_keys
from lifefolio.solver.solution import Solution

# The search for advice stops here: ranking takes every joint node, and each new node moves a floor.
_MOST_RANKED_NODES, _MOST_NODES_WITH_FLOORS = 7, 14


def next_step(solution: Solution, visits: Visits, failures: tuple[str, ...]) -> dict[str, Any]:
    """Return the change that is likeliest to help. One cause can fail several tests."""
    model, keys = solution.model, solution.grid
    numerics, usual = model.numerics, type(model.numerics)()
    unset = {f"numerics.{key}": None for key in keys._fields}
    default = grid_keys(model.replace(unset))
    if TOP in failures:
        highest = 2 * float(np.quantile(visits.highest_savings, 0.999))
        return {"numerics.grid_max": min(_round_up(max(highest, default.grid_max)), 1e18)}
    if solution.ages is None and numerics.tolerance > 100 * usual.tolerance:
        return {"numerics.tolerance": usual.tolerance}
    if keys.grid_scale > 10 * default.grid_scale and failures != (NODES,):
        return {"numerics.grid_scale": _round_up(default.grid_scale)}
    if NODES in failures and (GRID not in failures or keys.grid_points >= default.grid_points):
        most = _MOST_NODES_WITH_FLOORS if model.has_floors else MOST_NODES
        most = _MOST_RANKED_NODES if has_rank_weights(model) else most
        nodes = most_nodes(model, min(max(2 * numerics.nodes, usual.nodes), most))
        return {"numerics.nodes": nodes} if nodes > numerics.nodes else {}
    points = int(_round_up(max(2 * keys.grid_points, default.grid_points)))
    return {"numerics.grid_points": points} if points <= MOST_GRID_POINTS else {}


def no_remedy(model: Model, changes: dict[str, Any], latest: Accuracy) -> str:
    """Return what was tried in vain, and what else may help."""
    advice = "No setting that was tried mends this."
    if changes:
        faults = in_words([FAULTS[test] for test in latest.failures])
        advice += f" Even with {spell(changes)}, {faults}."
    if NODES in latest.failures and model.assets.distribution == "normal":
        advice += ' Try assets.distribution = "lognormal", which takes any number of nodes.'
    if NODES in latest.failures and model.has_floors:
        advice += (
            " The natural limit of borrowing or a habit rests on the lowest nodes. Where it binds, "
            "numerics.nodes is part of the model: report it, or choose a tighter limit."
        )
    if NODES in latest.failures and has_rank_weights(model):
        advice += " Rank weights converge slowly in numerics.nodes: sweep it, and report it."
    if TOP in latest.failures:
        advice += " Wealth may grow without bound. Try a lower preferences.discount_factor."
    return advice


def _round_up(number: float) -> float:
    """Round up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.ceil(number / unit - 1e-9) * unit:.2g}")


def spell(changes: dict[str, Any]) -> str:
    """Return changes as they are written after --set."""
    return in_words([f"{key}={value:g}" for key, value in changes.items()])
