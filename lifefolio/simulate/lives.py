"""The kernel that follows each household through its life."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.compiled import kernel, routine
from lifefolio.core.vector_math import bits_of, float_of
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

# The leading bits of a positive float rise with it, like a logarithm, and so index a bucket.
_SHIFT = 52 - 6  # 64 buckets for each doubling of cash
_BUCKETS = 12 * 64  # from 1/16 to 256 times permanent income
_RISE = 4  # a piece holds a field in its own column, and the field's slope this much further on


class Lookup(NamedTuple):
    """Policies laid out for queries in no order."""

    pieces: Floats  # [knot, field]: one cache line for each straight piece
    buckets: NDArray[np.uint32]  # [period, state, branch, bucket]: a knot at or below the bucket
    lowest: Integers  # [period, state]: the leading bits of the first bucket
    spans: Integers


class World(NamedTuple):
    """What all households share. An infinite horizon has one period, which repeats."""

    levels: Floats
    pay: Floats
    growth: Floats
    first_unit: float
    first_cumulative: Floats  # [state]
    cumulative: Floats  # [period, state, next state]
    bond_return: float
    per_period_cost: float
    entry_cost: float


class Columns(NamedTuple):
    """The panel under construction."""

    amounts: Floats  # [one of AMOUNTS, row]
    counters: Integers  # [household, period or state, row]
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
    lowest = np.empty(levels.shape, np.int64)
    for period in range(spans.shape[0]):
        for state in range(spans.shape[1]):
            lowest[period, state] = bits_of(levels[period, state] / 16) >> _SHIFT
            for branch in range(3):
                knot, stop = spans[period, state, branch, 0], spans[period, state, branch, 1]
                pieces[stop - 1, CASH] = np.inf  # the last piece runs on for ever
                for bucket in range(_BUCKETS):
                    edge = float_of((lowest[period, state] + bucket) << _SHIFT) if bucket else 0.0
                    while pieces[knot + 1, CASH] <= edge:
                        knot += 1
                    buckets[period, state, branch, bucket] = knot
    return Lookup(pieces, buckets, lowest, spans)


@routine
def _choose(
    pieces: Floats, buckets: NDArray[np.uint32], curve: int, lowest: int, cash: float
) -> tuple[float, float, float, float]:
    """Return consumption, stocks, bonds and the cost."""
    bucket = (bits_of(cash) >> _SHIFT) - lowest
    bucket = 0 if bucket < 0 else _BUCKETS - 1 if bucket >= _BUCKETS else bucket
    knot, one = np.uint64(buckets[np.uint64(curve * _BUCKETS + bucket)]), np.uint64(1)
    knot += np.uint64(pieces[knot + one, CASH] <= cash)  # no branch for the usual single step
    while pieces[knot + one, CASH] <= cash and cash < np.inf:
        knot += one
    step = cash - pieces[knot, CASH]
    stocks = pieces[knot, STOCKS] + step * pieces[knot, STOCKS + _RISE]
    bonds = pieces[knot, BONDS] + step * pieces[knot, BONDS + _RISE]
    return (
        pieces[knot, CONSUMPTION] + step * pieces[knot, CONSUMPTION + _RISE],
        stocks if stocks > 0.0 else 0.0,
        bonds if bonds > 0.0 else 0.0,
        pieces[knot, COST],
    )


@routine
def _share(stocks: float, bonds: float) -> float:
    return stocks / (stocks + bonds) if stocks > 0.0 else 0.0


@kernel
def live(
    lookup: Lookup,
    world: World,
    luck: Luck,
    lifetimes: Integers,
    first: int,
    row: int,
    panel: Columns,
) -> bool:
    """Write the lives of households `first` onward from `row`. Return whether all stayed finite."""
    pieces, buckets, lowest = lookup.pieces, lookup.buckets.reshape(-1), lookup.lowest
    returns, permanent, transitory, uniforms, initial_wealth = luck
    levels, pay, growth, cumulative = world.levels, world.pay, world.growth, world.cumulative
    amounts, counters, participates = panel
    last_period, states, first_cumulative = len(pay) - 1, levels.shape[1], world.first_cumulative
    has_costs, total = world.per_period_cost + world.entry_cost > 0.0, 0.0
    for member in range(len(lifetimes)):
        unit, wealth, earned, branch, state = (
            world.first_unit,
            initial_wealth[member],
            1.0,
            NEWCOMER,
            0,
        )
        while states > 1 and state < states - 1 and uniforms[member, 0] >= first_cumulative[state]:
            state += 1
        for lived in range(lifetimes[member]):
            period, at = lived if lived < last_period else last_period, np.uint64(row + lived)
            level = unit * levels[period, state]
            income = level * pay[period]
            if lived < transitory.shape[1]:
                income *= transitory[member, lived]
            cash, curves_at, base = (
                wealth + income,
                (period * states + state) * 3,
                lowest[period, state],
            )
            scaled = cash * (1.0 / unit)
            consumption, stocks, bonds, cost = _choose(
                pieces, buckets, curves_at + branch, base, scaled
            )
            desired = share = _share(stocks, bonds)
            due = world.per_period_cost + (world.entry_cost if branch == NEWCOMER else 0.0)
            if has_costs and cost == 0.0 and due > 0.0:
                left = scaled - due if scaled > due else 0.0
                _, wanted, safe, _ = _choose(pieces, buckets, curves_at + PAYING, base, left)
                desired = _share(wanted, safe)
            branch = ENTERED if cost > 0.0 else branch
            amounts[0, at], amounts[1, at], amounts[2, at] = level, income, cash
            amounts[3, at] = cash if stocks + bonds + cost == 0.0 else consumption * unit
            amounts[4, at], amounts[5, at], amounts[6, at] = (
                stocks * unit,
                bonds * unit,
                cost * unit,
            )
            amounts[7, at], amounts[8, at], amounts[9, at] = share, desired, earned
            counters[0, at], counters[1, at], participates[at] = first + member, lived, stocks > 0.0
            total += 0.0 * scaled
            if len(counters) > 2:
                counters[2, at] = state
            if lived < returns.shape[1]:
                earned = returns[member, lived]
                wealth = stocks * (unit * earned) + bonds * (unit * world.bond_return)
                unit *= growth[period] * (
                    permanent[member, lived] if lived < permanent.shape[1] else 1.0
                )
            if lived + 1 < uniforms.shape[1]:
                origin, state = state, 0
                while (
                    state < states - 1
                    and uniforms[member, lived + 1] >= cumulative[period, origin, state]
                ):
                    state += 1
        row += lifetimes[member]
    return total == 0.0
