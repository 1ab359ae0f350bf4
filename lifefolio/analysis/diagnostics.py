"""The tests of a solution, and what they found.

They are its Euler errors, its gaps to another solver, grid and set of nodes, and the agreement of
its panel with its distribution.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.analysis.visits import Lives, Visits, gaps, panel_gaps
from lifefolio.calibrations.keys import beyond_the_euler_solver
from lifefolio.calibrations.model import Model
from lifefolio.core.errors import InputError, NoSolutionError
from lifefolio.core.limits import MAX_GRID_POINTS, MAX_NODES
from lifefolio.solver.curves import VALUE
from lifefolio.solver.solution import Solution
from lifefolio.solver.solve import solve

EULER = "Euler errors"
SOLVER = "Other solver"
GRID = "Finer grid"
NODES = "More nodes"
TOP = "Top of the grid"
PANEL = "Simulated panel"
FAULTS = {
    EULER: "its Euler errors are large",
    SOLVER: "the two solvers disagree",
    GRID: "it changes on a finer grid",
    NODES: "it changes with more nodes",
    TOP: "too many households save past the top of the grid",
    PANEL: "its simulated panel does not follow its distribution",
}


class Figure(NamedTuple):
    """One measurement. One without a limit is for information. `spec` formats it."""

    test: str
    name: str
    value: float
    limit: float | None
    spec: str

    @property
    def passed(self) -> bool:
        """Whether it is within its limit."""
        return self.limit is None or self.value <= self.limit


@dataclass(frozen=True, repr=False)
class Accuracy:
    """What `check` found. `remedy` holds the keys and values of the advice, if they pass."""

    figures: tuple[Figure, ...]
    notes: tuple[str, ...] = ()
    advice: str = ""
    remedy: tuple[tuple[str, Any], ...] = ()

    @property
    def failures(self) -> tuple[str, ...]:
        """The tests that failed."""
        return tuple(dict.fromkeys(figure.test for figure in self.figures if not figure.passed))

    @property
    def passed(self) -> bool:
        """Whether every figure is within its limit."""
        return not self.failures

    @property
    def verdict(self) -> str:
        """The finding in one sentence."""
        if self.passed:
            return "The solution is accurate: every figure measured is within its limit."
        faults = in_words([FAULTS[test] for test in self.failures])
        return f"The solution is not accurate enough: {faults}."

    @property
    def changes(self) -> dict[str, Any]:
        """The advice, for `Model.replace`."""
        return dict(self.remedy)

    def table(self) -> pd.DataFrame:
        """Return each figure's value, limit and whether it passed, by test and name."""
        table = pd.DataFrame(self.figures).assign(passed=[each.passed for each in self.figures])
        return table.drop(columns="spec").set_index(["test", "name"])

    def __repr__(self) -> str:
        return f"<Accuracy: {f'{self.verdict} {self.advice}'.strip()}>"


def in_words(parts: list[str]) -> str:
    """Return a list as it stands in a sentence."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def measure(solution: Solution, lives: Lives, visits: Visits, both_solvers: bool) -> Accuracy:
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
    if points > MAX_GRID_POINTS:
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
    try:
        by_measure = panel_gaps(solution, lives)
    except InputError as error:  # too few lives, too little memory, or too little first cash
        notes.append(f"The panel was not held against the distribution. {error}")
    else:
        figures += [
            Figure(PANEL, f"{name}, gap in the mean", *gap, ".3%")
            for name, gap in by_measure.items()
        ]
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
    if most < MAX_NODES:
        limit = "would make the lowest normal stock return negative"
    rival = most if most > nodes else nodes - max(nodes // 4, 1)
    if rival < 1:
        return None, f"The nodes were not tested: {2 * nodes} nodes {limit}."
    return rival, f"{2 * nodes} nodes {limit}, so {nodes} nodes were compared with {rival}."


def most_nodes(model: Model, wanted: int) -> int:
    """Return the most nodes, up to `wanted`, that the model takes."""
    for nodes in range(min(wanted, MAX_NODES), model.numerics.nodes, -1):
        try:
            return model.replace({"numerics.nodes": nodes}).numerics.nodes
        except InputError:
            continue
    return model.numerics.nodes
