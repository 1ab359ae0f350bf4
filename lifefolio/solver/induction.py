"""Backward induction, for both solvers (Haliassos and Michaelides 1999, section 4.4).

`search` is None for the Euler-equation solver, and True for the value-function solver. Numba drops
a branch that tests a None, so the first never waits for the second to be compiled.

What one period hands to the one before it is `value_before_income`: splines over wealth, by
[status, state, return_node, knot, column].
"""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.budget import ENTERED, cash_on_hand, option_at
from lifefolio.calibrations.preferences import consumption_for, preferences_at
from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.jobs.threads import thread_count
from lifefolio.core.kernels.compiled import flag, integer, kernel, routine
from lifefolio.core.kernels.interrupts import aside, guarded, result_of, thread_pool
from lifefolio.solver.curves import (
    BRANCH_NAMES,
    CASH,
    CONSUMPTION,
    FIELDS,
    Policies,
    after_paying,
    consume_everything,
    copy_knots,
    upper_envelope,
)
from lifefolio.solver.euler.consumption import euler_policy
from lifefolio.solver.expectations import integrate_permanent, integrate_transitory, value_over_cash
from lifefolio.solver.problem import ABSTAIN, Period, Problem, period_at
from lifefolio.solver.splines import WIDTH
from lifefolio.solver.value.portfolio import Continuation
from lifefolio.solver.value.savings import search_policy

_BRANCHES = len(BRANCH_NAMES)
# Threads meet after each period, so each needs about a millisecond of work in it.
_LOOKUPS_PER_THREAD = 250_000
_LOOKUPS_PER_CALL = 20_000_000  # Ctrl-C is heeded between calls of the kernel
_LOOKUPS_PER_SEARCH = 20  # the value solver's, for each one of the Euler solver's


class Workspace(NamedTuple):
    """What the induction carries from one period to the one before."""

    later: Floats  # the value before income of the period solved last
    earlier: Floats  # the same for the period being solved
    shares: Floats  # [state, grid point]: the last optimal share, as the next first guess


@routine
def step_back(
    later: Floats, problem: Problem, period: Period, shares: Floats, search: bool | None
) -> tuple[Floats, Floats, Floats]:
    """Solve one period and state, given the next. Return the curve of each branch."""
    if period.preferences.continuation_weight == 0.0:
        last = consume_everything(problem.grid)
        return last, last, last
    options, rule = problem.household.options, problem.rule[period.number]
    if_entered = integrate_permanent(later[ENTERED], problem, period, search is not None)
    paying = entered = best = _best_policy(if_entered, problem, period, rule, shares, search)
    for status in range(len(later)):
        is_first = True
        for row in range(options.shape[3]):
            option = option_at(options, period.number, period.state, status, row)
            is_pointless = option.allows_stocks and rule == 0.0 and not is_first
            if option.cost == np.inf or is_pointless:
                continue
            if option.allows_stocks and option.next_status == ENTERED:
                curve = paying
            else:
                expected = if_entered
                if option.next_status != ENTERED:
                    its_own = later[option.next_status]
                    expected = integrate_permanent(its_own, problem, period, search is not None)
                # A rule above 0 puts stocks into any savings, so to stay out is to save nothing.
                share = rule if option.allows_stocks else ABSTAIN if rule > 0.0 else 0.0
                curve = _best_policy(expected, problem, period, share, shares, search)
            if option.cost > 0.0:
                curve = after_paying(curve, option.cost)
            zeta = period.preferences.substitution
            best = curve if is_first else upper_envelope(best, curve, flag(False), zeta)
            is_first = False
        if status == ENTERED:
            entered = best
    return entered, best, paying


@routine
def _best_policy(
    end_of_period_value: Floats,
    problem: Problem,
    period: Period,
    share: float,
    guesses: Floats,
    search: bool | None,
) -> Floats:
    """Return the best policy over the cash left after costs, at this share or at a FREE one."""
    least = period.least
    income = problem.household.nodes.incomes[period.number, period.state, 0, 0]  # the lowest
    least_cash = cash_on_hand(period.budget, least.wealth_before_income, income, 1.0)
    # Knots closer to the bound than this would merge when the bound is added back.
    least_cash = max(least_cash - least.cash, 1e-8 * abs(least.cash))
    if search is not None:
        return search_policy(Continuation(end_of_period_value, problem, period), share, least_cash)
    return euler_policy(end_of_period_value, problem.grid, period, share, guesses, least_cash)


@kernel
def induct(
    problem: Problem, order: Integers, states: Integers, work: Workspace, search: bool | None
) -> tuple[Floats, Integers]:
    """Solve the periods in `order`, and return their knots and where each curve lies in them.

    `work.later` starts with the period after the first in `order`, and ends with the last. A period
    that `order` repeats keeps its last policy only. With only some of the `states`, `order` is one
    period, and its splines stay in `work.earlier`.
    """
    later, earlier, shares = work
    periods = abs(order[0] - order[-1]) + 1
    spans = np.zeros((len(problem.rule), len(shares), _BRANCHES, 2), np.int64)
    knots, used = np.empty((FIELDS, periods * len(states) * (len(problem.grid) + 20))), integer(0)
    for turn, number in enumerate(order):
        if turn > 0 and number == order[turn - 1]:
            used = integer(0)
        for state in states:
            period = period_at(problem, number, state)
            curves = step_back(later, problem, period, shares[state], search)
            start, (knots, used) = used, _keep(curves, knots, used, spans[number, state])
            for i in range(start, used):  # from here on, amounts are not measured from their bounds
                knots[CASH, i] += period.least.cash
                knots[CONSUMPTION, i] = consumption_for(
                    period.preferences, knots[CONSUMPTION, i], 1.0
                )
            for status in range(len(later)):
                value = value_over_cash(curves[status], period.preferences)
                integrate_transitory(earlier[status], value, problem, period, search is not None)
        if len(states) == len(shares):
            source, target = earlier.reshape(earlier.size), later.reshape(later.size)
            for i in range(len(source)):
                target[i] = source[i]
    return knots[:, :used], spans


@routine
def _keep(
    curves: tuple[Floats, Floats, Floats], knots: Floats, used: int, spans: Integers
) -> tuple[Floats, int]:
    """Append the distinct curves to `knots`, growing it if need be, and note their spans."""
    for branch in range(len(curves)):
        curve, count = curves[branch], curves[branch].shape[1]
        if branch != ENTERED and curve is curves[ENTERED]:
            spans[branch, 0], spans[branch, 1] = spans[ENTERED, 0], spans[ENTERED, 1]
            continue
        if used + count > knots.shape[1]:
            full, knots = knots, np.empty((FIELDS, 2 * (used + count)))
            copy_knots(knots, integer(0), full, integer(0), used)
        spans[branch, 0], spans[branch, 1] = used, used + count
        used = copy_knots(knots, used, curve, integer(0), count)
    return knots, used


class Induction:
    """Solves periods in turn, with a period's states on several threads where that pays."""

    def __init__(self, problem: Problem, by_value: bool) -> None:
        household, points = problem.household, len(problem.grid)
        is_ranked = preferences_at(household.preferences, 0, 0).rank_weighting != 1
        return_nodes = 1 if is_ranked else household.nodes.incomes.shape[2]
        self.problem, self.by_value = problem, by_value
        later = np.zeros((household.statuses, household.states, return_nodes, points, WIDTH))
        shares = np.full((household.states, points), 0.5)
        self._work = Workspace(later, np.empty_like(later), shares)
        self._lookups = self._lookups_per_period()
        self.splines = later.reshape(-1, points, WIDTH)
        """A view of the value before income of the period solved last, as a list of splines."""

    def advance(self, order: list[int]) -> Policies:
        """Solve these periods. One that is repeated keeps its last policy only."""
        states = np.arange(self.problem.household.states)
        useful = min(len(states), self._lookups // _LOOKUPS_PER_THREAD)
        if useful > 1 and (threads := min(thread_count(), useful)) > 1:
            return guarded(self._advance_on_threads, order, np.array_split(states, threads))
        step = max(1, _LOOKUPS_PER_CALL // self._lookups)
        if len(order) <= step:
            return self._solve(order, states)
        solved = {}
        for start in range(0, len(order), step):
            periods = order[start : start + step]
            solved[tuple(dict.fromkeys(periods))] = [self._solve(periods, states)]
        return self._join(solved, [states])

    def _advance_on_threads(self, order: list[int], groups: list[Integers]) -> Policies:
        solved: dict[tuple[int, ...], list[Policies]] = {}
        # One pool serves all periods: starting threads takes as long as a period's work.
        with thread_pool(len(groups) - 1) as pool:
            for period in order:
                others = [pool.submit(self._solve, [period], group) for group in groups[1:]]
                own = self._solve([period], groups[0])
                solved[period,] = [own, *map(result_of, others)]
                self._work.later[:] = self._work.earlier
        return self._join(solved, groups)

    def _solve(self, order: list[int], states: Integers) -> Policies:
        search = True if self.by_value else None
        arguments = self.problem, np.array(order), states, self._work, search
        if self._lookups > _LOOKUPS_PER_CALL:  # even one period is long
            return Policies(*guarded(aside, induct, *arguments))
        return Policies(*induct(*arguments))

    def _join(
        self, solved: dict[tuple[int, ...], list[Policies]], groups: list[Integers]
    ) -> Policies:
        """Lay the curves out as a single call would have."""
        household = self.problem.household
        spans = np.zeros((household.periods, household.states, _BRANCHES, 2), np.int64)
        knots, used = [], 0
        for periods, parts in solved.items():
            rows = np.array(periods)[:, None]
            for states, part in zip(groups, parts, strict=True):
                spans[rows, states] = part.spans[rows, states] + used
                knots.append(part.knots)
                used += part.knots.shape[1]
        return Policies(np.concatenate(knots, axis=1), spans)

    def _lookups_per_period(self) -> int:
        """Estimate a period's work by the splines that it reads at each grid point."""
        household, points = self.problem.household, len(self.problem.grid)
        nodes, states = household.nodes, household.states
        correlated = max(nodes.transitions.shape[1], nodes.growth.shape[2], nodes.incomes.shape[2])
        choices = 4 * nodes.returns.shape[2] * (_LOOKUPS_PER_SEARCH if self.by_value else 1)
        lookups = points * states * (choices + correlated * states * nodes.growth.shape[3])
        return int(household.statuses * lookups)
