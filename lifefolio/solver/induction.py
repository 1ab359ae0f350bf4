"""Backward induction, for both solvers (Haliassos and Michaelides 1999, section 4.4).

`search` is None for the Euler-equation solver, and True for the value-function solver. Numba drops
a branch that tests a None, so the first never waits for the second to be compiled.
"""

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.compiled import integer, kernel, routine
from lifefolio.solver.consumption import abstain, consume, consume_everything, policy_spline
from lifefolio.solver.curves import FIELDS, copy_knots, participate
from lifefolio.solver.expectations import integrate_permanent, integrate_transitory
from lifefolio.solver.policies import ENTERED, NEWCOMER
from lifefolio.solver.portfolio import CONTINUATION, choose_stocks, hold_share
from lifefolio.solver.problem import FREE, Problem
from lifefolio.solver.value_search import search_policy


@routine
def step_back(
    arrivals: Floats, problem: Problem, period: int, state: int, shares: Floats, search: bool | None
) -> tuple[Floats, Floats, Floats]:
    """Solve one period and state, given the next. Return the curve of each branch."""
    if problem.taste.future[period] == 0.0:
        last = consume_everything(problem.grid)
        return last, last, last
    per_period, entry = problem.periods.per_period_cost, problem.periods.entry_cost
    rule, by_value = problem.rule[period], search is not None
    prospects = integrate_permanent(arrivals[ENTERED], problem, period, state, by_value)
    entered = newcomer = inside = _save(prospects, problem, period, state, rule, shares, search)
    if per_period > 0.0:
        entered = newcomer = _decide(inside, per_period, prospects, problem, period, state, search)
    if entry > 0.0:
        prospects = integrate_permanent(arrivals[NEWCOMER], problem, period, state, by_value)
        newcomer = _decide(inside, per_period + entry, prospects, problem, period, state, search)
    return entered, newcomer, inside


@routine
def _save(
    prospects: Floats,
    problem: Problem,
    period: int,
    state: int,
    share: float,
    guesses: Floats,
    search: bool | None,
) -> Floats:
    """Return the best policy, before costs, at this share or at a FREE one."""
    periods, taste, grid, _ = problem
    least_cash = periods.incomes[period, state, 0]
    if search is not None:
        return search_policy(prospects, problem, period, share, least_cash)
    if share == FREE:
        plan = choose_stocks(prospects, periods, grid, guesses, taste.risk_aversion)
    else:
        plan = hold_share(prospects, periods, grid, share, taste.risk_aversion)
    return consume(plan, grid, taste, period, least_cash)


@routine
def _decide(
    inside: Floats,
    cost: float,
    prospects: Floats,
    problem: Problem,
    period: int,
    state: int,
    search: bool | None,
) -> Floats:
    """Return the better of paying `cost` to follow `inside`, and holding no stocks."""
    periods, taste, grid, rule = problem
    if rule[period] > 0.0:  # the rule puts stocks into any savings
        plan = hold_share(prospects, periods, grid[:1], 0.0, taste.risk_aversion)
        outside = abstain(plan[CONTINUATION, 0], grid, taste, period)
    else:
        outside = _save(prospects, problem, period, state, 0.0, grid[:0], search)
    return (
        outside if rule[period] == 0.0 else participate(outside, inside, cost, taste.substitution)
    )


@kernel
def induct(
    problem: Problem, order: Integers, arrivals: Floats, shares: Floats, search: bool | None
) -> tuple[Floats, Integers]:
    """Solve the periods in `order`, and return their knots and where each curve lies in them.

    `arrivals[status, state]` holds the splines of the period after the first in `order`, and is
    left holding those of the last. `shares[state]` carries the guess of the share in the same way.
    A period that `order` repeats keeps its last policy only.
    """
    statuses, states = arrivals.shape[:2]
    spans = np.zeros((len(problem.rule), states, 3, 2), np.int64)
    knots = np.empty((FIELDS, len(problem.rule) * states * (len(problem.grid) + 20)))
    earlier, used, by_value = np.empty(arrivals.shape), integer(0), search is not None
    for turn, period in enumerate(order):
        used = used if turn == 0 or period != order[turn - 1] else integer(0)
        for state in range(states):
            curves = step_back(arrivals, problem, period, state, shares[state], search)
            knots, used = _keep(curves, knots, used, spans[period, state])
            for status in range(statuses):
                policy = policy_spline(curves[status], problem.taste, period)
                integrate_transitory(
                    earlier[status, state], policy, problem, period, state, by_value
                )
        source, target = earlier.reshape(earlier.size), arrivals.reshape(arrivals.size)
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
