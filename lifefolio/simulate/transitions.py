"""The law of motion of a histogram of households (Haliassos and Michaelides, eqs. 64 to 67).

A period has three stages, each of which integrates one shock:

    cash  →  wealth  →  wealth in next period's units and state  →  next period's cash
       the return     the permanent shock and the chain        the transitory shock

After each, the mass at a point is split between the two nearest points of a grid, so that its mean
is kept (Young 2010). The grid is fine where the mass is, and has a point on each side of a policy's
jumps. A stage is then a sparse matrix.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lifefolio.calibrations.budget import (
    PARTICIPATE,
    STAY_OUT,
    budget_at,
    cash_on_hand,
    highest_income,
    option_at,
    option_taken,
    portfolio_wealth,
)
from lifefolio.calibrations.household import Household, describe_household
from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.core.limits import require
from lifefolio.solver.curves import BONDS, CASH, COST, STOCKS, interpolate
from lifefolio.solver.problem import lower_bounds
from lifefolio.solver.solution import Solution

_STEP = 0.01  # of the coarsest cells, in log(amount + scale)
_REACH = 1e10  # the top of the grid, over the highest income or initial wealth
# A cell of mass m is cut into 400·√m parts. The error of a share of the population then follows
# its sampling error, and is about a fifth of that of a million lives.
_PARTS = 400.0
_ATOM = 2e-4  # a point with more mass than this joins the grid, and so is not split at all
_BESIDE = 1e-12
_NEGLIGIBLE = 1e-24  # a mass that adds nothing to a variance, even near the top of the grid
_NEGLIGIBLE_IF_COARSE = 1e-9
_LINK_BYTES = 120

Matrix = Any  # a SciPy sparse array, [point after, point before]


class Group(NamedTuple):
    """Households that differ in their cash or wealth alone."""

    return_node: int  # the last return's, for as long as a shock to come depends on it, or else 0
    status: int
    state: int


class Histogram(NamedTuple):
    """A population as points of cash or wealth, each with a mass."""

    points: dict[Group, Floats]
    masses: Floats  # the groups end to end

    def groups(self) -> Iterator[tuple[Group, Floats, Integers]]:
        """Yield each group that has points, its points, and their indices among the masses."""
        start = 0
        for group, points in self.points.items():
            if len(points):
                yield group, points, np.arange(start, start + len(points))
            start += len(points)

    def amounts(self) -> Floats:
        """Return the points of all groups, end to end."""
        return np.concatenate(list(self.points.values()))

    def above(self, least: float) -> "Histogram":
        """Return the points whose mass is more than `least`."""
        kept = self.masses > least
        points = {group: amounts[kept[indices]] for group, amounts, indices in self.groups()}
        return Histogram(points, self.masses[kept])


class _Move(NamedTuple):
    """Where a shock takes some points of a histogram."""

    sources: Integers  # [point], among the masses
    target: Group
    amounts: Floats  # [node, point]
    probabilities: Floats  # [node]


GridRule = Callable[[Group, Floats, Floats], Floats]  # of a group, its points and their masses


@dataclass(frozen=True)
class LawOfMotion:
    """How one type's solution moves a histogram. Unless `fine`, grids ignore where the mass is."""

    solution: Solution
    initial_wealth: Floats  # a sample at the first age, in the solver's units
    fine: bool = True

    @cached_property
    def household(self) -> Household:
        """The model's shocks, budget and options."""
        return describe_household(self.solution.model, self.solution.calendar)

    @property
    def first_status(self) -> int:
        """The status of a household that has paid nothing."""
        return self.household.statuses - 1

    @cached_property
    def income_scale(self) -> float:
        """The highest permanent income, gross or net."""
        return highest_income(self.household.budgets, self.solution.calendar.levels)

    @cached_property
    def top(self) -> float:
        """The amount past which the grids stop."""
        return _REACH * max(self.income_scale, float(self.initial_wealth.max()))

    @cached_property
    def bottom(self) -> float:
        """The amount at which the grids start: below any debt, before or after growth."""
        if self.solution.policies.knots[BONDS].min(initial=0) >= 0:
            return 0.0
        least = lower_bounds(self.household, self.solution.ages is None)
        amounts = (least.cash, least.savings, least.wealth, least.wealth_before_income)
        return min(float(np.min(amounts)), 0.0)

    def require_memory(self) -> None:
        """Refuse a model whose widest stage, which links points to their outcomes, cannot fit."""
        household, nodes = self.household, self.household.nodes
        successors, growths, incomes = (
            int(np.count_nonzero(each, axis=-1).max())
            for each in (nodes.transitions, nodes.growth_probabilities, nodes.income_probabilities)
        )
        return_nodes = max(
            nodes.growth.shape[2], nodes.incomes.shape[2], nodes.transitions.shape[1]
        )
        groups = return_nodes * household.statuses * household.states
        links = groups * math.ceil(math.log(_REACH) / _STEP) * max(successors * growths, incomes)
        job = f"the distribution over {household.states:,} state(s)"
        require(job, links * _LINK_BYTES, advice="Use fewer states or nodes, or simulate a panel.")

    def curve(self, period: int, state: int, status: int) -> Floats:
        """Return a policy, without its value."""
        return self.solution.policies.curve(period, state, status)[: COST + 1]

    def wealth_after(self, period: int, state: int, policy: Floats) -> Floats:
        """Return the wealth that a policy's stocks and bonds lead to, by [return_node, point]."""
        budget = budget_at(self.household.budgets, period, state)
        returns = self.household.nodes.returns[period, state, :, None]
        return np.asarray(portfolio_wealth(budget, policy[STOCKS], policy[BONDS], returns))

    def path(self, periods: int) -> Iterator[Histogram]:
        """Yield cash in each of the first `periods` periods, from the model's own start."""
        least = _NEGLIGIBLE if self.fine else _NEGLIGIBLE_IF_COARSE
        histogram = self.start(self.first_status).above(least)
        yield histogram
        for lived in range(periods - 1):
            period = min(lived, self.household.periods - 1)
            histogram = self.step(histogram, period)[0].above(least)
            yield histogram

    def start(self, status: int, onto: Histogram | None = None) -> Histogram:
        """Return cash at the first age, with everybody in `status`, on the points of `onto`."""
        household, nodes = self.household, self.household.nodes
        wealth, counts = np.unique(self.initial_wealth, return_counts=True)
        worst = np.where(nodes.income_probabilities[0] > 0, nodes.incomes[0], np.inf).min(
            axis=(1, 2)
        )
        least = cash_on_hand(household.budget_in(0), wealth[0], worst, 1.0)
        if any(cash < self.curve(0, state, status)[CASH, 0] for state, cash in enumerate(least)):
            raise InputError(
                "Some households start with too little cash for their habit. Raise initial_wealth, "
                "or lower preferences.habit."
            )
        masses = np.outer(nodes.first_probabilities, counts / counts.sum()).ravel()
        return_nodes = nodes.incomes.shape[2]
        if return_nodes > 1:  # no return comes before the first age, so income has its marginal
            masses = np.outer(nodes.return_probabilities[0], masses).ravel()
        groups = [group for group in self._groups(return_nodes) if group.status == status]
        return self._receive_income(Histogram(dict.fromkeys(groups, wealth), masses), 0, onto)[0]

    def step(
        self, histogram: Histogram, period: int, onto: Histogram | None = None
    ) -> tuple[Histogram, list[Matrix]]:
        """Return cash in the period after `period`, and the matrices of the stages on the way."""
        nodes, following = self.household.nodes, min(period + 1, self.household.periods - 1)
        transitions = nodes.transitions[period]
        # The return's node is remembered until the last shock that is correlated with it.
        for_income = _return_nodes(nodes.income_probabilities[following])
        for_growth = max(_return_nodes(nodes.growth_probabilities[period]), len(transitions))
        remembered = max(for_growth, for_income)

        moves = self._earn_returns(histogram, period, remembered)
        histogram, matrix = _split_onto_grids(
            histogram, moves, self._groups(remembered), self._grid
        )
        stages = [matrix]
        stays = (transitions == np.eye(self.household.states)).all()
        if remembered > for_income or not (stays and (nodes.growth[period] == 1).all()):
            moves, groups = self._grow(histogram, period, for_income), self._groups(for_income)
            histogram, matrix = _split_onto_grids(histogram, moves, groups, self._grid)
            stages.append(matrix)
        histogram, matrix = self._receive_income(histogram, following, onto)
        return histogram, [*stages, matrix]

    def _groups(self, return_nodes: int) -> list[Group]:
        shape = (return_nodes, self.household.statuses, self.household.states)
        return [Group(*position) for position in np.ndindex(shape)]

    def _earn_returns(self, histogram: Histogram, period: int, remembered: int) -> Iterator[_Move]:
        """The first stage: follow the policy, take the option's status, and draw the return."""
        options = self.household.options
        probabilities = self.household.nodes.return_probabilities[period]
        for (_, status, state), cash, indices in histogram.groups():
            policy = interpolate(self.curve(period, state, status), cash)
            wealth, holds = self.wealth_after(period, state, policy), policy[STOCKS] > 0
            participate = option_at(options, period, state, status, PARTICIPATE)
            stay_out = option_at(options, period, state, status, STAY_OUT)
            stays_out = option_taken(participate.cost, policy[COST]) == STAY_OUT
            for chosen, option, is_risky in (
                (holds, participate, True),
                (~holds & ~stays_out, participate, False),
                (~holds & stays_out, stay_out, False),
            ):
                sources, target = indices[chosen], Group(0, int(option.next_status), state)
                if remembered > 1:
                    for node in range(remembered):
                        tagged = target._replace(return_node=node)
                        yield _Move(
                            sources, tagged, wealth[None, node, chosen], probabilities[[node]]
                        )
                elif is_risky:
                    yield _Move(sources, target, wealth[:, chosen], probabilities)
                else:
                    yield _Move(sources, target, wealth[:1, chosen], np.ones(1))

    def _grow(self, histogram: Histogram, period: int, remembered: int) -> Iterator[_Move]:
        """The second stage: move to the next state, and divide by the growth of the unit."""
        nodes = self.household.nodes
        for (node, status, state), wealth, indices in histogram.groups():
            transitions = nodes.transitions[period, node % nodes.transitions.shape[1], state]
            for target in np.flatnonzero(transitions).tolist():
                at = (period, target, node % nodes.growth.shape[2])
                yield _Move(
                    indices,
                    Group(node % remembered, status, target),
                    wealth / nodes.growth[at][:, None],
                    transitions[target] * nodes.growth_probabilities[at],
                )

    def _receive_income(
        self, histogram: Histogram, period: int, onto: Histogram | None
    ) -> tuple[Histogram, Matrix]:
        """The third stage: draw income. Cash lands on the points of `onto`, or on new ones."""
        nodes, moves = self.household.nodes, []
        for (node, status, state), wealth, indices in histogram.groups():
            budget = budget_at(self.household.budgets, period, state)
            cash = cash_on_hand(budget, wealth, nodes.incomes[period, state, node, :, None], 1.0)
            probabilities = nodes.income_probabilities[period, state, node]
            moves.append(_Move(indices, Group(0, status, state), cash, probabilities))

        def grid_of(group: Group, cash: Floats, masses: Floats) -> Floats:
            return (
                self._cash_grid(period, group, cash, masses) if onto is None else onto.points[group]
            )

        return _split_onto_grids(histogram, moves, self._groups(1), grid_of)

    def _grid(self, group: Group, amounts: Floats, masses: Floats) -> Floats:
        """Return cells of equal width in the log, cut finer where these masses lie."""
        scale = 10 * self.solution.grid.grid_scale  # about the least income that matters
        cells = math.ceil(math.log1p(self.top / scale) / _STEP)
        parts, atoms = np.ones(cells, np.int64), amounts[:0]
        if self.fine:
            above_bottom = np.maximum(amounts - self.bottom, 0)
            cell = np.minimum(np.log1p(above_bottom / scale) / _STEP, cells - 1).astype(np.int64)
            parts += (_PARTS * np.sqrt(np.bincount(cell, masses, cells))).astype(np.int64)
            atoms = amounts[masses > _ATOM]
        edges = np.append(0, np.cumsum(parts))
        logs = np.interp(np.arange(edges[-1] + 1), edges, _STEP * np.arange(cells + 1))
        return np.union1d(self.bottom + scale * np.expm1(logs), atoms)

    def _cash_grid(self, period: int, group: Group, cash: Floats, masses: Floats) -> Floats:
        """Add to `_grid` the policy's knots, both sides of its jumps, and cash without wealth."""
        curve = self.curve(period, group.state, group.status)
        budget = budget_at(self.household.budgets, period, group.state)
        incomes = self.household.nodes.incomes[period, group.state].ravel()
        # Participation and the share also jump where a holding leaves zero.
        jumps = (np.diff(curve[CASH]) == 0) | np.diff(curve[[STOCKS, BONDS]] > 0).any(axis=0)
        ends = np.append(curve[CASH, :-1][jumps], curve[CASH, 1:][jumps])
        beside = np.outer(ends, [1 - _BESIDE, 1 + _BESIDE]).ravel()
        beside[beside == 0] = _BESIDE * self.solution.grid.grid_scale
        exact = np.concatenate([curve[CASH], beside, cash_on_hand(budget, 0.0, incomes, 1.0)])
        grid = np.union1d(self._grid(group, cash, masses), exact[exact < self.top])
        return np.asarray(grid[grid >= curve[CASH, 0]])


def _return_nodes(probabilities: Floats) -> int:
    """Return how many of them a shock by [state, return_node, node] depends on; 1 if it is sure."""
    return 1 if (probabilities[..., 0] == 1).all() else int(probabilities.shape[1])


def _split_onto_grids(
    histogram: Histogram, moves: Iterable[_Move], groups: list[Group], grid_of: GridRule
) -> tuple[Histogram, Matrix]:
    """Put the moved mass on a grid for each group. Return it, and the matrix that does so."""
    nothing = (np.empty(0, np.int32), np.empty(0), np.empty(0))
    arriving: dict[Group, list[tuple[Any, Floats, Floats]]] = {each: [nothing] for each in groups}
    for move in moves:
        possible = move.probabilities > 0
        sources = np.tile(move.sources.astype(np.int32), np.count_nonzero(possible))
        probabilities = np.repeat(move.probabilities[possible], len(move.sources))
        arriving[move.target].append((sources, move.amounts[possible].ravel(), probabilities))
    grids, rows, columns, entries, start = {}, [], [], [], 0
    for group, parts in arriving.items():
        sources, amounts, probabilities = (
            np.concatenate(part) for part in zip(*parts, strict=True)
        )
        grid = grids[group] = grid_of(group, amounts, histogram.masses[sources] * probabilities)
        position = np.interp(amounts, grid, np.arange(len(grid), dtype=float))
        lower = np.minimum(position.astype(np.int32), len(grid) - 2)
        upward = probabilities * (position - lower)
        rows += [lower + start, lower + (start + 1)]
        columns += [sources, sources]
        entries += [probabilities - upward, upward]
        start += len(grid)
    where, shape = (np.concatenate(rows), np.concatenate(columns)), (start, len(histogram.masses))
    matrix = sparse.coo_array((np.concatenate(entries), where), shape=shape)
    return Histogram(grids, matrix @ histogram.masses), matrix
