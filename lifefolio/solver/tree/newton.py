"""A primal-dual interior-point method on the whole tree, for several starts at once."""

from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import NoSolutionError
from lifefolio.solver.tree import backward
from lifefolio.solver.tree.backward import Quadratic, Response
from lifefolio.solver.tree.branches import Tree
from lifefolio.solver.tree.plans import Plan, first_plans
from lifefolio.solver.tree.rankings import Rankings
from lifefolio.solver.tree.stages import CASH, STOCKS, SURPLUS, Stage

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


class Sweep(NamedTuple):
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
    rankings = [Rankings(stage, tree.taste.rank, len(cash)) for stage in stages]
    barrier = np.full(len(cash), _FIRST_BARRIER)
    for plan in plans:
        plan.multipliers = _FIRST_BARRIER / plan.slacks
    bend = max(tree.taste.risk_aversion, 1 - tree.taste.substitution, 1)
    is_done = np.zeros(len(cash), np.bool_)
    for count in range(most_steps):
        try:
            sweep = _sweep_back(tree, plans, rankings, barrier[:, None, None])
        except np.linalg.LinAlgError:
            break
        if is_done.all():
            return plans, sweep.values
        step = _sweep_forward(plans, rankings, sweep, barrier[:, None, None])
        size = _most([np.abs(change / amount) for amount, change in step.curved], len(cash))
        if not np.isfinite(size).all():
            break
        # A relative step d changes utility's curvature by up to exp(bend × d).
        reach = bend * size + 1e-9
        boldness = 1.5 if count < _BOLD_STEPS else 0.5
        damping = np.minimum(boldness * np.minimum(np.log1p(reach), 2) / reach, 1)
        damping[reach < 0.1] = 1
        length = np.minimum(damping, _room(step.curved, 0.8, len(cash)))
        length = np.minimum(length, _room(step.slacks, _TO_BOUNDARY, len(cash)))
        dual_length = _room(step.duals, _TO_BOUNDARY, len(cash))
        _advance(step.free + step.curved + step.slacks, length * ~is_done)
        _advance(step.duals, dual_length * ~is_done)
        length = np.minimum(length, dual_length)
        is_exact = (barrier == _LAST_BARRIER) & (sweep.missed < _LAST_BARRIER)
        is_done |= is_exact & (length == 1) & (size < _TOLERANCE)
        # The barrier waits for the plan, which would otherwise jam against a constraint.
        lower = np.maximum(barrier * np.maximum(1 - length, 0.01), 0.01 * size**2)
        lower = np.maximum(np.minimum(barrier, lower), 0.1 * sweep.missed)
        barrier = np.clip(lower, _LAST_BARRIER, _FIRST_BARRIER)
    raise NoSolutionError(
        f"The event tree did not converge from cash {cash[is_done.argmin()]:g} in at most "
        f"{most_steps} steps. Try cash further from its least, a less extreme "
        "preferences.risk_aversion or eis, or fewer numerics.nodes."
    )


def _sweep_back(tree: Tree, plans: list[Plan], rankings: list[Rankings], barrier: Floats) -> Sweep:
    taste, missed = tree.taste, np.zeros(len(barrier))
    values, responses, barriers = [], [], []
    if len(plans) > len(rankings):
        values.append(backward.linear_value(plans[-1].surplus, SURPLUS[:STOCKS]))
    for period, ranked in reversed(list(enumerate(rankings))):
        stage, plan = ranked.stage, plans[period]
        outcomes = backward.outcomes_of(stage, plan, values[-1] if values else None, taste)
        if ranked.has_kinks:
            gap = ranked.admit(outcomes.log, 1 - taste.risk_aversion, barrier)
            missed = np.maximum(missed, gap)
        future, mix = backward.certainty_equivalent(ranked, outcomes, taste.risk_aversion, barrier)
        whole, later = backward.add_consumption(future, plan, taste, period)
        if barrier.max() > _LAST_BARRIER:
            whole = backward.keep_inside(whole, stage, plan, outcomes, barrier - _LAST_BARRIER)
        # The last barrier must be small beside the future, however little that weighs.
        barriers.append(barrier - _LAST_BARRIER + _LAST_BARRIER * (later + 1e-100))
        value, holdings = backward.choose_holdings(whole, stage, plan, barriers[-1])
        values.append(value)
        responses.append((holdings, mix))
    return Sweep(values[::-1], responses[::-1], barriers[::-1], missed)


def _sweep_forward(
    plans: list[Plan], rankings: list[Rankings], sweep: Sweep, barrier: Floats
) -> Step:
    step, inherited = Step([], [], [], []), np.zeros((len(barrier), 1, 2))
    for period, ranked in enumerate(rankings):
        plan, (holdings, mix) = plans[period], sweep.responses[period]
        stage, children = ranked.stage, ranked.stage.chances.shape[1]
        change = np.concatenate([inherited, holdings.at(inherited)], axis=-1)
        onward = np.einsum("nkiv,snv->snki", stage.moves, change)
        step.free.append((plan.variables, change))
        step.curved.append((plan.surplus, change @ SURPLUS[: change.shape[-1]]))
        if stage.death > 0:
            step.curved.append((plan.estates, onward[:, :, children:, CASH]))
        if stage.names:
            eased = change @ stage.constraints.T
            aim = (sweep.barriers[period] - plan.multipliers * eased) / plan.slacks
            step.slacks.append((plan.slacks, eased))
            step.duals.append((plan.multipliers, aim - plan.multipliers))
        if mix is not None:
            aim = mix.at(change)
            eased = (barrier - aim * ranked.slacks) / np.where(ranked.used, ranked.mix, np.inf)
            step.slacks.append((ranked.slacks, eased))
            step.duals.append((ranked.mix, aim - ranked.mix))
        inherited = onward[:, :, :children][:, stage.chances > 0]
    if len(plans) > len(rankings):
        step.free.append((plans[-1].variables, inherited))
        step.curved.append((plans[-1].surplus, inherited @ SURPLUS[:STOCKS]))
    return step


def _most(arrays: list[Floats], starts: int) -> Floats:
    """Return by start the largest entry of any array, or 0."""
    flat = [np.zeros((starts, 1)), *(each.reshape(starts, -1) for each in arrays)]
    return np.asarray(np.concatenate(flat, axis=1).max(axis=1))


def _room(pairs: list[tuple[Floats, Floats]], part: float, starts: int) -> Floats:
    """Return by start the longest step, up to 1, that takes no more than `part` of any amount."""
    falls = [-change / (amount + 1e-300) for amount, change in pairs]  # unused rankings are 0
    return part / np.maximum(_most(falls, starts), part)


def _advance(pairs: list[tuple[Floats, Floats]], length: Floats) -> None:
    for amount, change in pairs:
        amount += (length * change.T).T
