"""How well the stored policies meet the Euler equations between their knots.

This takes the whole expectation at once, over the product of all nodes, from the policies as a user
reads them. It shares no interpolation or staging with the solvers.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logsumexp

from lifefolio.core.arrays import Floats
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
    errors = np.empty(chosen.shape[1])
    for group, status in ((may_buy, ENTERED), (~may_buy, branch)):
        if not group.any():
            continue
        holdings = chosen[:, group]
        gaps = _implied(problem, policies, holdings, (period, state, status), following)
        gaps = gaps / holdings[CONSUMPTION] - 1
        # An asset that is not held must not be wanted (Haliassos and Michaelides, eqs. 53, 54).
        gaps = np.where(holdings[[BONDS, STOCKS]] > 0, np.abs(gaps), np.maximum(-gaps, 0))
        errors[group] = np.maximum(gaps[0], gaps[1] * may_buy[group])
    return errors, chosen[STOCKS] + chosen[BONDS] > 0


def _implied(
    problem: Problem,
    policies: Policies,
    holdings: Floats,
    place: tuple[int, int, int],
    following: int,
) -> Floats:
    """Return the consumption that the bond's and the stock's Euler equations imply."""
    periods, taste, _, _ = problem
    period, gamma = place[0], taste.risk_aversion
    returns = periods.returns[:, None]
    wealth = holdings[STOCKS] * returns + holdings[BONDS] * periods.bond_return + TINY
    chances, values, marginals = _outcomes(problem, policies, wealth, place, following)
    weights = (chances * periods.return_chances)[..., None]
    payoffs = (np.full_like(returns, periods.bond_return), returns)
    expected = np.array([logsumexp(marginals, (0, 1), weights * payoff) for payoff in payoffs])
    if taste.recursion != 0 and abs(1 - gamma) < 1e-8:
        expected += taste.recursion * (weights * values).sum(axis=(0, 1))
    elif taste.recursion != 0:
        expected += taste.recursion / (1 - gamma) * logsumexp((1 - gamma) * values, (0, 1), weights)
    log_odds = np.log(taste.future[period] / taste.present[period])
    implied: Floats = np.exp(np.minimum((log_odds + expected) / (taste.substitution - 1), 700))
    return implied


def _outcomes(
    problem: Problem,
    policies: Policies,
    wealth: Floats,
    place: tuple[int, int, int],
    following: int,
) -> tuple[Floats, Floats, Floats]:
    """Return chances, log values and log marginal utilities by outcome, return node and point."""
    periods, taste, _, _ = problem
    period, state, status = place
    gamma, zeta, death = taste.risk_aversion, taste.substitution, taste.death[period]
    nodes, shocks = (
        periods.growth_chances[period].any(axis=0),
        periods.income_chances[following] > 0,
    )
    growth = periods.growth[period].T[nodes, None, :, None]
    chances = (
        periods.growth_chances[period].T[nodes, None]
        * periods.income_chances[following, shocks, None]
    )
    chances = (chances * np.ones(len(wealth))).reshape(-1, len(wealth))
    parts = []
    for target in np.flatnonzero(periods.transitions[period, state] * (1 - death)).tolist():
        curve = policies.curve(following, target, status)
        cash = wealth / growth + periods.incomes[following, target, shocks, None, None]
        eaten = np.log(np.interp(cash, curve[CASH], curve[CONSUMPTION]) * growth)
        value = eaten
        if taste.recursion != 0:
            value = np.log(values_at(curve.copy(), cash.ravel(), zeta).reshape(cash.shape) * growth)
        marginal = np.log(taste.present[following]) - taste.recursion * value + (zeta - 1) * eaten
        weight = (1 - death) * periods.transitions[period, state, target] * chances
        parts.append(
            (weight, value.reshape(-1, *wealth.shape), marginal.reshape(-1, *wealth.shape))
        )
    if death > 0:
        value = np.log(wealth / taste.bequest)[None]
        parts.append(
            (np.full((1, len(wealth)), death), value, -gamma * value - np.log(taste.bequest))
        )
    chances, values, marginals = (np.concatenate(part) for part in zip(*parts, strict=True))
    return chances, values, marginals
