"""Backward induction on the Euler equations (Haliassos and Michaelides 1999, section 4.4.2)."""

import numpy as np

from lifefolio.calibrations.periods import Periods
from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.compiled import integer, kernel, routine
from lifefolio.solver.consumption import consume, consume_everything, policy_spline
from lifefolio.solver.curves import FIELDS, copy_knots, participate
from lifefolio.solver.expectations import integrate_permanent, integrate_transitory
from lifefolio.solver.policies import ENTERED, NEWCOMER, PAYING
from lifefolio.solver.portfolio import choose_stocks, hold_bonds
from lifefolio.solver.taste import Taste


@routine
def step_back(
    arrivals: Floats,
    periods: Periods,
    taste: Taste,
    period: int,
    state: int,
    grid: Floats,
    shares: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Solve one period and state, given the next. Return the curve of each branch."""
    if taste.future[period] == 0.0:
        last = consume_everything(grid)
        return last, last, last
    gamma, zeta = taste.risk_aversion, taste.substitution
    least_cash = periods.incomes[period, state, 0]
    prospects = integrate_permanent(arrivals[ENTERED], periods, taste, period, state, grid)
    plan = choose_stocks(prospects, periods, grid, shares, gamma)
    entered = newcomer = inside = consume(plan, grid, taste, period, least_cash)
    if periods.per_period_cost > 0.0:
        outside = consume(
            hold_bonds(prospects, periods, grid, gamma), grid, taste, period, least_cash
        )
        entered = newcomer = participate(outside, inside, periods.per_period_cost, zeta)
    if periods.entry_cost > 0.0:
        prospects = integrate_permanent(arrivals[NEWCOMER], periods, taste, period, state, grid)
        outside = consume(
            hold_bonds(prospects, periods, grid, gamma), grid, taste, period, least_cash
        )
        newcomer = participate(outside, inside, periods.per_period_cost + periods.entry_cost, zeta)
    return entered, newcomer, inside


@kernel
def induct(
    periods: Periods, taste: Taste, grid: Floats, order: Integers, arrivals: Floats, shares: Floats
) -> tuple[Floats, Integers]:
    """Solve the periods in `order`, and return their knots and where each curve lies in them.

    `arrivals[status, state]` holds the splines of the period after the first in `order`, and is
    left holding those of the last. `shares[state]` carries the guess of the share in the same way.
    A period that `order` repeats keeps its last policy only.
    """
    statuses, states = arrivals.shape[:2]
    spans = np.zeros((len(taste.present), states, 3, 2), np.int64)
    knots, used = np.empty((FIELDS, len(taste.present) * states * (len(grid) + 20))), integer(0)
    earlier = np.empty(arrivals.shape)
    for turn, period in enumerate(order):
        used = used if turn == 0 or period != order[turn - 1] else integer(0)
        for state in range(states):
            curves = step_back(arrivals, periods, taste, period, state, grid, shares[state])
            for branch in (ENTERED, NEWCOMER, PAYING):
                curve = curves[branch]
                if branch < statuses:
                    spline, incomes = (
                        policy_spline(curve, taste, period),
                        periods.incomes[period, state],
                    )
                    chances, gamma = periods.income_chances[period], taste.risk_aversion
                    integrate_transitory(
                        earlier[branch, state], spline, incomes, chances, grid, gamma
                    )
                span = spans[period, state, branch]
                if branch == ENTERED or curve is not curves[ENTERED]:
                    knots = _with_room(knots, used, curve.shape[1])
                    span[0], used = (
                        used,
                        copy_knots(knots, used, curve, integer(0), curve.shape[1]),
                    )
                    span[1] = used
                else:
                    span[0], span[1] = (
                        spans[period, state, ENTERED, 0],
                        spans[period, state, ENTERED, 1],
                    )
        source, target = earlier.reshape(earlier.size), arrivals.reshape(arrivals.size)
        for i in range(len(source)):
            target[i] = source[i]
    return knots[:, :used], spans


@routine
def _with_room(knots: Floats, used: int, needed: int) -> Floats:
    if used + needed <= knots.shape[1]:
        return knots
    larger = np.empty((FIELDS, 2 * (used + needed)))
    copy_knots(larger, integer(0), knots, integer(0), used)
    return larger
