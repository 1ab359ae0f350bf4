"""The kernel that follows each household through its life."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.kernels.compiled import kernel, leaf, routine
from lifefolio.core.kernels.stores import copy_through, finish_writes
from lifefolio.core.kernels.uncounted import uncounted
from lifefolio.core.kernels.vector_math import bits_of, float_of
from lifefolio.simulate.luck import Luck
from lifefolio.solver.curves import BONDS, CASH, CONSUMPTION, COST, STOCKS
from lifefolio.solver.policies import ENTERED, NEWCOMER, PAYING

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
# A cohort's story is by period, then these rows (the amounts, and the solver's unit), then member.
_LEVEL, _INCOME, _CASH, _CONSUMPTION, _STOCKS, _BONDS, _COST, _SHARE, _DESIRED, _RETURN = range(10)
_UNIT, _ROWS = 10, 11
_COHORT = 32

# The leading bits of a positive float rise with it, like a logarithm, and so index a bucket.
_SHIFT = 52 - 6  # 64 buckets for each doubling of cash
_BUCKETS = 12 * 64  # from 1/16 to 256 times permanent income
_RISE = 4  # a piece holds a field in its own column, and the field's slope this much further on

Pieces = NDArray[np.uint64]  # unsigned, so that Numba emits no test for a negative index


class Lookup(NamedTuple):
    """Policies laid out for queries in no order."""

    pieces: Floats  # [knot, field]: one cache line for each straight piece
    buckets: NDArray[np.uint32]  # [period, state, branch, bucket]: a knot at or below the bucket
    lowest: Integers  # [period, state]: the leading bits of the first bucket
    floors: Floats  # [period, state]: buckets count cash from here


class World(NamedTuple):
    """What all households share. An infinite horizon has one period, which repeats."""

    levels: Floats
    pay: Floats
    growth: Floats
    first_unit: float
    first_cumulative: Floats  # [income state]
    cumulative: Floats  # [period, income state, next one]
    bond_return: float
    loan_return: float
    per_period_cost: float
    entry_cost: float
    first_age: int  # where ages are not whole, the panel counts periods: from 0 in steps of 1
    age_step: int


class Roster(NamedTuple):
    """The households to simulate."""

    households: Integers
    rows: Integers  # the first of each in the panel
    lifetimes: Integers  # in periods


class Columns(NamedTuple):
    """The panel under construction."""

    amounts: Floats  # [one of AMOUNTS, row]
    counters: Integers  # [household, age or state, row]
    participates: Flags


@kernel
def index_policies(knots: Floats, spans: Integers, levels: Floats) -> Lookup:
    """Build the lookup of a solution."""
    pieces = np.empty((knots.shape[1], 8))
    for knot in range(knots.shape[1] - 1):
        width = knots[CASH, knot + 1] - knots[CASH, knot]
        pieces[knot, CASH], pieces[knot, COST] = knots[CASH, knot], knots[COST, knot]
        for field in (CONSUMPTION, STOCKS, BONDS):
            pieces[knot, field] = knots[field, knot]
            pieces[knot, field + _RISE] = (knots[field, knot + 1] - knots[field, knot]) / width
    buckets = np.empty((*spans.shape[:3], _BUCKETS), np.uint32)
    lowest, floors = np.empty(levels.shape, np.int64), np.empty(levels.shape)
    for period in range(spans.shape[0]):
        for state in range(spans.shape[1]):
            lowest[period, state] = bits_of(levels[period, state] / 16) >> _SHIFT
            floor = floors[period, state] = knots[CASH, spans[period, state, 0, 0]]
            for branch in range(3):
                knot, stop = spans[period, state, branch, 0], spans[period, state, branch, 1]
                pieces[stop - 1, CASH] = np.inf  # the last piece runs on for ever
                if branch != ENTERED and knot == spans[period, state, ENTERED, 0]:
                    for bucket in range(_BUCKETS):
                        buckets[period, state, branch, bucket] = buckets[period, state, 0, bucket]
                    continue
                for bucket in range(_BUCKETS):
                    edge = float_of((lowest[period, state] + bucket) << _SHIFT) if bucket else 0.0
                    while pieces[knot + 1, CASH] - floor < edge:
                        knot += 1
                    buckets[period, state, branch, bucket] = knot
    return Lookup(pieces, buckets, lowest, floors)


@kernel
def live(lookup: Lookup, world: World, luck: Luck, roster: Roster, panel: Columns) -> bool:
    """Write the lives of the roster's households. Return whether all stayed finite."""
    lookup, world, luck, roster, panel = uncounted((lookup, world, luck, roster, panel))
    finite = True
    for start in range(0, len(roster.households), _COHORT):
        stop = start + _COHORT
        cohort = Roster(
            roster.households[start:stop], roster.rows[start:stop], roster.lifetimes[start:stop]
        )
        states = _walk_chain(world, luck, start, cohort.lifetimes)
        story = np.empty((len(states), _ROWS, _COHORT))
        _earn(story, world, luck, start, len(cohort.rows), states)
        _spend(story, lookup, world, luck.wealth[start:stop], states)
        finite &= _write_amounts(story, cohort, panel)
        _write_counters(states, cohort, world, panel.counters)
    finish_writes()
    return finite


@routine
def _walk_chain(world: World, luck: Luck, start: int, spans: Integers) -> Integers:
    """Return the state by period and household. Income's part freezes where its uniforms end."""
    longest, uniforms, factors = 0, luck.state_uniforms, luck.factors
    for span in spans:
        longest = span if span > longest else longest
    states = np.zeros((longest, _COHORT), np.int64)
    first, cumulative, last_period = world.first_cumulative, world.cumulative, len(world.pay) - 1
    for lived in range(longest if uniforms.shape[1] > 0 else 0):
        before = lived - 1 if lived <= last_period else last_period
        for member in range(len(spans)):
            state = origin = states[lived - 1, member] if lived > 0 else 0
            if lived < uniforms.shape[1]:
                state, uniform = 0, uniforms[start + member, lived]
                for edge in range(len(first) - 1):
                    state += uniform >= (cumulative[before, origin, edge] if lived else first[edge])
            states[lived, member] = state
    each = world.levels.shape[1] // len(first)
    for lived in range(longest if each > 1 else 0):
        for member in range(len(spans)):
            states[lived, member] = states[lived, member] * each + factors[start + member, lived]
    return states


@leaf
def _earn(
    story: Floats, world: World, luck: Luck, start: int, count: int, states: Integers
) -> None:
    """Fill in what the household does not choose: its unit, income and returns."""
    returns, permanent = luck.returns[start:], luck.permanent[start:]
    transitory, last_period = luck.transitory[start:], len(world.pay) - 1
    for lived in range(len(story)):
        now, before = story[lived], story[lived - 1]
        period = lived if lived < last_period else last_period
        if lived == 0:
            for member in range(count):
                now[_UNIT, member], now[_RETURN, member] = world.first_unit, 1.0
        else:
            growth = world.growth[lived - 1 if lived <= last_period else last_period]
            for member in range(count):
                shock = permanent[member, lived - 1] if lived <= permanent.shape[1] else 1.0
                now[_UNIT, member] = before[_UNIT, member] * growth * shock
                now[_RETURN, member] = returns[member, lived - 1]
        levels, pay = world.levels[period], world.pay[period]
        for member in range(count):
            level = now[_UNIT, member] * levels[np.uint64(states[lived, member])]
            shock = transitory[member, lived] if lived < transitory.shape[1] else 1.0
            now[_LEVEL, member], now[_INCOME, member] = level, level * pay * shock


@routine
def _spend(
    story: Floats, lookup: Lookup, world: World, initial_wealth: Floats, states: Integers
) -> None:
    """Fill in cash and the choices.

    A cohort moves through each age together. Its lookups then share one policy, none waits for the
    one before it, and the arithmetic around them vectorises.
    """
    count, last_period = len(initial_wealth), len(world.pay) - 1
    wealth, scaled = np.empty(count), np.empty(count)
    branches, paying = np.empty(count, np.int64), np.empty(count, np.int64)
    found, per_period, entry = np.empty(count, np.uint64), world.per_period_cost, world.entry_cost
    for member in range(count):
        wealth[member], paying[member] = initial_wealth[member], PAYING
        branches[member] = NEWCOMER if entry > 0.0 else ENTERED
    lending, borrowing = world.bond_return, world.loan_return
    for lived in range(len(story)):
        now, period = story[lived], lived if lived < last_period else last_period
        for member in range(count):
            now[_CASH, member] = wealth[member] + now[_INCOME, member]
            scaled[member] = now[_CASH, member] / now[_UNIT, member]
        _find(found, lookup, period, states[lived], branches, scaled)
        _choose(now, lookup.pieces, found, scaled)
        _put_shares(now, count)
        if per_period + entry > 0.0:
            for member in range(count):
                fee = per_period + (entry if branches[member] == NEWCOMER else 0.0)
                floor = lookup.floors[period, states[lived, member]]
                wonders = (scaled[member] - fee > floor) & (now[_STOCKS, member] == 0.0)
                scaled[member] = scaled[member] - fee if wonders else -np.inf
                branches[member] = ENTERED if now[_COST, member] > 0.0 else branches[member]
            _find(found, lookup, period, states[lived], paying, scaled)
            _desire(now, lookup.pieces, found, scaled)
        if lived + 1 < len(story):
            for member in range(count):
                risky = now[_STOCKS, member] * story[lived + 1, _RETURN, member]
                bonds = now[_BONDS, member]
                wealth[member] = risky + bonds * (lending if bonds > 0.0 else borrowing)


@leaf
def _find(
    found: Pieces, lookup: Lookup, period: int, states: Integers, branches: Integers, cash: Floats
) -> None:
    """Write the piece that holds each cash.

    The first two loops have no branch that depends on the data, so their cache misses overlap.
    """
    pieces, lowest, buckets = lookup.pieces, lookup.lowest[period], lookup.buckets[period]
    one, floors = np.uint64(1), lookup.floors[period]
    for member in range(len(cash)):
        state, branch = np.uint64(states[member]), np.uint64(branches[member])
        bucket = (bits_of(cash[member] - floors[state]) >> _SHIFT) - lowest[state]
        bucket = 0 if bucket < 0 else _BUCKETS - 1 if bucket >= _BUCKETS else bucket
        found[member] = buckets[state, branch, np.uint64(bucket)]
    for member in range(len(cash)):
        piece = found[member]
        found[member] = piece + np.uint64(pieces[piece + one, CASH] < cash[member])
    for member in range(len(cash)):
        while pieces[found[member] + one, CASH] <= cash[member] < np.inf:
            found[member] += one


@leaf
def _along(pieces: Floats, piece: int, field: int, cash: float) -> float:
    amount: float = (
        pieces[piece, field] + (cash - pieces[piece, CASH]) * pieces[piece, field + _RISE]
    )
    return 0.0 if amount < 0.0 and field != BONDS else amount


@leaf
def _choose(now: Floats, pieces: Floats, found: Pieces, cash: Floats) -> None:
    """Write the choices in money, at `cash` in the solver's units."""
    for member in range(len(cash)):
        piece, amount, unit = found[member], cash[member], now[_UNIT, member]
        eaten, cost = _along(pieces, piece, CONSUMPTION, amount) * unit, pieces[piece, COST]
        stocks, bonds = _along(pieces, piece, STOCKS, amount), _along(pieces, piece, BONDS, amount)
        most = now[_CASH, member] if bonds >= 0.0 else np.inf  # which rounding could exceed
        now[_CONSUMPTION, member], now[_COST, member] = most if eaten > most else eaten, cost * unit
        now[_STOCKS, member], now[_BONDS, member] = stocks * unit, bonds * unit


@leaf
def _put_shares(now: Floats, count: int) -> None:
    for member in range(count):
        stocks, bonds = now[_STOCKS, member], now[_BONDS, member]
        now[_SHARE, member] = now[_DESIRED, member] = _share(stocks, bonds)


@leaf
def _desire(now: Floats, pieces: Floats, found: Pieces, left: Floats) -> None:
    """Give those without stocks the share that they would choose with the cash `left` by paying.

    It is minus infinity for those who hold stocks already, or cannot pay.
    """
    for member in range(len(left)):
        piece, amount = found[member], left[member]
        wish = _share(_along(pieces, piece, STOCKS, amount), _along(pieces, piece, BONDS, amount))
        now[_DESIRED, member] = wish if amount > -np.inf else now[_SHARE, member]


@routine
def _share(stocks: float, bonds: float) -> float:
    share = stocks / (stocks + (bonds if bonds > 0.0 else 0.0))
    return share if stocks > 0.0 else 0.0


@leaf
def _write_amounts(story: Floats, cohort: Roster, panel: Columns) -> bool:
    """Copy a cohort into the panel, a column at a time. Return whether it is finite."""
    for column in range(len(panel.amounts)):
        for member, row in enumerate(cohort.rows):
            life = panel.amounts[column, row : row + cohort.lifetimes[member]]
            copy_through(life, story[:, column, member])
    for member, row in enumerate(cohort.rows):
        participates = panel.participates[row:]
        for lived in range(cohort.lifetimes[member]):
            participates[lived] = story[lived, _STOCKS, member] > 0.0
    overflows = 0
    for lived in range(len(story)):
        for member in range(len(cohort.rows)):
            is_finite = story[lived, _CASH, member] < np.inf
            overflows += (lived < cohort.lifetimes[member]) & (not is_finite)
    return overflows == 0


@leaf
def _write_counters(states: Integers, cohort: Roster, world: World, counters: Integers) -> None:
    """Write the cohort's households, ages and states."""
    for member, row in enumerate(cohort.rows):
        household, lifetime = cohort.households[member], cohort.lifetimes[member]
        households, ages = counters[0, row:], counters[1, row:]
        for lived in range(lifetime):
            households[lived], ages[lived] = household, world.first_age + lived * world.age_step
        for lived in range(lifetime if len(counters) > 2 else 0):
            counters[2, row + lived] = states[lived, member]
