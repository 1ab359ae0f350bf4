"""Consumption by the endogenous grid method (Carroll 2006), given a portfolio for each savings."""

import math
from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.preferences import Preferences
from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import flag, integer, leaf, routine
from lifefolio.core.kernels.vector_math import exp, log
from lifefolio.solver.curves import (
    BONDS,
    CASH,
    CONSUMPTION,
    FIELDS,
    MOST_LOW_KNOTS,
    STOCKS,
    copy_knots,
    cut,
    from_the_origin,
    put_knot,
    put_low_knots,
    put_values,
    upper_envelope,
)
from lifefolio.solver.euler.portfolio import (
    CERTAINTY_EQUIVALENT,
    LOG_MARGINAL,
    SHARE,
    UNBOUNDED_SHARE,
    best_portfolios,
    portfolios_at_share,
)
from lifefolio.solver.problem import ABSTAIN, FREE, Period
from lifefolio.solver.splines import NEXT_TO_NOTHING


class _Kink(NamedTuple):
    """The cash between two points at which the share meets a bound, which gets a knot."""

    is_found: bool
    cash: float
    emptied: int  # the field that is zero there
    filled: int


@routine
def euler_policy(
    end_of_period_value: Floats,
    grid: Floats,
    period: Period,
    share: float,
    guesses: Floats,
    least_cash: float,
) -> Floats:
    """Return the best policy at this share, or at a FREE one, from `guesses` of it by savings.

    The policy covers all cash from zero, and is exact in shape down to `least_cash`.
    """
    preferences, zeta = period.preferences, period.preferences.substitution
    if share == FREE:
        portfolios = best_portfolios(end_of_period_value, period, grid, guesses)
    else:
        held = 0.0 if share == ABSTAIN else share
        portfolios = portfolios_at_share(end_of_period_value, period, grid, held)
    if share == ABSTAIN:
        return _save_nothing(portfolios[CERTAINTY_EQUIVALENT, 0], grid, preferences)
    points = _endogenous_points(portfolios, grid, preferences)
    # Those who could be left with nothing always save, and then the first point is the origin.
    unbounded = -preferences.risk_aversion * math.log(NEXT_TO_NOTHING)
    first = 1 if portfolios[LOG_MARGINAL, 0] > unbounded else 0
    curve = np.empty((FIELDS, MOST_LOW_KNOTS + 3 * len(grid)))
    used = put_low_knots(curve, points, first, least_cash, grid, zeta)
    start = first
    for i in range(1, len(grid) - 1):
        kink = _kink_after(i, points, portfolios[UNBOUNDED_SHARE], grid)
        if kink.is_found:
            used = copy_knots(curve, used, points, start, i + 1)
            put_knot(curve, used, points, i, kink.cash, zeta)
            curve[kink.filled, used] += curve[kink.emptied, used]
            curve[kink.emptied, used] = 0.0
            used, start = used + 1, i + 1
    used = copy_knots(curve, used, points, start, len(grid))
    return _without_folds(cut(curve, integer(0), used), zeta)


@routine
def _save_nothing(certainty_equivalent: float, grid: Floats, preferences: Preferences) -> Floats:
    """Return the policy of a household that consumes all its cash, and still has a future."""
    points, later = np.zeros((FIELDS, len(grid) - 1)), np.empty(len(grid) - 1)
    for i in range(len(later)):
        points[CASH, i] = points[CONSUMPTION, i] = grid[i + 1]
        later[i] = certainty_equivalent
    put_values(points, later, preferences)
    return from_the_origin(points, grid[1], grid, preferences.substitution)


@routine
def _endogenous_points(portfolios: Floats, grid: Floats, preferences: Preferences) -> Floats:
    """Invert the Euler equation w·c^(ζ−1) = (1 − w)·m^(ζ−α)·E[R·q^(−γ)] at each savings."""
    points = np.zeros((FIELDS, len(grid)))
    consumption, log_marginal = points[CONSUMPTION], portfolios[LOG_MARGINAL]
    certainty_equivalents = portfolios[CERTAINTY_EQUIVALENT]
    log_odds = math.log(preferences.continuation_weight / preferences.consumption_weight)
    eis, log_recursion = 1 / (1 - preferences.substitution), consumption  # which it overwrites
    if preferences.recursion != 0.0:
        for i in range(len(grid)):
            log_recursion[i] = preferences.recursion * log(certainty_equivalents[i])
    for i in range(len(grid)):
        consumption[i] = exp(-eis * (log_odds + log_recursion[i] + log_marginal[i]))
    for i in range(len(grid)):
        points[CASH, i] = consumption[i] + grid[i]
        points[STOCKS, i] = portfolios[SHARE, i] * grid[i]
        points[BONDS, i] = (1.0 - portfolios[SHARE, i]) * grid[i]
    put_values(points, certainty_equivalents, preferences)
    return points


@leaf
def _kink_after(i: int, points: Floats, shares: Floats, grid: Floats) -> _Kink:
    """Return where the unbounded `shares` cross 0 or 1 between point `i` and the next."""
    if (shares[i] > 1.0) != (shares[i + 1] > 1.0):
        bound, emptied, filled = 1.0, integer(BONDS), integer(STOCKS)
    elif (shares[i] > 0.0) != (shares[i + 1] > 0.0):
        bound, emptied, filled = 0.0, integer(STOCKS), integer(BONDS)
    else:
        return _Kink(flag(False), 0.0, integer(0), integer(0))
    left, right = (shares[i] - bound) * grid[i], (shares[i + 1] - bound) * grid[i + 1]
    part, width = left / (left - right), points[CASH, i + 1] - points[CASH, i]
    crosses_both = abs(points[emptied, i] + points[emptied, i + 1]) >= grid[i]
    is_found = width > 0.0 and 0.01 < part < 0.99 and not crosses_both
    return _Kink(is_found, points[CASH, i] + part * width, emptied, filled)


@routine
def _without_folds(curve: Floats, zeta: float) -> Floats:
    """Return the upper envelope of endogenous points whose cash may double back.

    Where the value is not concave, several savings meet the Euler equation at one cash. Each run of
    rising cash is a family of local maxima; the falling runs between them are minima.
    """
    count = curve.shape[1]
    envelope, start = curve, integer(0)
    for stop in range(1, count + 1):
        if stop == count or curve[CASH, stop] < curve[CASH, stop - 1]:
            if start == 0:
                envelope = curve if stop == count else cut(curve, start, stop)
            elif stop - start > 1:
                envelope = upper_envelope(envelope, cut(curve, start, stop), flag(True), zeta)
            start = stop
    return envelope
