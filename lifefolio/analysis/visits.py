"""Where simulated households go, and how far another solution's choices there are from theirs."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats
from lifefolio.simulate.panel import simulate_panel
from lifefolio.solver.curves import BONDS, CASH, CONSUMPTION, STOCKS, interpolate
from lifefolio.solver.solution import Solution

_MOST_ROWS = 100_000
_NEGLIGIBLE = 1e-3  # of cash: a smaller holding has no meaningful share


class Lives(NamedTuple):
    """The lives that a check simulates."""

    households: int
    seed: int
    periods: int | None
    initial_wealth: ArrayLike


class Cell(NamedTuple):
    """The cash of the households that follow one curve of a policy."""

    age: float | None
    state: int
    entered: bool
    type: int
    cash: Floats


class Visits(NamedTuple):
    """Where simulated households are and what they choose, in the solver's units."""

    cells: list[Cell]
    cash: Floats
    choices: Floats  # [field of a curve, row]
    highest_savings: Floats  # [household], above the least savings, as the grid measures them


class Gaps(NamedTuple):
    """Gaps in consumption are relative, and those in the share are absolute."""

    mean_consumption: float
    high_consumption: float
    share: float
    participation: float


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
    cells = []
    for rows in curves.groupby(list(curves.columns)).indices.values():
        age, state, entered, kind = (curves[name].iloc[rows[0]] for name in curves.columns)
        age = None if solution.ages is None else age
        # At the least cash there is nothing to choose.
        held = cash[rows][cash[rows] > solution.least_cash(age, state, kind)]
        cells.append(Cell(age, state, bool(entered), kind, held))
    visited = np.concatenate([cell.cash for cell in cells])
    return Visits(cells, visited, _choices(solution, cells), highest)


def _least_savings(solution: Solution, panel: pd.DataFrame) -> Floats:
    starts = [part.lowest_knots() for part in solution.parts]
    least = np.array([start[CASH] - start[CONSUMPTION] for start in starts])
    periods = 0 if solution.ages is None else np.searchsorted(solution.ages, panel["age"])
    kinds, states = (np.asarray(panel.get(name, 0)) for name in ("type", "state"))
    return np.asarray(least[kinds, periods, states])


def gaps(visits: Visits, rival: Solution) -> Gaps:
    """Compare the visitors' choices with those that `rival` makes at the same cash.

    Policies jump where a household starts to pay a cost, so between two thresholds, however close,
    the gap is the whole jump. Such rows count against participation only. The jumps that later
    ages pass down are why the high gap is a percentile and not the largest.
    """
    both = np.stack([visits.choices, _choices(rival, visits.cells)])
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


def _choices(solution: Solution, cells: list[Cell]) -> Floats:
    pairs = ((solution.curve(*cell[:-1]), cell.cash) for cell in cells)
    # With more nodes the least cash can rise past a visitor's, and no curve runs below it.
    return np.hstack(
        [interpolate(curve, np.maximum(cash, curve[CASH, 0])) for curve, cash in pairs]
    )
