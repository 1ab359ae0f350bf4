"""The choice of stocks at each level of savings, from its first-order condition.

    E[(R' − Rf)·q'^(−γ)] = 0        (Haliassos and Michaelides 1999, eqs. 55 and 56)

An array of portfolios has one column for each level of savings, and the rows named below.
"""

import numpy as np

from lifefolio.calibrations.budget import excess_return, portfolio_return, stock_payoff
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
from lifefolio.solver.problem import Period
from lifefolio.solver.splines import (
    KNOT,
    MARGINAL_CUBIC,
    MARGINAL_SLOPES,
    MARGINALS,
    VALUES,
    evaluate,
)

SHARE = 0
CERTAINTY_EQUIVALENT = 1  # m, of next period's value
LOG_MARGINAL = 2  # log E[portfolio return · q^(−γ)]
PREMIUM = 3  # the excess return weighted by marginal value: zero at an interior optimum
UNBOUNDED_SHARE = 4  # the share that Newton's method would choose if it had no bounds
_PREMIUM_SLOPE, _LOG_MARGINAL_SLOPE = 5, 6  # in the share
_ROWS = 7

# The last Newton step is this small, and is taken, so the error is about its square.
_LAST_STEP = 2e-3
_NO_PREMIUM = 1e-12
_NEWTON_STEPS, _ALL_STEPS = 6, 40
_RESTARTS = (-1.0, -0.05, 0.05, 1.0)


@routine
def portfolios_at_share(
    end_of_period_value: Floats, period: Period, grid: Floats, share: float
) -> Floats:
    """Return the portfolios that hold this share of any savings in stocks."""
    probabilities, shares = period.return_probabilities, np.empty(len(grid))
    if share == 0.0 and len(end_of_period_value) == 1:  # any one node of the return will do
        probabilities = np.empty(1)
        probabilities[0] = 1.0
    for i in range(len(grid)):
        shares[i] = share
    portfolios = _integrate_return(end_of_period_value, period, probabilities, grid, shares)
    for i in range(len(grid)):
        portfolios[SHARE, i] = share
    return portfolios


@routine
def best_portfolios(
    end_of_period_value: Floats, period: Period, grid: Floats, shares: Floats
) -> Floats:
    """Return the best portfolios. `shares` holds the first guess, and receives the answer."""
    portfolios = _find_roots(end_of_period_value, period, grid, shares)
    doubtful = _may_have_other_roots(end_of_period_value, period, grid, portfolios)
    savings, starts = np.empty(len(doubtful)), np.empty(len(doubtful))
    for offset in _RESTARTS:
        if len(doubtful) == 0:
            break
        for i, point in enumerate(doubtful):
            savings[i], starts[i] = grid[point], _within_bounds(portfolios[SHARE, point] + offset)
        rival = _find_roots(end_of_period_value, period, savings, starts)
        for i, point in enumerate(doubtful):
            is_another = abs(rival[SHARE, i] - portfolios[SHARE, point]) > 2 * _LAST_STEP
            if (
                is_another
                and rival[CERTAINTY_EQUIVALENT, i] > portfolios[CERTAINTY_EQUIVALENT, point]
            ):
                for row in range(_ROWS):
                    portfolios[row, point] = rival[row, i]
    for i in range(len(grid)):
        shares[i] = portfolios[SHARE, i]
    return portfolios


@routine
def _within_bounds(share: float) -> float:
    return 0.0 if share < 0.0 else 1.0 if share > 1.0 else share


@routine
def _find_roots(
    end_of_period_value: Floats, period: Period, savings: Floats, starts: Floats
) -> Floats:
    """Run Newton's method at all savings at once, each inside its own bracket."""
    count = len(savings)
    portfolios, unsettled = np.empty((_ROWS, count)), np.empty(count, np.int64)
    amounts, shares = np.empty(count), np.empty(count)
    lows, highs = np.empty(count), np.empty(count)
    for i in range(count):
        unsettled[i], amounts[i], shares[i] = i, savings[i], starts[i]
        lows[i], highs[i] = -1.0, 2.0  # outside the bounds, since no corner is ruled out yet
    for attempt in range(_ALL_STEPS):
        trial = _integrate_return(
            end_of_period_value,
            period,
            period.return_probabilities,
            amounts[:count],
            shares[:count],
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
            unbounded = share - premium / slope if steep else 1e3 if premium > 0.0 else -1e3
            chosen = _within_bounds(unbounded)
            strays = attempt >= _NEWTON_STEPS or not lows[point] < chosen < highs[point]
            if strays and abs(chosen - share) > _LAST_STEP:
                unbounded = chosen = (
                    _within_bounds(lows[point]) + _within_bounds(highs[point])
                ) / 2
            step = chosen - share
            (
                portfolios[SHARE, point],
                portfolios[UNBOUNDED_SHARE, point],
                portfolios[PREMIUM, point],
            ) = chosen, unbounded, premium
            portfolios[CERTAINTY_EQUIVALENT, point] = trial[CERTAINTY_EQUIVALENT, i]
            portfolios[LOG_MARGINAL, point] = (
                trial[LOG_MARGINAL, i] + step * trial[_LOG_MARGINAL_SLOPE, i]
            )
            if abs(step) > _LAST_STEP:
                unsettled[left], amounts[left], shares[left] = point, amounts[i], chosen
                left += 1
        count = left
        if count == 0:
            break
    return portfolios


@routine
def _integrate_return(
    end_of_period_value: Floats,
    period: Period,
    probabilities: Floats,
    savings: Floats,
    shares: Floats,
) -> Floats:
    """Return the rows of each pair of savings and share, over the first nodes of the return.

    Marginal utilities u = q^(−γ) are taken over their largest, so that none overflows. Below,
    `level` is E[u], `gains` is E[(R' − Rf)·u], and a `decay` has u·q'/q in place of u.
    """
    budget, gamma = period.budget, period.preferences.risk_aversion
    bond_return, nodes, count = budget.bond_return, len(probabilities), len(savings)
    outcomes, wealth = np.empty((3, nodes, count)), np.empty(count)
    times_excess, times_square = np.empty(nodes), np.empty(nodes)
    for node in range(nodes):
        excess = excess_return(budget, period.returns[node])
        for i in range(count):
            wealth[i] = savings[i] * portfolio_return(budget, shares[i], excess)
        spline = end_of_period_value[node if len(end_of_period_value) > 1 else 0]
        evaluate(spline, wealth, 1.0, outcomes, node)
        times_excess[node] = probabilities[node] * excess
        times_square[node] = probabilities[node] * excess * excess
    marginals, decays = outcomes[MARGINALS], outcomes[MARGINAL_SLOPES]
    least = column_minima(marginals)
    utilities = relative_powers(marginals, least, -gamma)
    for node in range(nodes):
        for i in range(count):
            decays[node, i] *= utilities[node, i] / marginals[node, i]
    level, gains = weighted_sums(utilities, probabilities), weighted_sums(utilities, times_excess)
    level_decay = weighted_sums(decays, times_excess)
    gains_decay = weighted_sums(decays, times_square)
    equivalents = power_mean(outcomes[VALUES], probabilities, 1.0 - gamma)
    portfolios = np.zeros((_ROWS, count))
    for i in range(count):
        total = bond_return * level[i] + shares[i] * gains[i]
        portfolios[LOG_MARGINAL, i] = log(total) - gamma * log(least[i])
    for i in range(count):
        level_slope = -gamma * savings[i] * level_decay[i]
        gains_slope = -gamma * savings[i] * gains_decay[i]
        premium = gains[i] / level[i]
        total_slope = bond_return * level_slope + gains[i] + shares[i] * gains_slope
        portfolios[CERTAINTY_EQUIVALENT, i], portfolios[PREMIUM, i] = equivalents[i], premium
        portfolios[_PREMIUM_SLOPE, i] = (gains_slope - premium * level_slope) / level[i]
        portfolios[_LOG_MARGINAL_SLOPE, i] = total_slope / (
            bond_return * level[i] + shares[i] * gains[i]
        )
    return portfolios


@routine
def _may_have_other_roots(
    end_of_period_value: Floats, period: Period, grid: Floats, portfolios: Floats
) -> Integers:
    """Return the points whose returns can reach wealth at which the value is not concave.

    A corner is safe there too if its premium is more than the non-concavity could overturn.
    """
    first, last, deepest = np.inf, 0.0, 1.0
    for spline in end_of_period_value:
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
    lowest = highest = period.budget.bond_return
    for node, stock_return in enumerate(period.returns):
        spread += period.return_probabilities[node] * abs(
            excess_return(period.budget, stock_return)
        )
        gross = stock_payoff(period.budget, stock_return)
        lowest, highest = lowest if lowest < gross else gross, highest if highest > gross else gross
    doubt = spread * (exp(period.preferences.risk_aversion * log(deepest)) - 1.0)
    for i in range(len(grid)):
        if (
            grid[i] * highest > first
            and grid[i] * lowest < last
            and abs(portfolios[PREMIUM, i]) < doubt
        ):
            doubtful[count] = i
            count += 1
    return doubtful[:count]
