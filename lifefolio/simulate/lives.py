"""The kernel that follows each household through its life.

Households go in batches, and a batch moves through each age together. Its lookups then share one
policy, none waits for the one before it, and the arithmetic around them vectorises. For each batch:

1. Draw the discrete states.
2. Fill in what nobody chooses: the solver's unit in money, income and the stock's return.
3. Go through the ages: cash on hand, the policy at that cash, and the wealth that it leads to.
4. Copy the batch's history into the panel, household by household.

A history is by [period, one of the rows below, member of the batch]. Its amounts are in money.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifefolio.calibrations.budget import (
    ENTERED,
    PARTICIPATE,
    budget_at,
    cash_on_hand,
    option_at,
    option_taken,
    portfolio_wealth,
)
from lifefolio.calibrations.household import Calendar
from lifefolio.calibrations.states import States, encode_state
from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.kernels.compiled import (
    bits_of,
    copy_through,
    finish_writes,
    float_of,
    kernel,
    leaf,
    routine,
)
from lifefolio.simulate.shocks import Shocks
from lifefolio.solver.curves import BONDS, CASH, CONSUMPTION, COST, PAYING, STOCKS

AMOUNTS = (
    "permanent_income",
    "income",
    "cash",
    "consumption",
    "stocks",
    "bonds",
    "cost",
    "share",
    "desired_share",
    "stock_return",
)
# The rows of a history: the amounts above, and then the money in one of the solver's units.
_PERMANENT, _INCOME, _CASH, _CONSUMPTION, _STOCKS, _BONDS, _COST, _SHARE, _DESIRED = range(9)
_RETURN, _UNIT, _ROWS = 9, 10, 11
HOUSEHOLD, AGE, STATE = range(3)
"""The panel's columns of whole numbers."""
_BATCH = 32

# The leading bits of a positive float rise with it, like a logarithm, and so index a bucket.
_SHIFT = 52 - 6  # 64 buckets for each doubling of cash
_BUCKETS = 12 * 64  # from 1/16 to 256 times permanent income
_TO_SLOPE = 4  # a piece holds a field in its own column, and the field's slope this much further on

Indices = NDArray[np.uint64]  # unsigned, so that Numba emits no test for a negative index


class PolicyIndex(NamedTuple):
    """A solution's policies, laid out for queries in no order."""

    pieces: Floats  # [knot, field]: one cache line for each straight piece
    buckets: NDArray[np.uint32]  # [period, state, branch, bucket]: a knot at or below the bucket
    first_bits: Integers  # [period, state]: the leading bits of the first bucket
    least_cash: Floats  # [period, state]: buckets count cash from here


class Environment(NamedTuple):
    """What all households of a type share. An infinite horizon has one period, which repeats."""

    calendar: Calendar
    budgets: Floats  # the tables of `Household`
    options: Floats
    has_costs: bool
    axes: States
    first_cumulative: Floats  # [income state]: the cumulative probabilities at the first age
    cumulative: Floats  # [period, income state, next one]: those of the transitions
    first_age: int  # where ages are not whole, the panel counts periods: from 0 in steps of 1
    age_step: int


class Households(NamedTuple):
    """The households to simulate."""

    numbers: Integers
    first_rows: Integers  # in the panel
    lifetimes: Integers  # in periods


class Columns(NamedTuple):
    """The panel under construction."""

    amounts: Floats  # [one of AMOUNTS, row]
    counters: Integers  # [HOUSEHOLD, AGE and perhaps STATE, row]
    participates: Flags


class _Positions(NamedTuple):
    """Where each member of a batch stands at the age in hand."""

    wealth: Floats  # in money
    cash: Floats  # in the solver's units
    statuses: Integers
    paying: Integers  # the branch PAYING, for each
    pieces: Indices  # of the policy, at that cash


@kernel
def simulate_block(
    index: PolicyIndex,
    environment: Environment,
    shocks: Shocks,
    households: Households,
    panel: Columns,
) -> bool:
    """Write the lives of these households into the panel. Return whether all stayed finite."""
    numbers, first_rows, lifetimes = households
    is_finite, first_status = True, environment.options.shape[2] - 1
    for start in range(0, len(numbers), _BATCH):
        stop = start + _BATCH
        batch = Households(numbers[start:stop], first_rows[start:stop], lifetimes[start:stop])
        states = _draw_states(environment, shocks, start, batch.lifetimes)
        history = np.empty((len(states), _ROWS, _BATCH))
        _fill_incomes(history, environment.calendar, shocks, start, len(batch.numbers), states)
        positions = _first_positions(shocks.initial_wealth[start:stop], first_status)
        _fill_choices(history, index, environment, positions, states)
        is_finite &= _write_amounts(history, batch, panel)
        _write_counters(states, batch, environment, panel.counters)
    finish_writes()
    return is_finite


@leaf
def _period(calendar: Calendar, lived: int) -> int:
    """Return the model's period for a household that has lived so many."""
    last = len(calendar.pay) - 1
    return lived if lived < last else last


@routine
def _draw_states(
    environment: Environment, shocks: Shocks, start: int, lifetimes: Integers
) -> Integers:
    """Return the discrete state by [period, member]. Income's freezes where its uniforms end."""
    longest, axes, uniforms = 0, environment.axes, shocks.state_uniforms
    for lifetime in lifetimes:
        longest = lifetime if lifetime > longest else longest
    states = np.zeros((longest, _BATCH), np.int64)
    first, cumulative = environment.first_cumulative, environment.cumulative
    if axes.income > 1:
        for lived in range(longest):
            before = _period(environment.calendar, lived - 1)
            for member in range(len(lifetimes)):
                state = origin = states[lived - 1, member] if lived > 0 else 0
                if lived < uniforms.shape[1]:
                    state, uniform = 0, uniforms[start + member, lived]
                    for edge in range(axes.income - 1):
                        below = cumulative[before, origin, edge] if lived > 0 else first[edge]
                        state += uniform >= below
                states[lived, member] = state
    if axes.factor > 1:
        for lived in range(longest):
            for member in range(len(lifetimes)):
                position = States(states[lived, member], shocks.factors[start + member, lived])
                states[lived, member] = encode_state(axes, position)
    return states


@leaf
def _fill_incomes(
    history: Floats, calendar: Calendar, shocks: Shocks, start: int, count: int, states: Integers
) -> None:
    """Fill in the unit, permanent and gross income, and the return on the way into each period."""
    returns, permanent = shocks.returns[start:], shocks.permanent[start:]
    transitory = shocks.transitory[start:]
    for lived in range(len(history)):
        now, period = history[lived], _period(calendar, lived)
        if lived == 0:
            for member in range(count):
                now[_UNIT, member], now[_RETURN, member] = calendar.first_unit, 1.0
        else:
            before, growth = history[lived - 1], calendar.growth[_period(calendar, lived - 1)]
            for member in range(count):
                shock = permanent[member, lived - 1] if lived <= permanent.shape[1] else 1.0
                now[_UNIT, member] = before[_UNIT, member] * growth * shock
                now[_RETURN, member] = returns[member, lived - 1]
        levels, pay = calendar.levels[period], calendar.pay[period]
        for member in range(count):
            level = now[_UNIT, member] * levels[np.uint64(states[lived, member])]
            shock = transitory[member, lived] if lived < transitory.shape[1] else 1.0
            now[_PERMANENT, member], now[_INCOME, member] = level, level * pay * shock


@routine
def _first_positions(initial_wealth: Floats, first_status: int) -> _Positions:
    count = len(initial_wealth)
    wealth, statuses, paying = np.empty(count), np.empty(count, np.int64), np.empty(count, np.int64)
    for member in range(count):
        wealth[member] = initial_wealth[member]
        statuses[member], paying[member] = first_status, PAYING
    return _Positions(wealth, np.empty(count), statuses, paying, np.empty(count, np.uint64))


@leaf
def _fill_choices(
    history: Floats, index: PolicyIndex, environment: Environment, at: _Positions, states: Integers
) -> None:
    """Fill in cash and the choices, age by age."""
    wealth, cash, statuses, paying, pieces = at
    count, budgets, options = len(wealth), environment.budgets, environment.options
    has_states = budgets.shape[1] > 1
    for lived in range(len(history)):
        now, state = history[lived], states[lived]
        period = np.uint64(_period(environment.calendar, lived))
        for member in range(count):
            budget = budget_at(budgets, period, _state_of(state, member, has_states))
            unit = now[_UNIT, member]
            now[_CASH, member] = cash_on_hand(budget, wealth[member], now[_INCOME, member], unit)
            cash[member] = now[_CASH, member] / unit
        _find_pieces(pieces, index, period, state, statuses, cash)
        _follow_policy(now, index.pieces, pieces, cash)
        if environment.has_costs:
            # Take the option's status, and leave in `cash` what paying would have left.
            for member in range(count):
                own, status = _state_of(state, member, has_states), np.uint64(statuses[member])
                cost = option_at(options, period, own, status, np.uint64(PARTICIPATE)).cost
                left, least = cash[member] - cost, index.least_cash[period, own]
                needs_desired_share = (left > least) & (now[_STOCKS, member] == 0.0)
                cash[member] = left if needs_desired_share else -np.inf
                taken = np.uint64(option_taken(cost, now[_COST, member]))
                statuses[member] = option_at(options, period, own, status, taken).next_status
            _find_pieces(pieces, index, period, state, paying, cash)
            _fill_desired_shares(now, index.pieces, pieces, cash)
        if lived + 1 < len(history):
            returns = history[lived + 1, _RETURN]
            for member in range(count):
                budget = budget_at(budgets, period, _state_of(state, member, has_states))
                stocks, bonds = now[_STOCKS, member], now[_BONDS, member]
                wealth[member] = portfolio_wealth(budget, stocks, bonds, returns[member])


@leaf
def _state_of(states: Integers, member: int, has_states: bool) -> np.uint64:
    """Where all share one state, the compiler lifts its budget out of the loop and vectorises."""
    return np.uint64(states[member] if has_states else 0)


@leaf
def _follow_policy(now: Floats, table: Floats, pieces: Indices, cash: Floats) -> None:
    """Write the choices in money, at `cash` in the solver's units."""
    for member in range(len(cash)):
        piece, amount, unit = pieces[member], cash[member], now[_UNIT, member]
        consumption, cost = _along(table, piece, CONSUMPTION, amount) * unit, table[piece, COST]
        stocks, bonds = _along(table, piece, STOCKS, amount), _along(table, piece, BONDS, amount)
        most = now[_CASH, member] if bonds >= 0.0 else np.inf  # which rounding could exceed
        now[_CONSUMPTION, member] = most if consumption > most else consumption
        now[_STOCKS, member], now[_BONDS, member] = stocks * unit, bonds * unit
        now[_COST, member] = cost * unit
    for member in range(len(cash)):
        share = _share(now[_STOCKS, member], now[_BONDS, member])
        now[_SHARE, member] = now[_DESIRED, member] = share


@leaf
def _fill_desired_shares(now: Floats, table: Floats, pieces: Indices, left: Floats) -> None:
    """Give those without stocks the share that they would choose with the cash `left` by paying.

    It is minus infinity for those who hold stocks already, or cannot pay.
    """
    for member in range(len(left)):
        piece, amount = pieces[member], left[member]
        desired = _share(_along(table, piece, STOCKS, amount), _along(table, piece, BONDS, amount))
        now[_DESIRED, member] = desired if amount > -np.inf else now[_SHARE, member]


@routine
def _share(stocks: float, bonds: float) -> float:
    share = stocks / (stocks + (bonds if bonds > 0.0 else 0.0))
    return share if stocks > 0.0 else 0.0


@leaf
def _write_amounts(history: Floats, batch: Households, panel: Columns) -> bool:
    """Copy a batch into the panel, a column at a time. Return whether it is finite."""
    for column in range(len(panel.amounts)):
        for member, row in enumerate(batch.first_rows):
            life = panel.amounts[column, row : row + batch.lifetimes[member]]
            copy_through(life, history[:, column, member])
    for member, row in enumerate(batch.first_rows):
        participates = panel.participates[row:]
        for lived in range(batch.lifetimes[member]):
            participates[lived] = history[lived, _STOCKS, member] > 0.0
    overflows = 0
    for lived in range(len(history)):
        for member in range(len(batch.first_rows)):
            is_finite = history[lived, _CASH, member] < np.inf
            overflows += (lived < batch.lifetimes[member]) & (not is_finite)
    return overflows == 0


@leaf
def _write_counters(
    states: Integers, batch: Households, environment: Environment, counters: Integers
) -> None:
    """Write the batch's households, ages and states."""
    first_age, age_step = environment.first_age, environment.age_step
    for member, row in enumerate(batch.first_rows):
        number, lifetime = batch.numbers[member], batch.lifetimes[member]
        numbers, ages = counters[HOUSEHOLD, row:], counters[AGE, row:]
        for lived in range(lifetime):
            numbers[lived], ages[lived] = number, first_age + lived * age_step
        if len(counters) > STATE:
            for lived in range(lifetime):
                counters[STATE, row + lived] = states[lived, member]


@kernel
def index_policies(knots: Floats, spans: Integers, permanent_income: Floats) -> PolicyIndex:
    """Index the policies of one type, whose permanent income is by [period, state]."""
    pieces = np.empty((knots.shape[1], 2 * _TO_SLOPE))
    for knot in range(knots.shape[1] - 1):
        width = knots[CASH, knot + 1] - knots[CASH, knot]
        pieces[knot, CASH], pieces[knot, COST] = knots[CASH, knot], knots[COST, knot]
        for field in (CONSUMPTION, STOCKS, BONDS):
            pieces[knot, field] = knots[field, knot]
            pieces[knot, field + _TO_SLOPE] = (knots[field, knot + 1] - knots[field, knot]) / width
    periods, states, branches, _ = spans.shape
    buckets = np.empty((periods, states, branches, _BUCKETS), np.uint32)
    first_bits, least_cash = np.empty((periods, states), np.int64), np.empty((periods, states))
    for period in range(periods):
        for state in range(states):
            own, entered_start = buckets[period, state], spans[period, state, ENTERED, 0]
            bits = first_bits[period, state] = (
                bits_of(permanent_income[period, state] / 16) >> _SHIFT
            )
            least = least_cash[period, state] = knots[CASH, entered_start]
            for branch in range(branches):
                knot, stop = spans[period, state, branch, 0], spans[period, state, branch, 1]
                pieces[stop - 1, CASH] = np.inf  # the last piece runs on for ever
                if branch != ENTERED and knot == entered_start:  # the two share their knots
                    for bucket in range(_BUCKETS):
                        own[branch, bucket] = own[ENTERED, bucket]
                    continue
                for bucket in range(_BUCKETS):
                    edge = float_of((bits + bucket) << _SHIFT) if bucket > 0 else 0.0
                    while pieces[knot + 1, CASH] - least < edge:
                        knot += 1
                    own[branch, bucket] = knot
    return PolicyIndex(pieces, buckets, first_bits, least_cash)


@leaf
def _find_pieces(
    pieces: Indices,
    index: PolicyIndex,
    period: np.uint64,
    states: Integers,
    branches: Integers,
    cash: Floats,
) -> None:
    """Write the straight piece of the policy that holds each cash.

    The first two loops have no branch that depends on the data, so their cache misses overlap.
    """
    table, first_bits, buckets = index.pieces, index.first_bits[period], index.buckets[period]
    one, least_cash = np.uint64(1), index.least_cash[period]
    for member in range(len(cash)):
        state, branch = np.uint64(states[member]), np.uint64(branches[member])
        bucket = (bits_of(cash[member] - least_cash[state]) >> _SHIFT) - first_bits[state]
        bucket = 0 if bucket < 0 else _BUCKETS - 1 if bucket >= _BUCKETS else bucket
        pieces[member] = buckets[state, branch, np.uint64(bucket)]
    for member in range(len(cash)):
        piece = pieces[member]
        pieces[member] = piece + np.uint64(table[piece + one, CASH] < cash[member])
    for member in range(len(cash)):
        while table[pieces[member] + one, CASH] <= cash[member] < np.inf:
            pieces[member] += one


@leaf
def _along(table: Floats, piece: int, field: int, cash: float) -> float:
    """Return a field of the policy at `cash`, on its straight piece. Only bonds can be negative."""
    slope = table[piece, field + _TO_SLOPE]
    amount: float = table[piece, field] + (cash - table[piece, CASH]) * slope
    return 0.0 if amount < 0.0 and field != BONDS else amount
