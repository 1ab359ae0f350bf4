"""The choice of stocks at each level of savings, from its first-order condition.

A plan has one column for each level of savings, and the rows named below.
"""

from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.compiled import routine
from lifefolio.core.kernels.vector_math import (
    column_minima,
    exp,
    log,
    power_mean,
    relative_powers,
    weighted_sums,
)
from lifefolio.solver.splines import KNOT, MARGINAL_CUBIC, look_up

SHARE = 0
CONTINUATION = 1  # m, the certainty equivalent of next period's value
LOG_MARGINAL = 2  # log E[portfolio return · q^(−γ)]
PREMIUM = 3  # the excess return weighted by marginal value: zero at an interior optimum
WISH = 4  # the share that Newton's method would choose if it had no bounds
_PREMIUM_SLOPE, _LOG_MARGINAL_SLOPE = 5, 6  # in the share
_ROWS = 7

# The last Newton step is this small, and is taken, so the error is about its square.
_LAST_STEP = 2e-3
_NO_PREMIUM = 1e-12
_NEWTON_STEPS, _ALL_STEPS = 6, 40
_RESTARTS = (-1.0, -0.05, 0.05, 1.0)


class Market(NamedTuple):
    """The returns on offer in one state."""

    returns: Floats
    chances: Floats
    bond_return: float


@routine
def hold_share(
    prospects: Floats, market: Market, grid: Floats, share: float, gamma: float
) -> Floats:
    """Return the plan that holds this share of any savings in stocks."""
    excess, chances, shares = _excess_returns(market), market.chances, np.empty(len(grid))
    if share == 0.0 and len(prospects) == 1:  # the return does not matter, so one node will do
        excess, chances = excess[:1], np.empty(1)
        chances[0] = 1.0
    for i in range(len(grid)):
        shares[i] = share
    plan = _appraise(prospects, market.bond_return, excess, chances, grid, shares, gamma)
    for i in range(len(grid)):
        plan[SHARE, i] = share
    return plan


@routine
def _excess_returns(market: Market) -> Floats:
    excess = np.empty(len(market.returns))
    for node in range(len(excess)):
        excess[node] = market.returns[node] - market.bond_return
    return excess


@routine
def choose_stocks(
    prospects: Floats, market: Market, grid: Floats, shares: Floats, gamma: float
) -> Floats:
    """Return the best plan. `shares` holds the first guess, and is overwritten with the answer."""
    excess = _excess_returns(market)
    bond_return, chances = market.bond_return, market.chances
    plan = _find_roots(prospects, bond_return, excess, chances, grid, shares, gamma)
    doubtful = _may_have_other_roots(prospects, market, grid, plan, gamma)
    savings, starts = np.empty(len(doubtful)), np.empty(len(doubtful))
    for offset in _RESTARTS:
        if len(doubtful) == 0:
            break
        for i, point in enumerate(doubtful):
            savings[i], starts[i] = grid[point], _within_bounds(plan[SHARE, point] + offset)
        rival = _find_roots(prospects, bond_return, excess, chances, savings, starts, gamma)
        for i, point in enumerate(doubtful):
            is_another = abs(rival[SHARE, i] - plan[SHARE, point]) > 2 * _LAST_STEP
            if is_another and rival[CONTINUATION, i] > plan[CONTINUATION, point]:
                for row in range(_ROWS):
                    plan[row, point] = rival[row, i]
    for i in range(len(grid)):
        shares[i] = plan[SHARE, i]
    return plan


@routine
def _within_bounds(share: float) -> float:
    return 0.0 if share < 0.0 else 1.0 if share > 1.0 else share


@routine
def _find_roots(
    prospects: Floats,
    bond_return: float,
    excess: Floats,
    chances: Floats,
    savings: Floats,
    starts: Floats,
    gamma: float,
) -> Floats:
    """Run Newton's method at all savings at once, each inside its own bracket."""
    count = len(savings)
    plan, unsettled = np.empty((_ROWS, count)), np.empty(count, np.int64)
    amounts, shares = np.empty(count), np.empty(count)
    lows, highs = np.empty(count), np.empty(count)
    for i in range(count):
        unsettled[i], amounts[i], shares[i] = i, savings[i], starts[i]
        lows[i], highs[i] = -1.0, 2.0  # outside the bounds, since no corner is ruled out yet
    for attempt in range(_ALL_STEPS):
        trial = _appraise(
            prospects, bond_return, excess, chances, amounts[:count], shares[:count], gamma
        )
        left = 0
        for i in range(count):
            point, share = unsettled[i], shares[i]
            premium, slope = trial[PREMIUM, i] - _NO_PREMIUM, trial[_PREMIUM_SLOPE, i]
            if premium > 0.0:
                lows[point] = share
            else:
                highs[point] = share
            steep = slope < -1e-3 * abs(premium)
            wish = share - premium / slope if steep else 1e3 if premium > 0.0 else -1e3
            chosen = _within_bounds(wish)
            strays = attempt >= _NEWTON_STEPS or not lows[point] < chosen < highs[point]
            if strays and abs(chosen - share) > _LAST_STEP:
                wish = chosen = (_within_bounds(lows[point]) + _within_bounds(highs[point])) / 2
            step = chosen - share
            plan[SHARE, point], plan[WISH, point], plan[PREMIUM, point] = chosen, wish, premium
            plan[CONTINUATION, point] = trial[CONTINUATION, i]
            plan[LOG_MARGINAL, point] = (
                trial[LOG_MARGINAL, i] + step * trial[_LOG_MARGINAL_SLOPE, i]
            )
            if abs(step) > _LAST_STEP:
                unsettled[left], amounts[left], shares[left] = point, amounts[i], chosen
                left += 1
        count = left
        if count == 0:
            break
    return plan


@routine
def _appraise(
    prospects: Floats,
    bond_return: float,
    excess: Floats,
    chances: Floats,
    savings: Floats,
    shares: Floats,
    gamma: float,
) -> Floats:
    """Integrate over the return (Haliassos and Michaelides 1999, eqs. 55 and 56)."""
    nodes, count = len(excess), len(savings)
    found, wealth = np.empty((3, nodes, count)), np.empty(count)
    times_excess, times_square = np.empty(nodes), np.empty(nodes)
    for node in range(nodes):
        gain = excess[node]
        for i in range(count):
            wealth[i] = savings[i] * (bond_return + shares[i] * gain)
        look_up(prospects[node if len(prospects) > 1 else 0], wealth, 1.0, found, node)
        times_excess[node], times_square[node] = chances[node] * gain, chances[node] * gain * gain
    marginals, decays = found[1], found[2]
    least = column_minima(marginals)
    utilities = relative_powers(marginals, least, -gamma)
    for node in range(nodes):
        for i in range(count):
            decays[node, i] *= utilities[node, i] / marginals[node, i]
    level, gains = weighted_sums(utilities, chances), weighted_sums(utilities, times_excess)
    level_decay, gains_decay = (
        weighted_sums(decays, times_excess),
        weighted_sums(decays, times_square),
    )
    continuation = power_mean(found[0], chances, 1.0 - gamma)
    plan = np.zeros((_ROWS, count))
    for i in range(count):
        total = bond_return * level[i] + shares[i] * gains[i]
        plan[LOG_MARGINAL, i] = log(total) - gamma * log(least[i])
    for i in range(count):
        level_slope = -gamma * savings[i] * level_decay[i]
        gains_slope = -gamma * savings[i] * gains_decay[i]
        premium = gains[i] / level[i]
        total_slope = bond_return * level_slope + gains[i] + shares[i] * gains_slope
        plan[CONTINUATION, i], plan[PREMIUM, i] = continuation[i], premium
        plan[_PREMIUM_SLOPE, i] = (gains_slope - premium * level_slope) / level[i]
        plan[_LOG_MARGINAL_SLOPE, i] = total_slope / (bond_return * level[i] + shares[i] * gains[i])
    return plan


@routine
def _may_have_other_roots(
    prospects: Floats, market: Market, grid: Floats, plan: Floats, gamma: float
) -> Integers:
    """Return the points whose returns can reach wealth at which the prospects are not concave.

    A corner is safe there too if its premium is more than the non-concavity could overturn.
    """
    first, last, deepest = np.inf, 0.0, 1.0
    for spline in prospects:
        peak = 0.0
        for i in range(len(spline)):
            marginal = spline[i, MARGINAL_CUBIC]
            if marginal >= peak:
                peak = marginal
            else:
                first = first if first < spline[i - 1, KNOT] else spline[i - 1, KNOT]
                last = last if last > spline[i, KNOT] else spline[i, KNOT]
                deepest = deepest if deepest > peak / marginal else peak / marginal
    doubtful, count, spread = np.empty(len(grid), np.int64), 0, 0.0
    lowest = highest = market.bond_return
    for node, gross in enumerate(market.returns):
        spread += market.chances[node] * abs(gross - market.bond_return)
        lowest, highest = lowest if lowest < gross else gross, highest if highest > gross else gross
    doubt = spread * (exp(gamma * log(deepest)) - 1.0)
    for i in range(len(grid)):
        if grid[i] * highest > first and grid[i] * lowest < last and abs(plan[PREMIUM, i]) < doubt:
            doubtful[count] = i
            count += 1
    return doubtful[:count]
