"""What simulated lives say of a solution: gaps to another one, and to its own distribution.

Policies matter where households go, so two solutions are compared there. The panel and the
distribution are computed apart: one in money and household by household, and the other in the
solver's units and stage by stage. On the solver's nodes, only sampling and a grid should part them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.simulate.distribution import Points, law_of_motion, policy_points
from lifefolio.simulate.panel import simulate_panel
from lifefolio.simulate.shocks import checked_wealth
from lifefolio.simulate.transitions import LawOfMotion
from lifefolio.solver.curves import BONDS, CASH, CONSUMPTION, STOCKS, interpolate
from lifefolio.solver.solution import Solution

_MOST_ROWS = 100_000
_NEGLIGIBLE = 1e-3  # of cash: a smaller holding has no meaningful share

MEASURES = ("cash", "consumption", "stocks", "participation")

_MOST_PERIODS = 30  # of an infinite horizon, whose periods are all alike
_FEWEST_LIVES = 100  # a type with fewer would show little
_TAIL = 0.01  # amounts are winsorised by this much on each side, which bounds them
_LOG_ODDS = 18.0  # by chance alone, a mean passes its limit less than once in e^18 / 2 times
_GRID_ERROR = 0.002  # what the distribution's fine grid may add, in the units of a gap


class Lives(NamedTuple):
    """The lives that a check simulates."""

    households: int
    seed: int
    periods: int | None
    initial_wealth: Any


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


class PolicyGaps(NamedTuple):
    """PolicyGaps in consumption are relative, and those in the share are absolute."""

    mean_consumption: float
    high_consumption: float
    share: float
    participation: float


def visit(solution: Solution, lives: Lives) -> Visits:
    """Simulate lives, and keep as many whole ones as the gaps need."""
    panel = simulate_panel(solution, **lives._asdict())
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


def gaps(visits: Visits, rival: Solution) -> PolicyGaps:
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
    return PolicyGaps(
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


class PanelGap(NamedTuple):
    """How far a panel's mean is from the distribution's, and how far chance could take it.

    For an amount both are over mean cash, and for participation they are shares of households.
    """

    size: float
    limit: float


def panel_gaps(solution: Solution, lives: Lives) -> dict[str, PanelGap]:
    """Return for each of `MEASURES` the gap that comes nearest its limit, over ages and types."""
    wealth = checked_wealth(lives.initial_wealth)
    periods = lives.periods and min(lives.periods, _MOST_PERIODS)
    length = (periods or 0) if solution.ages is None else len(solution.ages)
    keywords = lives._replace(periods=periods)._asdict()
    panel = simulate_panel(solution, shocks="nodes", deaths=False, **keywords)

    def by_life(column: str) -> Floats:
        return panel[column].to_numpy().reshape(-1, length)

    unit = by_life("permanent_income") if solution.model.income.kind == "permanent" else 1.0
    simulated = np.array([by_life(name) / unit for name in MEASURES[:-1]])
    types = by_life("type")[:, 0] if solution.model.types else np.zeros(len(simulated[0]), int)
    counts, gaps = np.bincount(types), []
    if counts.max() < _FEWEST_LIVES:
        raise InputError(f"That needs {_FEWEST_LIVES} lives of one type.")
    for number in np.flatnonzero(counts >= _FEWEST_LIVES).tolist():
        own, drawn = solution.for_type(number), simulated[:, types == number]
        # A coarse histogram is quicker, but its own error can pass the limits beside a threshold.
        found = _gaps_by_age(law_of_motion(own, wealth, fine=False), drawn)
        if any(gap.size > gap.limit for at_one_age in found for gap in at_one_age):
            found = _gaps_by_age(law_of_motion(own, wealth), drawn)
        gaps += found
    return {
        name: max(each, key=lambda gap: gap.size / gap.limit)
        for name, each in zip(MEASURES, zip(*gaps, strict=True), strict=True)
    }


def _gaps_by_age(motion: LawOfMotion, simulated: Floats) -> list[list[PanelGap]]:
    """Return the gaps of one type's lives, which are by [amount, household, period]."""
    gaps = []
    for lived, histogram in enumerate(motion.path(simulated.shape[2])):
        points = policy_points(motion, histogram, min(lived, motion.household.periods - 1))
        gaps.append(list(_gaps_at_one_age(points, simulated[:, :, lived])))
    return gaps


def _gaps_at_one_age(points: Points, simulated: Floats) -> Iterator[PanelGap]:
    """Compare simulated cash, consumption and stocks, by [amount, household], with `points`."""
    masses = points.masses
    scale = max(float(np.abs(points.fields[CASH]) @ masses), 1e-300)
    for exact, drawn in zip(points.fields[[CASH, CONSUMPTION, STOCKS]], simulated, strict=True):
        low, high = np.quantile(exact, [_TAIL, 1 - _TAIL], weights=masses, method="inverted_cdf")
        yield _gap(exact.clip(low, high) / scale, masses, drawn.clip(low, high) / scale)
    yield _gap(1.0 * (points.fields[STOCKS] > 0), masses, 1.0 * (simulated[-1] > 0), reach=1.0)


def _gap(exact: Floats, masses: Floats, drawn: Floats, reach: float | None = None) -> PanelGap:
    """Bound the error of a mean of independent draws, by Bernstein's inequality.

    `reach` is the most by which a draw can differ from the mean. The bound holds for any number of
    draws, however skewed, where a normal approximation would not.
    """
    mean, count = float(exact @ masses), len(drawn)
    reach = float(np.abs(exact - mean).max()) if reach is None else reach
    variance = float((exact - mean) ** 2 @ masses)
    sampling = np.sqrt(2 * variance * _LOG_ODDS / count) + 2 * reach * _LOG_ODDS / (3 * count)
    return PanelGap(abs(float(drawn.mean()) - mean), float(sampling) + _GRID_ERROR)
