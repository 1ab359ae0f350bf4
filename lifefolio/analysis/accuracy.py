"""Test a solution, and search for settings with which it passes."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifefolio.analysis.diagnostics import (
    FAULTS,
    GRID,
    NODES,
    PANEL,
    TOP,
    Accuracy,
    has_rank_weights,
    in_words,
    measure,
    most_nodes,
)
from lifefolio.analysis.sweep import DEFAULT_PERIODS
from lifefolio.analysis.visits import Lives, Visits, visit
from lifefolio.calibrations.model import Model
from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.core.limits import MAX_GRID_POINTS, MAX_NODES
from lifefolio.core.streams import checked_seed
from lifefolio.solver.grid import grid_keys
from lifefolio.solver.solution import Solution
from lifefolio.solver.solve import solve

_ATTEMPTS = 5
_NO_SETTING_HELPS = (
    "No setting mends this: the simulator and the solver do not describe the same household. That "
    "is a fault in lifefolio, or in a change to it. Do not use this model's panels."
)
# The search for advice stops here: ranking takes every joint node, and each new node moves a floor.
_MOST_RANKED_NODES, _MOST_NODES_WITH_FLOORS = 7, 14


def check(
    model: Model | Solution,
    *,
    households: int = 10_000,
    seed: int | None = 1,
    periods: int | None = None,
    both_solvers: bool = True,
    initial_wealth: ArrayLike = 0.0,
) -> Accuracy:
    """Test the solution of a model. If it fails, search for settings with which it passes.

    Args:
        model: A model, or its solution.
        households: How many simulated lives say where the policies matter.
        seed: Their seed.
        periods: How long to follow an infinite horizon (100).
        both_solvers: Whether to compare with the other solver, which is the slowest test.
        initial_wealth: Money that the lives start with, as in `simulate_panel`.
    """
    if not isinstance(model, Model | Solution):
        raise InputError(f"check takes a model from load_model, not {model!r:.60}.")
    solution = model if isinstance(model, Solution) else solve(model)
    periods = DEFAULT_PERIODS if periods is None and solution.ages is None else periods
    lives = Lives(households, checked_seed(seed), periods, initial_wealth)
    visits = visit(solution, lives)
    with warnings.catch_warnings():  # each variant would repeat the model's own warnings
        warnings.simplefilter("ignore", LifefolioWarning)
        first = latest = measure(solution, lives, visits, both_solvers)
        if first.passed:
            return first
        if PANEL in first.failures:
            return Accuracy(first.figures, first.notes, _NO_SETTING_HELPS)
        changes: dict[str, Any] = {}
        for _ in range(_ATTEMPTS):
            step = _next_step(solution, visits, latest.failures)
            if not step:
                break
            changes |= step
            try:
                solution = solve(solution.model.replace(step))
                visits = visit(solution, lives)
            except InputError as error:  # more nodes can also put a habit out of reach
                return Accuracy(first.figures, first.notes, f"With {_spell(changes)}: {error}")
            latest = measure(solution, lives, visits, both_solvers)
            if latest.passed:
                advice = f"Set {_spell(changes)}, with which it passes."
                return Accuracy(first.figures, first.notes, advice, tuple(changes.items()))
    return Accuracy(first.figures, first.notes, _no_remedy(solution.model, changes, latest))


def _next_step(solution: Solution, visits: Visits, failures: tuple[str, ...]) -> dict[str, Any]:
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
        most = _MOST_NODES_WITH_FLOORS if model.has_floors else MAX_NODES
        most = _MOST_RANKED_NODES if has_rank_weights(model) else most
        nodes = most_nodes(model, min(max(2 * numerics.nodes, usual.nodes), most))
        return {"numerics.nodes": nodes} if nodes > numerics.nodes else {}
    points = int(_round_up(max(2 * keys.grid_points, default.grid_points)))
    return {"numerics.grid_points": points} if points <= MAX_GRID_POINTS else {}


def _no_remedy(model: Model, changes: dict[str, Any], latest: Accuracy) -> str:
    """Return what was tried in vain, and what else may help."""
    advice = "No setting that was tried mends this."
    if changes:
        faults = in_words([FAULTS[test] for test in latest.failures])
        advice += f" Even with {_spell(changes)}, {faults}."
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


def _spell(changes: dict[str, Any]) -> str:
    """Return changes as they are written after --set."""
    return in_words([f"{key}={value:g}" for key, value in changes.items()])
