"""The tests of a solution: Euler errors, and gaps to another solver, grid and set of nodes."""

from typing import Any

import numpy as np
import pandas as pd

from lifefolio.analysis.accuracy.result import (
    EULER,
    GRID,
    NODES,
    SOLVER,
    TOP,
    Accuracy,
    Figure,
    in_words,
)
from lifefolio.analysis.accuracy.visits import Visits, gaps
from lifefolio.calibrations.features import beyond_the_euler_solver
from lifefolio.calibrations.model import Model
from lifefolio.core.errors import InputError, NoSolutionError
from lifefolio.core.limits import MOST_GRID_POINTS, MOST_NODES
from lifefolio.solver.curves import VALUE
from lifefolio.solver.solution import Solution
from lifefolio.solver.solve import solve


def measure(solution: Solution, visits: Visits, both_solvers: bool) -> Accuracy:
    """Run each test that applies to the model."""
    model, keys = solution.model, solution.grid
    is_ranked = has_rank_weights(model)
    figures, notes = [] if is_ranked else _euler_figures(solution), []
    if is_ranked:
        notes.append("There are no Euler errors, because rank weighting has kinks.")
    elif not figures:
        notes.append("There are no Euler errors, because nobody saves at cash up to grid_max.")
    variants: dict[str, dict[str, Any]] = {}
    if not both_solvers:
        notes.append("The two solvers were not compared. lifefolio check compares them.")
    elif keys_beyond := beyond_the_euler_solver(model):
        notes.append(f"Only the value solver takes {in_words(keys_beyond)}, so no other was tried.")
    elif any(np.isinf(part.knots[VALUE]).any() for part in solution.parts):
        notes.append("The two solvers were not compared, because lifetime utility is unbounded.")
    else:
        variants[SOLVER] = {"method": "euler" if model.numerics.method == "value" else "value"}
    points = 2 * keys.grid_points
    if points > MOST_GRID_POINTS:
        points = keys.grid_points // 2
        notes.append("The grid is too large to double, so it was halved.")
    variants[GRID] = keys._asdict() | {"grid_points": points}
    nodes, reason = _rival_nodes(model)
    notes += [reason] if reason else []
    if nodes:
        variants[NODES] = {"nodes": nodes}
    for test, numerics in variants.items():
        try:
            rival = solve(model.replace({f"numerics.{key}": to for key, to in numerics.items()}))
        except NoSolutionError as error:
            figures.append(Figure(test, "solves that failed", 1, 0, ".0f"))
            notes.append(f"{test}: {error}")
        else:
            figures += _gap_figures(test, visits, rival)
    beyond = float((visits.highest_savings > keys.grid_max).mean())
    figures.append(Figure(TOP, "lives that pass it", beyond, 0.01, ".3%"))
    return Accuracy(tuple(figures), tuple(notes))


def has_rank_weights(model: Model) -> bool:
    """Say whether any type weights outcomes by their rank."""
    return any(kind.preferences.rank_weighting != 1 for kind in model.kinds())


def _euler_figures(solution: Solution) -> list[Figure]:
    errors = pd.concat([solution.euler_errors(kind) for kind in range(len(solution.parts))])
    if errors.empty:
        return []
    mean = float(np.average(errors["mean"], weights=errors["points"]))
    # The largest errors lie at the jumps that costs cause, on any grid, and so have no limit.
    return [
        Figure(EULER, "mean, in log10", mean, -3.0, ".2f"),
        Figure(EULER, "largest, in log10", float(errors["max"].max()), None, ".2f"),
        Figure(EULER, "largest at a constraint", float(errors["violation"].max()), None, ".3%"),
    ]


def _gap_figures(test: str, visits: Visits, rival: Solution) -> list[Figure]:
    found = gaps(visits, rival)
    return [
        Figure(test, "consumption, mean gap", found.mean_consumption, 0.001, ".3%"),
        Figure(test, "consumption, 99th percentile", found.high_consumption, 0.005, ".3%"),
        Figure(test, "share in stocks, mean gap", found.share, 0.005, ".3%"),
        Figure(test, "participation differs", found.participation, 0.005, ".3%"),
    ]


def _rival_nodes(model: Model) -> tuple[int | None, str]:
    """Return the nodes to compare with, and the reason if they are not twice the model's."""
    if model.numerics.quadrature == "binomial":
        return None, "The nodes were not tested: binomial shocks are taken as the model itself."
    nodes = model.numerics.nodes
    most = most_nodes(model, 2 * nodes)
    if most == 2 * nodes:
        return most, ""
    limit = f"are more than the {most} allowed"
    if most < MOST_NODES:
        limit = "would make the lowest normal stock return negative"
    rival = most if most > nodes else nodes - max(nodes // 4, 1)
    if rival < 1:
        return None, f"The nodes were not tested: {2 * nodes} nodes {limit}."
    return rival, f"{2 * nodes} nodes {limit}, so {nodes} nodes were compared with {rival}."


def most_nodes(model: Model, wanted: int) -> int:
    """Return the most nodes, up to `wanted`, that the model takes."""
    for nodes in range(min(wanted, MOST_NODES), model.numerics.nodes, -1):
        try:
            return model.replace({"numerics.nodes": nodes}).numerics.nodes
        except InputError:
            continue
    return model.numerics.nodes
