"""How well the stored policies meet the Euler equations between their knots.

This takes the whole expectation at once, over the product of all nodes, from the policies as a user
reads them. It shares no interpolation or staging with the solvers.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logsumexp

from lifefolio.core.arrays import Flags, Floats
from lifefolio.core.errors import InputError
from lifefolio.solver.curves import BONDS, CASH, CONSUMPTION, COST, STOCKS, values_at
from lifefolio.solver.policies import ENTERED, NEWCOMER, Policies, interpolate
from lifefolio.solver.problem import Problem
from lifefolio.solver.splines import TINY

_POINTS = 60  # for each curve
_EXACT = 1e-16


def euler_errors(
    problem: Problem, policies: Policies, top: float, ages: NDArray[Any]
) -> pd.DataFrame:
    """Return the errors by age, at cash up to `top`."""
    if problem.taste.rank != 1:
        raise InputError(
            "preferences.rank_weighting puts kinks into utility, at which no Euler equation holds. "
            "Use lf.check, which compares grids."
        )
    periods, states = policies.spans.shape[:2]
    branches = (ENTERED, NEWCOMER) if problem.periods.entry_cost > 0 else (ENTERED,)
    rows = {}
    for period in np.flatnonzero(problem.taste.future > 0).tolist():
        following = min(period + 1, periods - 1)
        parts = [
            _errors(problem, policies, (period, state, branch), following, top)
            for state in range(states)
            for branch in branches
        ]
        errors, saves = (np.concatenate(part) for part in zip(*parts, strict=True))
        if saves.any():
            logs = np.log10(np.maximum(errors[saves], _EXACT))
            rows[ages[period]] = (logs.mean(), logs.max(), len(logs), errors[~saves].max(initial=0))
    columns = ["mean", "max", "points", "violation"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("age")


def _errors(
    problem: Problem, policies: Policies, place: tuple[int, int, int], following: int, top: float
) -> tuple[Floats, Floats]:
    """Return the relative error in consumption at each point, and whether the point saves."""
    period, state, branch = place
    curve = policies.curve(*place)
    middles = ((curve[CASH, 1:] + curve[CASH, :-1]) / 2)[np.diff(curve[CASH]) > 0]
    middles = middles[middles <= max(top, middles[0])]
    chosen = interpolate(curve, middles[:: -(-len(middles) // _POINTS)])
    fee = problem.periods.per_period_cost + (
        problem.periods.entry_cost if branch == NEWCOMER else 0
    )
    may_buy = (chosen[COST] > 0) | (fee == 0)
    periods, stocks, bonds = problem.periods, chosen[STOCKS], chosen[BONDS]
    limit = periods.credit[period, state] + periods.collateral * stocks
    is_slack = bonds + limit > 1e-9 * limit
    errors = np.empty(chosen.shape[1])
    for group, status in ((may_buy, ENTERED), (~may_buy, branch)):
        if group.any():
            holdings, slack = chosen[:, group], is_slack[group]
            gaps = _gaps(problem, policies, holdings, slack, (period, state, status), following)
            # A held asset must meet its equation. Any other must not be wanted (eqs. 53, 54).
            may_sell = (holdings[STOCKS] > 0) & (slack | (periods.collateral < 1))
            wishes = (-gaps[0], gaps[1] * slack, -gaps[2] * may_buy[group], gaps[2] * may_sell)
            errors[group] = np.maximum(np.max(wishes, axis=0), 0)
    return errors, (stocks > 0) | is_slack


def _gaps(
    problem: Problem,
    policies: Policies,
    holdings: Floats,
    slack: Flags,
    place: tuple[int, int, int],
    following: int,
) -> Floats:
    """Return implied over actual consumption less one, for more bonds, fewer bonds, and stocks."""
    periods, taste, (period, state, _) = problem.periods, problem.taste, place
    gamma, returns, bonds = taste.risk_aversion, periods.returns[state, :, None], holdings[BONDS]
    up, down = (
        np.where(lends, periods.bond_return, periods.loan_return)
        for lends in (bonds >= 0, bonds > 0)
    )
    wealth = holdings[STOCKS] * returns + bonds * up
    # At the credit limit, a unit of savings in stocks carries a loan with it.
    lever = np.where(slack | (periods.collateral == 1), 0, periods.collateral)
    levered = (returns - lever * periods.loan_return) / (1 - lever)
    chances, values, marginals = _outcomes(problem, policies, wealth, place, following)
    weights, peak = (chances * periods.return_chances)[..., None], marginals.max(axis=(0, 1))
    by_return = (weights * np.exp(marginals - peak)).sum(axis=0)
    sums = np.array([(by_return * payoff).sum(axis=0) for payoff in (up, down, levered)])
    expected = peak + np.log(np.maximum(sums, 1e-300))
    if taste.recursion != 0 and abs(1 - gamma) < 1e-8:
        expected += taste.recursion * (weights * values).sum(axis=(0, 1))
    elif taste.recursion != 0:
        expected += taste.recursion / (1 - gamma) * logsumexp((1 - gamma) * values, (0, 1), weights)
    log_odds = np.log(taste.future[period] / taste.present[period])
    surplus = np.exp(np.minimum((log_odds + expected) / (taste.substitution - 1), 300))
    return np.asarray((surplus + taste.habit) / holdings[CONSUMPTION] - 1)


def _outcomes(
    problem: Problem,
    policies: Policies,
    wealth: Floats,
    place: tuple[int, int, int],
    following: int,
) -> tuple[Floats, Floats, Floats]:
    """Return chances, log values and log marginal utilities by outcome, return node and point."""
    periods, taste, (period, state, status) = problem.periods, problem.taste, place
    gamma, zeta, death = taste.risk_aversion, taste.substitution, taste.death[period]
    nodes = periods.growth_chances[period].any(axis=0)
    shocks = periods.income_chances[following].any(axis=0)
    growth = periods.growth[period].T[nodes, None, :, None]
    chances = (
        periods.growth_chances[period].T[nodes, None] * periods.income_chances[following].T[shocks]
    )
    chances = (chances * np.ones(len(wealth))).reshape(-1, len(wealth))
    moves, parts = periods.transitions[period, :, state] * (1 - death), []
    for target in np.flatnonzero(moves.any(axis=0)).tolist():
        curve = policies.curve(following, target, status).copy()
        curve[CONSUMPTION] -= taste.habit
        cash = wealth / growth + periods.incomes[following, target].T[shocks, :, None]
        cash = np.maximum(cash, curve[CASH, 0])
        value = eaten = np.log(np.interp(cash, curve[CASH], curve[CONSUMPTION]) * growth + TINY)
        if taste.recursion != 0:
            value = np.log(values_at(curve, cash.ravel(), zeta).reshape(cash.shape) * growth + TINY)
        marginal = np.log(taste.present[following]) - taste.recursion * value + (zeta - 1) * eaten
        shape = (-1, *wealth.shape)
        parts.append((moves[:, target] * chances, value.reshape(shape), marginal.reshape(shape)))
    if death > 0:
        value = np.log(np.maximum(wealth, TINY) / taste.bequest)[None]
        marginal = -gamma * value - np.log(taste.bequest)
        parts.append((np.full((1, len(wealth)), death), value, marginal))
    chances, values, marginals = (np.concatenate(part) for part in zip(*parts, strict=True))
    return chances, values, marginals
