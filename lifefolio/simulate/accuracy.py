"""How accurate is a solution? The tests, their verdict, and the settings that mend a bad one."""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.calibrations.features import beyond_the_euler_solver
from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, LifefolioWarning, NoSolutionError
from lifefolio.core.limits import MOST_GRID_POINTS, MOST_NODES
from lifefolio.core.streams import checked_seed
from lifefolio.simulate.panel import simulate_panel
from lifefolio.solver.curves import BONDS, CASH, CONSUMPTION, STOCKS, VALUE
from lifefolio.solver.grid import grid_keys
from lifefolio.solver.policies import interpolate
from lifefolio.solver.solution import Solution
from lifefolio.solver.solve import solve

EULER, SOLVER, GRID, NODES, TOP = (
    "Euler errors",
    "Other solver",
    "Finer grid",
    "More nodes",
    "Top of the grid",
)
_FAULTS = {
    EULER: "its Euler errors are large",
    SOLVER: "the two solvers disagree",
    GRID: "it changes on a finer grid",
    NODES: "it changes with more nodes",
    TOP: "too many households save past the top of the grid",
}
_ATTEMPTS = 5
# The search for advice stops here: ranking takes every joint node, and each new node moves a floor.
_MOST_RANKED_NODES, _MOST_NODES_WITH_FLOORS = 7, 14
_MOST_ROWS = 100_000
_NEGLIGIBLE = 1e-3  # of cash: a smaller holding has no meaningful share


class Place(NamedTuple):
    """The cash of the households that follow one curve of a policy."""

    age: float | None
    state: int
    entered: bool
    type: int
    cash: Floats


class Visits(NamedTuple):
    """Where simulated households are and what they choose, in the solver's units."""

    places: list[Place]
    cash: Floats
    choices: Floats  # [field of a curve, row]
    highest_savings: Floats  # [household], above the least savings, as the grid measures them


class Gaps(NamedTuple):
    """Gaps in consumption are relative, and those in the share are absolute."""

    mean_consumption: float
    high_consumption: float
    share: float
    participation: float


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
        faults = _join([_FAULTS[test] for test in self.failures])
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
    periods = 100 if periods is None and solution.ages is None else periods
    follow = partial(
        visit,
        households=households,
        seed=checked_seed(seed),
        periods=periods,
        initial_wealth=initial_wealth,
    )
    visits = follow(solution)
    with warnings.catch_warnings():  # each variant would repeat the model's own warnings
        warnings.simplefilter("ignore", LifefolioWarning)
        first = latest = _measure(solution, visits, both_solvers)
        if first.passed:
            return first
        changes: dict[str, Any] = {}
        for _ in range(_ATTEMPTS):
            step = _next_step(solution, visits, latest.failures)
            if not step:
                break
            changes |= step
            try:
                solution = solve(solution.model.replace(step))
                visits = follow(solution)
            except InputError as error:  # more nodes can also put a habit out of reach
                return Accuracy(first.figures, first.notes, f"With {_spell(changes)}: {error}")
            latest = _measure(solution, visits, both_solvers)
            if latest.passed:
                advice = f"Set {_spell(changes)}, with which it passes."
                return Accuracy(first.figures, first.notes, advice, tuple(changes.items()))
    return Accuracy(first.figures, first.notes, _no_remedy(solution.model, changes, latest))


def visit(
    solution: Solution,
    households: int,
    seed: int,
    periods: int | None,
    initial_wealth: ArrayLike = 0.0,
) -> Visits:
    """Simulate lives, and keep as many whole ones as the gaps need."""
    panel = simulate_panel(
        solution, households, seed, periods=periods, initial_wealth=initial_wealth
    )
    unit = panel["permanent_income"] if solution.model.income.kind == "permanent" else 1.0
    savings = (panel["stocks"] + panel["bonds"]) / unit
    if solution.model.has_floors:
        savings -= _least_savings(solution, panel)
    highest = savings.groupby(panel["household"]).max().to_numpy()
    cash = (panel["cash"] / unit).to_numpy()
    panel = panel[panel["household"] <= panel["household"].iloc[:_MOST_ROWS].max()]
    pays = (panel["cost"] > 0) & any(kind.costs.entry > 0 for kind in solution.model.kinds())
    curves = pd.DataFrame(
        {
            "age": 0 if solution.ages is None else panel["age"],
            "state": panel.get("state", 0),
            "entered": pays.groupby(panel["household"]).cumsum() > pays,
            "type": panel.get("type", 0),
        }
    )
    places = []
    for rows in curves.groupby(list(curves.columns)).indices.values():
        age, state, entered, kind = (curves[name].iloc[rows[0]] for name in curves.columns)
        age = None if solution.ages is None else age
        # At the least cash there is nothing to choose.
        held = cash[rows][cash[rows] > solution.least_cash(age, state, kind)]
        places.append(Place(age, state, bool(entered), kind, held))
    visited = np.concatenate([place.cash for place in places])
    return Visits(places, visited, _choices(solution, places), highest)


def _least_savings(solution: Solution, panel: pd.DataFrame) -> Floats:
    starts = [part.knots[:, part.spans[:, :, 0, 0]] for part in solution.parts]
    floors = np.array([start[CASH] - start[CONSUMPTION] for start in starts])
    periods = 0 if solution.ages is None else np.searchsorted(solution.ages, panel["age"])
    kinds, states = (np.asarray(panel.get(name, 0)) for name in ("type", "state"))
    return np.asarray(floors[kinds, periods, states])


def gaps(visits: Visits, rival: Solution) -> Gaps:
    """Compare the visitors' choices with those that `rival` makes at the same cash.

    Policies jump where a household starts to pay a cost, so between two thresholds, however close,
    the gap is the whole jump. Such rows count against participation only. The jumps that later
    ages pass down are why the high gap is a percentile and not the largest.
    """
    both = np.stack([visits.choices, _choices(rival, visits.places)])
    stocks, bonds = both[:, STOCKS], both[:, BONDS]
    holds = stocks > _NEGLIGIBLE * np.abs(visits.cash)
    differs = holds.any(axis=0) & (stocks <= 0).any(axis=0)
    ours, theirs = both[:, CONSUMPTION][:, ~differs]
    consumption = np.abs(ours - theirs) / np.maximum(np.maximum(ours, theirs), 1e-300)
    holders = holds.all(axis=0)
    shares = stocks[:, holders] / (stocks + np.maximum(bonds, 0))[:, holders]
    return Gaps(
        float(consumption.mean()) if len(ours) else 0.0,
        float(np.quantile(consumption, 0.99)) if len(ours) else 0.0,
        float(np.abs(shares[0] - shares[1]).mean()) if holders.any() else 0.0,
        float(differs.mean()) if differs.size else 0.0,
    )


def _choices(solution: Solution, places: list[Place]) -> Floats:
    pairs = ((solution.curve(*place[:-1]), place.cash) for place in places)
    # With more nodes the least cash can rise past a visitor's, and no curve runs below it.
    return np.hstack(
        [interpolate(curve, np.maximum(cash, curve[CASH, 0])) for curve, cash in pairs]
    )


def _measure(solution: Solution, visits: Visits, both_solvers: bool) -> Accuracy:
    model, keys = solution.model, solution.grid
    is_ranked = _is_ranked(model)
    figures, notes = [] if is_ranked else _euler_figures(solution), []
    if is_ranked:
        notes.append("There are no Euler errors, because rank weighting has kinks.")
    elif not figures:
        notes.append("There are no Euler errors, because nobody saves at cash up to grid_max.")
    variants: dict[str, dict[str, Any]] = {}
    if not both_solvers:
        notes.append("The two solvers were not compared. lifefolio check compares them.")
    elif keys_beyond := beyond_the_euler_solver(model):
        notes.append(f"Only the value solver takes {_join(keys_beyond)}, so no other was tried.")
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


def _is_ranked(model: Model) -> bool:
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
    most = _most_nodes(model, 2 * nodes)
    if most == 2 * nodes:
        return most, ""
    limit = f"are more than the {most} allowed"
    if most < MOST_NODES:
        limit = "would make the lowest normal stock return negative"
    rival = most if most > nodes else nodes - max(nodes // 4, 1)
    if rival < 1:
        return None, f"The nodes were not tested: {2 * nodes} nodes {limit}."
    return rival, f"{2 * nodes} nodes {limit}, so {nodes} nodes were compared with {rival}."


def _most_nodes(model: Model, wanted: int) -> int:
    """Return the most nodes, up to `wanted`, that the model takes."""
    for nodes in range(min(wanted, MOST_NODES), model.numerics.nodes, -1):
        try:
            return model.replace({"numerics.nodes": nodes}).numerics.nodes
        except InputError:
            continue
    return model.numerics.nodes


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
        most = _MOST_NODES_WITH_FLOORS if model.has_floors else MOST_NODES
        most = _MOST_RANKED_NODES if _is_ranked(model) else most
        nodes = _most_nodes(model, min(max(2 * numerics.nodes, usual.nodes), most))
        return {"numerics.nodes": nodes} if nodes > numerics.nodes else {}
    points = int(_round_up(max(2 * keys.grid_points, default.grid_points)))
    return {"numerics.grid_points": points} if points <= MOST_GRID_POINTS else {}


def _no_remedy(model: Model, changes: dict[str, Any], latest: Accuracy) -> str:
    advice = "No setting that was tried mends this."
    if changes:
        faults = _join([_FAULTS[test] for test in latest.failures])
        advice += f" Even with {_spell(changes)}, {faults}."
    if NODES in latest.failures and model.assets.distribution == "normal":
        advice += ' Try assets.distribution = "lognormal", which takes any number of nodes.'
    if NODES in latest.failures and model.has_floors:
        advice += (
            " The natural limit of borrowing or a habit rests on the lowest nodes. Where it binds, "
            "numerics.nodes is part of the model: report it, or choose a tighter limit."
        )
    if NODES in latest.failures and _is_ranked(model):
        advice += " Rank weights converge slowly in numerics.nodes: sweep it, and report it."
    if TOP in latest.failures:
        advice += " Wealth may grow without bound. Try a lower preferences.discount_factor."
    return advice


def _round_up(number: float) -> float:
    """Round up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.ceil(number / unit - 1e-9) * unit:.2g}")


def _spell(changes: dict[str, Any]) -> str:
    return _join([f"{key}={value:g}" for key, value in changes.items()])


def _join(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
