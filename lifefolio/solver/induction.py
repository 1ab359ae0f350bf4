"""Backward induction, for both solvers (Haliassos and Michaelides 1999, section 4.4).

`search` is None for the Euler-equation solver, and True for the value-function solver. Numba drops
a branch that tests a None, so the first never waits for the second to be compiled.
"""

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import integer, kernel, routine
from lifefolio.core.kernels.uncounted import uncounted
from lifefolio.solver.consumption import abstain, consume, consume_everything, policy_spline
from lifefolio.solver.curves import CASH, CONSUMPTION, FIELDS, copy_knots, participate
from lifefolio.solver.expectations import integrate_permanent, integrate_transitory
from lifefolio.solver.policies import ENTERED, NEWCOMER
from lifefolio.solver.portfolio import CONTINUATION, Market, choose_stocks, hold_share
from lifefolio.solver.problem import ABSTAIN, FREE, Problem
from lifefolio.solver.value_search import search_policy
from lifefolio.solver.worth import Outlook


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
    periods, taste, grid, floors = problem.periods, problem.taste, problem.grid, problem.floors
    least_cash = periods.incomes[period, state, 0, 0] + floors.arrival[period, state]
    floor = floors.cash[period, state]
    # Knots closer to a floor than this would merge when the floor is added back.
    least_cash = max(least_cash - floor, 1e-8 * abs(floor))
    if search is not None:
        return search_policy(Outlook(prospects, period, state), problem, share, least_cash)
    market = Market(periods.returns[state], periods.return_chances, periods.bond_return)
    if share == FREE:
        plan = choose_stocks(prospects, market, grid, guesses, taste.risk_aversion)
    else:
        plan = hold_share(
            prospects, market, grid, 0.0 if share == ABSTAIN else share, taste.risk_aversion
        )
    if share == ABSTAIN:
        return abstain(plan[CONTINUATION, 0], grid, taste, period)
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
    rule = problem.rule[period]  # one above 0 puts stocks into any savings
    share = ABSTAIN if rule > 0.0 else 0.0
    outside = _save(prospects, problem, period, state, share, problem.grid[:0], search)
    return (
        outside if rule == 0.0 else participate(outside, inside, cost, problem.taste.substitution)
    )


@kernel
def induct(
    problem: Problem,
    order: Integers,
    states: Integers,
    arrivals: Floats,
    earlier: Floats,
    shares: Floats,
    search: bool | None,
) -> tuple[Floats, Integers]:
    """Solve the periods in `order`, and return their knots and where each curve lies in them.

    `arrivals[status]` holds the splines of the period after the first in `order`, and is
    left holding those of the last. `shares[state]` carries the guess of the share in the same way.
    A period that `order` repeats keeps its last policy only.

    With only some of the `states`, `order` is one period, and its splines stay in `earlier`.
    """
    problem, arrivals = uncounted(problem), uncounted(arrivals)
    statuses, periods = len(arrivals), abs(order[0] - order[-1]) + 1
    spans = np.zeros((len(problem.rule), len(shares), 3, 2), np.int64)
    knots = np.empty((FIELDS, periods * len(states) * (len(problem.grid) + 20)))
    used, by_value = integer(0), search is not None
    for turn, period in enumerate(order):
        used = used if turn == 0 or period != order[turn - 1] else integer(0)
        for state in states:
            curves = step_back(arrivals, problem, period, state, shares[state], search)
            start, (knots, used) = used, _keep(curves, knots, used, spans[period, state])
            for i in range(start, used):  # from here on, amounts are not measured from their floors
                knots[CASH, i] += problem.floors.cash[period, state]
                knots[CONSUMPTION, i] += problem.taste.habit
            for status in range(statuses):
                policy = policy_spline(curves[status], problem.taste, period)
                integrate_transitory(earlier[status], policy, problem, period, state, by_value)
        source, target = earlier.reshape(earlier.size), arrivals.reshape(arrivals.size)
        for i in range(len(source) if len(states) == len(shares) else 0):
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
