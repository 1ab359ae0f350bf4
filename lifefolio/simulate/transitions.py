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
from lifefolio.core.errors import InputError
from lifefolio.core.limits import require
from lifefolio.solver.curves import BONDS, CASH, COST, STOCKS
from lifefolio.solver.floors import find_floors
from lifefolio.solver.policies import ENTERED, NEWCOMER, interpolate
from lifefolio.solver.solution import Solution
from lifefolio.solver.taste import describe_taste

_STEP = 0.01  # of the coarsest cells, in log(amount + scale)
_REACH = 1e10  # the top of the grid, over the highest income or initial wealth
# A cell of mass m is cut into 400·√m parts. The error of a share of the population then follows
# its sampling error, and is about a fifth of that of a million lives.
_PARTS = 400.0
_ATOM = 2e-4  # a point with more mass than this joins the grid, and so is not split at all
_BESIDE = 1e-12
_LINK_BYTES = 120

Matrix = Any  # a SciPy sparse array, [point after, point before]
GridRule = Callable[[int, Floats, Floats], Floats]  # of a group, its points and their masses


class Crowd(NamedTuple):
    """A population as weighted points. Its group is branch × states + state.

    Between stages, the groups repeat for each return node on which a later shock depends.
    """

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

    @cached_property
    def bottom(self) -> float:
        """The amount at which the grids start: below any debt, before or after growth."""
        debt = -min(float(self.solution.policies.knots[BONDS].min(initial=0)), 0.0)
        if debt == 0:
            return 0.0
        floors = find_floors(
            self.periods, describe_taste(self.solution.model), self.solution.ages is None
        )
        return min(float(np.min(floors[:4])), 0.0)

    @property
    def groups(self) -> int:
        """The number of groups between periods."""
        return self.solution.states * (self.first_branch + 1)

    def require_memory(self) -> None:
        """Refuse a motion whose widest stage, which links points to their outcomes, cannot fit."""
        periods = self.periods
        successors = int(np.count_nonzero(periods.transitions, axis=-1).max())
        growth, incomes = (
            int(np.count_nonzero(chances, axis=-1).max())
            for chances in (periods.growth_chances, periods.income_chances)
        )
        markets = max(each.shape[1] for each in (periods.growth, periods.income_chances))
        markets = max(markets, periods.transitions.shape[1])
        cells = math.ceil(math.log(_REACH) / _STEP)
        links = markets * self.groups * cells * max(successors * growth, incomes)
        job = f"the distribution over {self.solution.states:,} state(s)"
        require(job, links * _LINK_BYTES, advice="Use fewer states or nodes, or simulate a panel.")

    def curve(self, period: int, group: int) -> Floats:
        """Return a group's policy, without its value."""
        branch, state = divmod(group, self.solution.states)
        return self.solution.policies.curve(period, state, branch)[: COST + 1]

    def start(self, branch: int, onto: list[Floats] | None = None) -> Crowd:
        """Return cash at the first age, with everybody in `branch`, on the grids `onto` if any."""
        states = self.solution.states
        wealth, counts = np.unique(self.wealth, return_counts=True)
        points = [np.empty(0)] * self.groups
        points[branch * states : (branch + 1) * states] = [wealth] * states
        masses = np.outer(self.periods.first_chances, counts / counts.sum()).ravel()
        chances = self.periods.income_chances[0]
        least = np.where(chances > 0, self.periods.incomes[0], np.inf).min(axis=(1, 2)) + wealth[0]
        if any(cash < self.curve(0, state)[CASH, 0] for state, cash in enumerate(least)):
            raise InputError(
                "Some households start with too little cash for their habit. Raise initial_wealth, "
                "or lower preferences.habit."
            )
        if len(chances) > 1:
            points, masses = (
                points * len(chances),
                np.outer(self.periods.return_chances, masses).ravel(),
            )
        return self._arrive(Crowd(points, masses), 0, onto)[0]

    def step(
        self, crowd: Crowd, period: int, onto: list[Floats] | None = None
    ) -> tuple[Crowd, list[Matrix]]:
        """Return cash in the period after `period`, and the matrices of the stages on the way."""
        periods, later = self.periods, min(period + 1, len(self.periods.incomes) - 1)
        growth, moves = periods.growth_chances[period], periods.transitions[period]
        after = _markets(periods.income_chances[later])
        before = max(_markets(growth), len(moves), after)
        crowd, matrix = _land(
            crowd, self._invest(crowd, period, before), self._grid, before * self.groups
        )
        stages = [matrix]
        is_still = (periods.growth[period] == 1).all() and (moves == np.eye(moves.shape[1])).all()
        if before > after or not is_still:
            crowd, matrix = _land(
                crowd, self._grow(crowd, period, after), self._grid, after * self.groups
            )
            stages.append(matrix)
        crowd, matrix = self._arrive(crowd, later, onto)
        return crowd, [*stages, matrix]

    def payoffs(self, state: int, stocks: Floats, bonds: Floats) -> Floats:
        """Return next period's wealth by return node and portfolio."""
        rate = np.where(bonds > 0, self.periods.bond_return, self.periods.loan_return)
        return np.asarray(self.periods.returns[state, :, None] * stocks + rate * bonds)

    def _invest(self, crowd: Crowd, period: int, markets: int) -> Iterator[_Move]:
        states, chances = self.solution.states, self.periods.return_chances
        for group, cash, places in crowd.groups():
            fields = interpolate(self.curve(period, group), cash)
            holds, pays = fields[STOCKS] > 0, fields[COST] > 0
            wealth = self.payoffs(group % states, fields[STOCKS], fields[BONDS])
            entered = ENTERED * states + group % states
            # A household may pay the entry cost before it holds any stocks.
            for chosen, target in (
                (holds, entered),
                (~holds & pays, entered),
                (~holds & ~pays, group),
            ):
                if markets > 1:
                    for node in range(markets):
                        at = slice(node, node + 1)
                        yield _Move(
                            places[chosen],
                            node * self.groups + target,
                            wealth[at, chosen],
                            chances[at],
                        )
                elif chosen is holds:
                    yield _Move(places[chosen], target, wealth[:, chosen], chances)
                else:
                    yield _Move(places[chosen], target, wealth[:1, chosen], np.ones(1))

    def _grow(self, crowd: Crowd, period: int, markets: int) -> Iterator[_Move]:
        periods = self.periods
        for tagged, wealth, places in crowd.groups():
            market, group = divmod(tagged, self.groups)
            state, row = group % self.solution.states, market % periods.growth.shape[1]
            grown, chances = (
                wealth / periods.growth[period, row, :, None],
                periods.growth_chances[period, row],
            )
            moves = periods.transitions[period, market % periods.transitions.shape[1], state]
            for later in np.flatnonzero(moves).tolist():
                target = market % markets * self.groups + group - state + later
                yield _Move(places, target, grown, moves[later] * chances)

    def _arrive(self, crowd: Crowd, period: int, onto: list[Floats] | None) -> tuple[Crowd, Matrix]:
        incomes, chances = self.periods.incomes[period], self.periods.income_chances[period]

        def moves() -> Iterator[_Move]:
            for tagged, wealth, places in crowd.groups():
                market, group = divmod(tagged, self.groups)
                cash = wealth + incomes[group % len(incomes), market, :, None]
                yield _Move(places, group, cash, chances[market])

        if onto is None:
            return _land(crowd, moves(), partial(self._cash_grid, period), self.groups)
        return _land(crowd, moves(), lambda group, *_: onto[group], self.groups)

    def _grid(self, group: int, amounts: Floats, masses: Floats) -> Floats:
        scale = 10 * self.solution.grid.grid_scale  # about the least income that matters
        cells = math.ceil(math.log1p(self.top / scale) / _STEP)
        parts, atoms = np.ones(cells, np.int64), amounts[:0]
        if self.fine:
            spare = np.maximum(amounts - self.bottom, 0)
            cell = np.minimum(np.log1p(spare / scale) / _STEP, cells - 1).astype(np.int64)
            parts += (_PARTS * np.sqrt(np.bincount(cell, masses, cells))).astype(np.int64)
            atoms = amounts[masses > _ATOM]
        edges = np.append(0, np.cumsum(parts))
        logs = np.interp(np.arange(edges[-1] + 1), edges, _STEP * np.arange(cells + 1))
        return np.union1d(self.bottom + scale * np.expm1(logs), atoms)

    def _cash_grid(self, period: int, group: int, cash: Floats, masses: Floats) -> Floats:
        curve = self.curve(period, group)
        incomes = self.periods.incomes[period, group % self.solution.states].ravel()
        # Participation and the share also jump where a holding leaves zero.
        breaks = (np.diff(curve[CASH]) == 0) | np.diff(curve[[STOCKS, BONDS]] > 0).any(axis=0)
        ends = np.append(curve[CASH, :-1][breaks], curve[CASH, 1:][breaks])
        beside = np.outer(ends, [1 - _BESIDE, 1 + _BESIDE]).ravel()
        beside[beside == 0] = _BESIDE * self.solution.grid.grid_scale
        exact = np.concatenate([curve[CASH], beside, incomes])
        grid = np.union1d(self._grid(group, cash, masses), exact[exact < self.top])
        return np.asarray(grid[grid >= curve[CASH, 0]])


def _markets(chances: Floats) -> int:
    """Return the number of return nodes on which a shock depends, or 1 if it is not drawn."""
    return 1 if (chances[:, 0] == 1).all() else len(chances)


def _land(
    crowd: Crowd, moves: Iterator[_Move], grid_of: GridRule, groups: int
) -> tuple[Crowd, Matrix]:
    """Put the moved mass on a grid for each group. Return it, and the matrix that does so."""
    nothing = (np.empty(0, np.int32), np.empty(0), np.empty(0))
    arrivals: list[list[tuple[Any, Floats, Floats]]] = [[nothing] for _ in range(groups)]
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
