"""A primal-dual interior-point method on the whole tree, for several starts at once."""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.budget import bond_payoff
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, NoSolutionError
from lifefolio.solver.tree import backward
from lifefolio.solver.tree.backward import Quadratic, Rankings, Response
from lifefolio.solver.tree.nodes import CASH, STOCKS, SURPLUS, Plan, Stage, Tree

MOST_STEPS = 1000
_FIRST_BARRIER, _LAST_BARRIER = 1e-2, 1e-12  # as a part of each node's own value
_TOLERANCE = 1e-8  # on the relative step in any node's surplus or bequest
_TO_BOUNDARY = 0.995
_BOLD_STEPS = 60  # longer steps are quicker, but can cycle


class Step(NamedTuple):
    """Pairs of an array and its Newton step."""

    free: list[tuple[Floats, Floats]]
    curved: list[tuple[Floats, Floats]]  # the arguments of utility
    slacks: list[tuple[Floats, Floats]]
    duals: list[tuple[Floats, Floats]]


class BackwardPass(NamedTuple):
    """What the backward pass finds, by level."""

    values: list[Quadratic]
    responses: list[tuple[Response, Response | None]]  # of the holdings and of the rankings' mix
    barriers: list[Floats]  # on each node's constraints
    missed: Floats  # by start: the most by which a new ranking lowered a log value


def optimise(
    tree: Tree, stages: list[Stage], cash: Floats, most_steps: int
) -> tuple[list[Plan], list[Quadratic]]:
    """Return each level's best plan and its value."""
    plans = first_plans(tree, stages, cash)
    rankings = [Rankings(stage, stage.preferences.rank_weighting, len(cash)) for stage in stages]
    barrier = np.full(len(cash), _FIRST_BARRIER)
    for plan in plans:
        plan.multipliers = _FIRST_BARRIER / plan.slacks
    preferences = tree.levels[0].preferences
    bend = max(preferences.risk_aversion, 1 - preferences.substitution, 1)
    is_done = np.zeros(len(cash), np.bool_)
    for count in range(most_steps):
        try:
            found = _pass_backward(plans, rankings, barrier[:, None, None])
        except np.linalg.LinAlgError:
            break
        if is_done.all():
            return plans, found.values
        step = _pass_forward(plans, rankings, found, barrier[:, None, None])
        size = _largest([np.abs(change / amount) for amount, change in step.curved], len(cash))
        if not np.isfinite(size).all():
            break
        # A relative step d changes utility's curvature by up to exp(bend × d).
        reach = bend * size + 1e-9
        boldness = 1.5 if count < _BOLD_STEPS else 0.5
        damping = np.minimum(boldness * np.minimum(np.log1p(reach), 2) / reach, 1)
        damping[reach < 0.1] = 1
        length = np.minimum(damping, _longest_step(step.curved, 0.8, len(cash)))
        length = np.minimum(length, _longest_step(step.slacks, _TO_BOUNDARY, len(cash)))
        dual_length = _longest_step(step.duals, _TO_BOUNDARY, len(cash))
        _advance(step.free + step.curved + step.slacks, length * ~is_done)
        _advance(step.duals, dual_length * ~is_done)
        length = np.minimum(length, dual_length)
        is_exact = (barrier == _LAST_BARRIER) & (found.missed < _LAST_BARRIER)
        is_done |= is_exact & (length == 1) & (size < _TOLERANCE)
        # The barrier waits for the plan, which would otherwise jam against a constraint.
        lower = np.maximum(barrier * np.maximum(1 - length, 0.01), 0.01 * size**2)
        lower = np.maximum(np.minimum(barrier, lower), 0.1 * found.missed)
        barrier = np.clip(lower, _LAST_BARRIER, _FIRST_BARRIER)
    raise NoSolutionError(
        f"The event tree did not converge from cash {cash[is_done.argmin()]:g} in at most "
        f"{most_steps} steps. Try cash further from its least, a less extreme "
        "preferences.risk_aversion or eis, or fewer numerics.nodes."
    )


def _pass_backward(plans: list[Plan], rankings: list[Rankings], barrier: Floats) -> BackwardPass:
    missed = np.zeros(len(barrier))
    values, responses, barriers = [], [], []
    if len(plans) > len(rankings):
        flow = plans[-1].surplus
        values.append(backward.linear_value(flow, SURPLUS[:STOCKS], flow))
    for period, ranked in reversed(list(enumerate(rankings))):
        stage, plan = ranked.stage, plans[period]
        gamma = stage.preferences.risk_aversion
        outcomes = backward.outcomes_of(stage, plan, values[-1] if values else None)
        if ranked.has_kinks:
            gap = ranked.admit(outcomes.log, 1 - gamma, barrier)
            missed = np.maximum(missed, gap)
        future, mix = backward.certainty_equivalent(ranked, outcomes, gamma, barrier)
        whole, later = backward.add_consumption(future, plan, stage.preferences)
        if barrier.max() > _LAST_BARRIER:
            whole = backward.keep_inside(whole, stage, plan, outcomes, barrier - _LAST_BARRIER)
        # The last barrier must be small beside the future, however little that weighs.
        barriers.append(barrier - _LAST_BARRIER + _LAST_BARRIER * (later + 1e-100))
        value, holdings = backward.choose_holdings(whole, stage, plan, barriers[-1])
        values.append(value)
        responses.append((holdings, mix))
    return BackwardPass(values[::-1], responses[::-1], barriers[::-1], missed)


def _pass_forward(
    plans: list[Plan], rankings: list[Rankings], found: BackwardPass, barrier: Floats
) -> Step:
    step, inherited = Step([], [], [], []), np.zeros((len(barrier), 1, 2))
    for period, ranked in enumerate(rankings):
        plan, (holdings, mix) = plans[period], found.responses[period]
        stage, children = ranked.stage, ranked.stage.probabilities.shape[1]
        change = np.concatenate([inherited, holdings.at(inherited)], axis=-1)
        onward = np.einsum("nkiv,snv->snki", stage.jacobian, change)
        step.free.append((plan.variables, change))
        step.curved.append((plan.surplus, change @ SURPLUS[: change.shape[-1]]))
        if stage.death > 0:
            step.curved.append((plan.bequests, onward[:, :, children:, CASH]))
        if stage.names:
            eased = change @ stage.constraints.T
            aim = (found.barriers[period] - plan.multipliers * eased) / plan.slacks
            step.slacks.append((plan.slacks, eased))
            step.duals.append((plan.multipliers, aim - plan.multipliers))
        if mix is not None:
            aim = mix.at(change)
            eased = (barrier - aim * ranked.slacks) / np.where(ranked.used, ranked.mix, np.inf)
            step.slacks.append((ranked.slacks, eased))
            step.duals.append((ranked.mix, aim - ranked.mix))
        inherited = onward[:, :, :children][:, stage.probabilities > 0]
    if len(plans) > len(rankings):
        step.free.append((plans[-1].variables, inherited))
        step.curved.append((plans[-1].surplus, inherited @ SURPLUS[:STOCKS]))
    return step


def _largest(arrays: list[Floats], starts: int) -> Floats:
    """Return by start the largest entry of any array, or 0."""
    flat = [np.zeros((starts, 1)), *(each.reshape(starts, -1) for each in arrays)]
    return np.asarray(np.concatenate(flat, axis=1).max(axis=1))


def _longest_step(pairs: list[tuple[Floats, Floats]], part: float, starts: int) -> Floats:
    """Return by start the longest step, up to 1, that takes no more than `part` of any amount."""
    falls = [-change / (amount + 1e-300) for amount, change in pairs]  # unused rankings are 0
    return part / np.maximum(_largest(falls, starts), part)


def _advance(pairs: list[tuple[Floats, Floats]], length: Floats) -> None:
    for amount, change in pairs:
        amount += (length * change.T).T


def first_plans(tree: Tree, stages: list[Stage], cash: Floats) -> list[Plan]:
    """Consume a part of the cash above the natural limit at each node, and save the rest."""
    habit, rate = tree.habit, min(level.budget.bond_return for level in tree.levels)
    decay = habit.persistence + habit.strength
    least_habits = habit.initial * decay ** np.arange(len(tree.levels))
    least_cash = _least_cash(tree, stages, least_habits)
    if cash.min() <= least_cash[0][0]:
        raise InputError(
            f"cash holds {cash.min():g}, but must be above {least_cash[0][0] + 0.0:g} here: "
            "with less, the household could not consume, pay for its habit and repay its debts."
        )
    # What a unit more of habit can cost, from each age on.
    costs = np.append(np.cumsum((decay / rate) ** np.arange(len(least_cash)))[::-1], 0)
    held, habits = cash[:, None], np.full((len(cash), 1), habit.initial)
    plans = []
    for period, level in enumerate(tree.levels):
        needs, empty = habits + level.external_habit, np.zeros((*held.shape, 0))
        if period == len(stages):
            plans.append(Plan(np.stack([held, needs], axis=-1), held - needs, empty, empty, empty))
            break
        stage = stages[period]
        propensity = min(max(level.preferences.consumption_weight, 0.01), 0.9)
        spare = held - least_cash[period] - costs[period] * (habits - least_habits[period])
        surplus = propensity * spare / (1 + habit.strength * costs[period + 1] / rate)
        stocks = 0.2 * (1 - propensity) * spare
        savings = held - needs - surplus
        holdings = [stocks, savings]
        if tree.has_loans:
            both = stocks * level.budget.bond_return / level.budget.loan_return
            holdings.append(np.maximum(stocks - savings, 0) + both)
        variables = np.stack([held, needs, *holdings], axis=-1)
        wealth = (stage.jacobian[:, :, CASH] @ variables[..., None])[..., 0]
        slacks = variables @ stage.constraints.T + stage.allowances
        plans.append(
            Plan(variables, surplus, wealth[..., stage.probabilities.shape[1] :], slacks, empty)
        )
        if period + 1 < len(tree.levels):
            following = tree.levels[period + 1]
            held = (
                wealth[..., : stage.probabilities.shape[1]][:, stage.probabilities > 0]
                + following.net_income
            )
            habits = (habit.persistence * habits + habit.strength * (needs + surplus))[
                :, following.arrival.parent
            ]
    return plans


def _least_cash(tree: Tree, stages: list[Stage], habits: Floats) -> list[Floats]:
    """Return by node the cash with which bonds alone pay for the habit and every debt."""
    least_cash: list[Floats] = []
    for period, level in reversed(list(enumerate(tree.levels))):
        savings = np.zeros(level.size)
        if least_cash:
            stage = stages[period]
            wealth = (least_cash[-1] - tree.levels[period + 1].net_income)[stage.children].max(
                axis=1
            )
            if stage.death > 0:
                wealth = np.maximum(wealth, 0)  # nobody bequeaths a debt
            savings = wealth / bond_payoff(level.budget, wealth)
            if not tree.short_sales:
                savings = np.maximum(savings, -level.credit)
        least_cash.append(habits[period] + level.external_habit + savings)
    return least_cash[::-1]
