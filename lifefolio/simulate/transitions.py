"""Sparse transitions of a population, a stage at a time (Haliassos and Michaelides, eqs. 64-67).

After each shock, the mass at a point is split between the two nearest points of a grid, so that its
mean is kept. The grid is fine where the mass is, and has a point on each side of a policy's jumps.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lifefolio.calibrations.periods import Periods, describe_periods
from lifefolio.core.arrays import Floats, Integers
from lifefolio.solver.curves import BONDS, CASH, COST, STOCKS
from lifefolio.solver.policies import ENTERED, NEWCOMER, interpolate
from lifefolio.solver.solution import Solution

_STEP = 0.01  # of the coarsest cells, in log(amount + scale)
_REACH = 1e10  # the top of the grid, over the highest income or initial wealth
# A cell of mass m is cut into 400·√m parts. The error of a share of the population then follows
# its sampling error, and is about a fifth of that of a million lives.
_PARTS = 400.0
_ATOM = 2e-4  # a point with more mass than this joins the grid, and so is not split at all
_BESIDE = 1e-12

Matrix = Any  # a SciPy sparse array, [point after, point before]
GridRule = Callable[[int, Floats, Floats], Floats]  # of a group, its points and their masses


class Crowd(NamedTuple):
    """A population as weighted points. Its group is branch × states + state."""

    points: list[Floats]  # by group
    masses: Floats  # the groups end to end

    def groups(self) -> Iterator[tuple[int, Floats, Integers]]:
        """Yield each group that has points, its points, and their places among the masses."""
        start = 0
        for group, points in enumerate(self.points):
            if len(points):
                yield group, points, np.arange(start, start + len(points))
            start += len(points)

    def above(self, least: float) -> "Crowd":
        """Return the points whose mass is more than `least`."""
        kept, points = self.masses > least, list(self.points)
        for group, amounts, places in self.groups():
            points[group] = amounts[kept[places]]
        return Crowd(points, self.masses[kept])


class _Move(NamedTuple):
    places: Integers  # [point]
    group: int  # on arrival
    amounts: Floats  # [node, point]
    chances: Floats  # [node]


@dataclass(frozen=True)
class Motion:
    """How a solution moves a population. Unless `fine`, its grids ignore where the mass is."""

    solution: Solution
    wealth: Floats  # a sample at the first age, in the solver's units
    fine: bool = True

    @cached_property
    def periods(self) -> Periods:
        """The model's shocks and prices."""
        return describe_periods(self.solution.model, self.solution.calendar)

    @property
    def first_branch(self) -> int:
        """The branch of a household that has paid nothing. Without an entry cost there is one."""
        return NEWCOMER if self.periods.entry_cost > 0 else ENTERED

    @cached_property
    def top(self) -> float:
        """The amount past which the grids stop."""
        return _REACH * float(max(self.solution.calendar.levels.max(), self.wealth.max()))

    def curve(self, period: int, group: int) -> Floats:
        """Return a group's policy, without its value."""
        branch, state = divmod(group, self.solution.states)
        return self.solution.policies.curve(period, state, branch)[: COST + 1]

    def start(self, branch: int, onto: list[Floats] | None = None) -> Crowd:
        """Return cash at the first age, with everybody in `branch`, on the grids `onto` if any."""
        states = self.solution.states
        wealth, counts = np.unique(self.wealth, return_counts=True)
        points = [np.empty(0)] * (states * (self.first_branch + 1))
        points[branch * states : (branch + 1) * states] = [wealth] * states
        masses = np.outer(self.periods.first_chances, counts / counts.sum()).ravel()
        return self._arrive(Crowd(points, masses), 0, onto)[0]

    def step(
        self, crowd: Crowd, period: int, onto: list[Floats] | None = None
    ) -> tuple[Crowd, list[Matrix]]:
        """Return cash in the period after `period`, and the matrices of the stages on the way."""
        periods, stages = self.periods, []
        has_growth_stage = self._has_growth_stage(period)
        crowd, matrix = _land(crowd, self._invest(crowd, period), self._grid)
        stages.append(matrix)
        if has_growth_stage or np.diag(periods.transitions[period]).min() < 1:
            crowd, matrix = _land(crowd, self._grow(crowd, period), self._grid)
            stages.append(matrix)
        crowd, matrix = self._arrive(crowd, min(period + 1, len(periods.incomes) - 1), onto)
        return crowd, [*stages, matrix]

    def outcomes(self, period: int) -> tuple[Floats, Floats, Floats]:
        """Return the stock return, the growth of the unit and the chance of each joint node."""
        periods = self.periods
        chances = periods.return_chances[:, None] * periods.growth_chances[period]
        returns, growth, _ = np.broadcast_arrays(
            periods.returns[:, None], periods.growth[period], chances
        )
        return returns[chances > 0], growth[chances > 0], chances[chances > 0]

    def _has_growth_stage(self, period: int) -> bool:
        """Whether growth is risky and independent of the return, so that it can come after it."""
        chances = self.periods.growth_chances[period]
        return len(chances) == 1 and bool(np.count_nonzero(chances) > 1)

    def _invest(self, crowd: Crowd, period: int) -> Iterator[_Move]:
        periods = self.periods
        returns, growth, chances = self.outcomes(period)
        if self._has_growth_stage(period):
            returns, chances = periods.returns, periods.return_chances
            growth = np.ones(len(returns))
        safe_growth, node = np.unique(growth, return_inverse=True)
        safe_chances = np.bincount(node, chances).astype(float)
        for group, cash, places in crowd.groups():
            fields = np.maximum(interpolate(self.curve(period, group), cash), 0)
            holds, pays = fields[STOCKS] > 0, fields[COST] > 0
            stocks, bonds = fields[STOCKS], fields[BONDS] * periods.bond_return
            entered = ENTERED * self.solution.states + group % self.solution.states
            wealth = (returns[:, None] * stocks[holds] + bonds[holds]) / growth[:, None]
            yield _Move(places[holds], entered, wealth, chances)
            # A household may pay the entry cost before it holds any stocks.
            for chosen, target in ((~holds & pays, entered), (~holds & ~pays, group)):
                wealth = bonds[chosen] / safe_growth[:, None]
                yield _Move(places[chosen], target, wealth, safe_chances)

    def _grow(self, crowd: Crowd, period: int) -> Iterator[_Move]:
        periods = self.periods
        growth, chances = np.ones(1), np.ones(1)
        if self._has_growth_stage(period):
            growth, chances = periods.growth[period, 0], periods.growth_chances[period, 0]
        for group, wealth, places in crowd.groups():
            state, grown = group % self.solution.states, wealth / growth[:, None]
            for later, chance in enumerate(periods.transitions[period, state]):
                yield _Move(places, group - state + later, grown, chance * chances)

    def _arrive(self, crowd: Crowd, period: int, onto: list[Floats] | None) -> tuple[Crowd, Matrix]:
        incomes, chances = self.periods.incomes[period], self.periods.income_chances[period]
        moves = (
            _Move(places, group, wealth + incomes[group % len(incomes), :, None], chances)
            for group, wealth, places in crowd.groups()
        )
        if onto is None:
            return _land(crowd, moves, partial(self._cash_grid, period))
        return _land(crowd, moves, lambda group, *_: onto[group])

    def _grid(self, group: int, amounts: Floats, masses: Floats) -> Floats:
        scale = 10 * self.solution.grid.grid_scale  # about the least income that matters
        cells = math.ceil(math.log1p(self.top / scale) / _STEP)
        parts, atoms = np.ones(cells, np.int64), amounts[:0]
        if self.fine:
            cell = np.minimum(np.log1p(amounts / scale) / _STEP, cells - 1).astype(np.int64)
            parts += (_PARTS * np.sqrt(np.bincount(cell, masses, cells))).astype(np.int64)
            atoms = amounts[masses > _ATOM]
        edges = np.append(0, np.cumsum(parts))
        logs = np.interp(np.arange(edges[-1] + 1), edges, _STEP * np.arange(cells + 1))
        return np.union1d(scale * np.expm1(logs), atoms)

    def _cash_grid(self, period: int, group: int, cash: Floats, masses: Floats) -> Floats:
        curve = self.curve(period, group)
        incomes = self.periods.incomes[period, group % self.solution.states]
        # Participation and the share also jump where a holding leaves zero.
        breaks = (np.diff(curve[CASH]) == 0) | np.diff(curve[[STOCKS, BONDS]] > 0).any(axis=0)
        ends = np.append(curve[CASH, :-1][breaks], curve[CASH, 1:][breaks])
        beside = np.outer(ends, [1 - _BESIDE, 1 + _BESIDE]).ravel()
        beside[beside == 0] = _BESIDE * self.solution.grid.grid_scale
        exact = np.concatenate([curve[CASH], beside, incomes])
        return np.union1d(self._grid(group, cash, masses), exact[exact < self.top])


def _land(crowd: Crowd, moves: Iterator[_Move], grid_of: GridRule) -> tuple[Crowd, Matrix]:
    """Put the moved mass on a grid for each group. Return it, and the matrix that does so."""
    nothing = (np.empty(0, np.int32), np.empty(0), np.empty(0))
    arrivals: list[list[tuple[Any, Floats, Floats]]] = [[nothing] for _ in crowd.points]
    for places, group, amounts, chances in moves:
        likely = chances > 0
        sources = np.tile(places.astype(np.int32), np.count_nonzero(likely))
        arrivals[group].append(
            (sources, amounts[likely].ravel(), np.repeat(chances[likely], len(places)))
        )
    grids, rows, columns, entries, start = [], [], [], [], 0
    for group, parts in enumerate(arrivals):
        sources, amounts, chances = (np.concatenate(part) for part in zip(*parts, strict=True))
        grid = grid_of(group, amounts, crowd.masses[sources] * chances)
        position = np.interp(amounts, grid, np.arange(len(grid), dtype=float))
        lower = np.minimum(position.astype(np.int32), len(grid) - 2)
        upward = chances * (position - lower)
        grids.append(grid)
        rows += [lower + start, lower + (start + 1)]
        columns += [sources, sources]
        entries += [chances - upward, upward]
        start += len(grid)
    where = (np.concatenate(rows), np.concatenate(columns))
    matrix = sparse.coo_array((np.concatenate(entries), where), shape=(start, len(crowd.masses)))
    return Crowd(grids, matrix @ crowd.masses), matrix
