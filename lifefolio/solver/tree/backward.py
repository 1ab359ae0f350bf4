"""The Newton system of the whole tree, factorised from the leaves to the root.

Each node hands its parent a quadratic model of its own value in its cash and habit. Derivatives are
divided by that value, so a rare node is solved as accurately as a likely one. Arrays run by
starting cash and node.
"""

from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.solver.taste import Taste
from lifefolio.solver.tree.plans import Plan
from lifefolio.solver.tree.rankings import Rankings, log_mean
from lifefolio.solver.tree.stages import STOCKS, SURPLUS, Stage

_RIDGE = 1e-11  # changes the steps, not the point at which they end


class Quadratic(NamedTuple):
    """The log of a value, and the value's first and second derivatives over itself."""

    log: Floats
    slope: Floats
    curvature: Floats


class Response(NamedTuple):
    """A Newton step, as a linear function of the step in what it depends on."""

    constant: Floats
    slope: Floats

    def at(self, step: Floats) -> Floats:
        """Return the step that goes with `step`."""
        return np.asarray(self.constant + (self.slope @ step[..., None])[..., 0])


def linear_value(amounts: Floats, slope: Floats, scale: float = 1.0) -> Quadratic:
    """Return the model of a value that is `amounts` over `scale`: a last meal or a bequest."""
    return Quadratic(
        np.log(amounts / scale), slope / amounts[..., None], np.zeros((*amounts.shape, 2, 2))
    )


def outcomes_of(stage: Stage, plan: Plan, later: Quadratic | None, taste: Taste) -> Quadratic:
    """Return the values of each node's children and bequests."""
    parts = [] if later is None else [Quadratic(*(each[:, stage.children] for each in later))]
    if stage.death > 0:
        parts.append(linear_value(plan.estates, np.array([1.0, 0.0]), taste.bequest))
    if len(parts) == 1:
        return parts[0]
    return Quadratic(*(np.concatenate(each, axis=2) for each in zip(*parts, strict=True)))


def certainty_equivalent(
    rankings: Rankings, outcomes: Quadratic, risk_aversion: float, barrier: Floats
) -> tuple[Quadratic, Response | None]:
    """Return the model of m in the node's variables, and the next mix of rankings, if any."""
    moves, mix = rankings.stage.moves, rankings.mix
    slopes = np.einsum("snki,nkiv->snkv", outcomes.slope, moves)
    logs, shares = log_mean(outcomes.log[:, :, None], rankings.weights, 1 - risk_aversion)
    means = shares @ slopes  # by ranking
    share, mean = _mean(mix, shares), _mean(mix, means)
    curvature = -risk_aversion * _spread(share, slopes - mean[:, :, None])
    curvature += _inherited_curvature(share, outcomes, moves)
    # Where one outcome has all the weight, m is linear in the holdings and the step has no length.
    holdings = np.arange(STOCKS, moves.shape[-1])
    curvature[..., holdings, holdings] -= _RIDGE * _mean(share, slopes[..., STOCKS:] ** 2)
    least = logs.min(axis=-1)
    if not rankings.has_kinks:
        return Quadratic(least, mean, curvature), None
    # Linearise mix × slack = barrier, and eliminate m by the condition that the mix sums to 1.
    stiffness = mix / rankings.slacks
    pull = stiffness / stiffness.sum(axis=-1, keepdims=True)
    gaps = logs - least[..., None] - rankings.slacks
    aim = rankings.used * barrier / rankings.slacks - stiffness * gaps
    aim += pull * (1 - aim.sum(axis=-1, keepdims=True))
    apart = means - _mean(pull, means)[:, :, None]
    curvature += risk_aversion * _spread(mix, means - mean[:, :, None]) - _spread(stiffness, apart)
    response = Response(aim, -stiffness[..., None] * apart)
    return Quadratic(least, _mean(aim, means), curvature), response


def add_consumption(
    future: Quadratic, plan: Plan, taste: Taste, period: int
) -> tuple[Quadratic, Floats]:
    """Return the model of v in the node's variables, given that of m, and m's share in v."""
    weights = np.array([taste.present[period], taste.future[period]])
    logs = np.stack([np.log(plan.surplus), future.log], axis=-1)
    log, shares = log_mean(logs, weights, taste.substitution)
    now, later = shares[..., :1], shares[..., 1:]
    eating = SURPLUS[: future.slope.shape[-1]] / plan.surplus[..., None]
    trade = _spread((1 - taste.substitution) * now * later, (eating - future.slope)[:, :, None])
    slope = now * eating + later * future.slope
    return Quadratic(log, slope, later[..., None] * future.curvature - trade), later


def keep_inside(
    value: Quadratic, stage: Stage, plan: Plan, outcomes: Quadratic, barrier: Floats
) -> Quadratic:
    """Add a barrier on the surplus and on each outcome's value.

    Utility keeps them positive at the optimum, but an outcome of little weight can stall the steps
    on the way there.
    """
    slopes = np.einsum("snki,nkiv->snkv", outcomes.slope, stage.moves)
    eating = SURPLUS[: slopes.shape[-1]] / plan.surplus[..., None]
    each = np.broadcast_to(barrier / slopes.shape[2], slopes.shape[:3])
    bend = _spread(each, slopes) + _spread(barrier, eating[:, :, None])
    curvature = value.curvature + _inherited_curvature(each, outcomes, stage.moves) - bend
    return Quadratic(value.log, value.slope + _mean(each, slopes) + barrier * eating, curvature)


def choose_holdings(
    value: Quadratic, stage: Stage, plan: Plan, barrier: Floats
) -> tuple[Quadratic, Response]:
    """Maximise over the holdings. Return the model in cash and habit, and the holdings' step."""
    slope = value.slope + (barrier / plan.slacks) @ stage.constraints
    curvature = value.curvature - _spread(plan.multipliers / plan.slacks, stage.constraints)
    given = np.concatenate([slope[..., STOCKS:, None], curvature[..., STOCKS:, :STOCKS]], axis=-1)
    steps = -np.linalg.solve(curvature[..., STOCKS:, STOCKS:], given)
    gains = curvature[..., :STOCKS, STOCKS:] @ steps
    own = slope[..., :STOCKS] + gains[..., 0], curvature[..., :STOCKS, :STOCKS] + gains[..., 1:]
    return Quadratic(value.log, *own), Response(steps[..., 0], steps[..., 1:])


def _inherited_curvature(weights: Floats, outcomes: Quadratic, moves: Floats) -> Floats | float:
    """Return the weighted sum of the outcomes' own curvatures, in the node's variables."""
    if not outcomes.curvature.any():
        return 0.0
    bent = (weights[..., None, None] * outcomes.curvature) @ moves
    flat = moves.reshape(len(moves), -1, moves.shape[-1])
    return np.asarray(flat.swapaxes(1, 2) @ bent.reshape(-1, *flat.shape))


def _mean(weights: Floats, rows: Floats) -> Floats:
    return np.asarray((weights[..., None, :] @ rows)[..., 0, :])


def _spread(weights: Floats, rows: Floats) -> Floats:
    """Return the weighted sum of each row's outer product with itself."""
    return np.asarray((weights[..., None] * rows).swapaxes(-1, -2) @ rows)
