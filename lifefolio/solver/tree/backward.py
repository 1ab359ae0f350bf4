"""The Newton system of the whole tree, factorised from the leaves to the root.

Each node hands its parent a quadratic model of its own value in its cash and habit. Derivatives are
divided by that value, so a rare node is solved as accurately as a likely one. Arrays run by
starting cash and node.

Rank-dependent utility has kinks. With an exponent below 1, the certainty equivalent is the least of
those that the rankings of the outcomes would give. Each ranking met on the way becomes a constraint
on it (a cutting plane), and at a kink the multipliers of the tied rankings mix their weights.
"""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.preferences import Preferences, bequest_value
from lifefolio.core.arrays import Floats
from lifefolio.solver.tree.nodes import STOCKS, SURPLUS, Plan, Stage


def log_mean(logs: Floats, weights: Floats, power: float) -> tuple[Floats, Floats]:
    """Return the log of a power mean over the last axis, and its slope in each of the `logs`."""
    if abs(power) < 1e-3:  # expm1 keeps the digits that dividing by the power would lose
        centre = (weights * logs).sum(axis=-1, keepdims=True)
        terms = weights * np.expm1(power * (logs - centre))
        total = terms.sum(axis=-1, keepdims=True)
        mean = centre + np.log1p(total) / power if power else centre
        return mean[..., 0], (weights + terms) / (1 + total)
    scaled = power * logs
    top = scaled.max(axis=-1, keepdims=True)
    terms = weights * np.exp(scaled - top)
    total = terms.sum(axis=-1, keepdims=True)
    return (top + np.log(total))[..., 0] / power, terms / total


class Rankings:
    """The rankings in use at one stage. Arrays run by starting cash, node and ranking."""

    def __init__(self, stage: Stage, exponent: float, starts: int) -> None:
        self.stage, self.exponent = stage, exponent
        self.has_kinks = exponent != 1 and stage.probabilities.shape[1] > 1
        shape = (starts, len(stage.probabilities), 0)
        self.weights = np.zeros((*shape, stage.jacobian.shape[1]))
        self.used = np.zeros(shape, np.bool_)
        self.slacks, self.mix = np.ones(shape), np.zeros(shape)
        if not self.has_kinks:
            self.weights = self._with_bequests(stage.probabilities)[None, :, None]
            self.mix = np.ones((1, 1, 1))

    def admit(self, logs: Floats, power: float, barrier: Floats) -> Floats:
        """Add the ranking of `logs` where it is missed. Return by start the most it was missed."""
        weights = self._ranked_weights(logs)
        if not self.used.size:
            self._widen(weights)
            self.used[:], self.mix[:], self.slacks[:] = True, 1.0, barrier
            return np.zeros(len(logs))
        known = log_mean(logs[:, :, None], self.weights, power)[0].min(axis=-1)
        missed = known - log_mean(logs, weights, power)[0]
        start, node = np.nonzero(missed > 0.1 * barrier[..., 0])
        if len(start):
            slot = self.used[start, node].sum(axis=-1)
            if slot.max() == self.used.shape[-1]:
                self._widen(weights)
            slack = np.maximum(missed[start, node], barrier[start, 0, 0])[:, None]
            self.slacks[start, node] += slack
            self.mix[start, node] *= 0.7
            at = (start, node, slot)
            self.weights[at], self.used[at] = weights[start, node], True
            self.mix[at], self.slacks[at] = 0.3, slack[:, 0]
        return np.asarray(missed.max(axis=1))

    def _widen(self, weights: Floats) -> None:
        """Make room for one more ranking. An unused slot holds a copy of the first."""
        first = self.weights[:, :, :1] if self.used.size else weights[:, :, None]
        blank = np.zeros(first.shape[:-1])
        self.weights = np.concatenate([self.weights, first], axis=2)
        self.used = np.concatenate([self.used, blank > 0], axis=2)
        self.slacks = np.concatenate([self.slacks, blank + 1], axis=2)
        self.mix = np.concatenate([self.mix, blank], axis=2)

    def _ranked_weights(self, logs: Floats) -> Floats:
        """Weight the children from worst to best (Haliassos and Michaelides, eq. 9)."""
        probabilities = self.stage.probabilities
        order = logs[..., : probabilities.shape[1]].argsort(axis=-1)
        reached = np.take_along_axis(probabilities[None], order, axis=-1).cumsum(axis=-1)
        steps = np.diff((reached / reached[..., -1:]) ** self.exponent, axis=-1, prepend=0)
        weights = np.empty_like(steps)
        np.put_along_axis(weights, order, steps, axis=-1)
        return self._with_bequests(weights)

    def _with_bequests(self, weights: Floats) -> Floats:
        bequests = self.stage.bequest_weights + np.zeros((*weights.shape[:-1], 1))
        return np.concatenate([(1 - self.stage.death) * weights, bequests], axis=-1)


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


def linear_value(amounts: Floats, slope: Floats, values: Floats) -> Quadratic:
    """Return the model of `values` proportional to `amounts`: a bequest, or a last flow."""
    return Quadratic(np.log(values), slope / amounts[..., None], np.zeros((*amounts.shape, 2, 2)))


def outcomes_of(stage: Stage, plan: Plan, later: Quadratic | None) -> Quadratic:
    """Return the values of each node's children and bequests."""
    parts = [] if later is None else [Quadratic(*(each[:, stage.children] for each in later))]
    if stage.death > 0:
        values = bequest_value(stage.preferences, plan.bequests)
        parts.append(linear_value(plan.bequests, np.array([1.0, 0.0]), values))
    if len(parts) == 1:
        return parts[0]
    return Quadratic(*(np.concatenate(each, axis=2) for each in zip(*parts, strict=True)))


def certainty_equivalent(
    rankings: Rankings, outcomes: Quadratic, risk_aversion: float, barrier: Floats
) -> tuple[Quadratic, Response | None]:
    """Return the model of m in the node's variables, and the next mix of rankings, if any."""
    jacobian, mix = rankings.stage.jacobian, rankings.mix
    slopes = np.einsum("snki,nkiv->snkv", outcomes.slope, jacobian)
    logs, shares = log_mean(outcomes.log[:, :, None], rankings.weights, 1 - risk_aversion)
    means = shares @ slopes  # by ranking
    share, mean = _mean(mix, shares), _mean(mix, means)
    curvature = -risk_aversion * _outer_sum(share, slopes - mean[:, :, None])
    curvature += _inherited_curvature(share, outcomes, jacobian)
    # Where one outcome has all the weight, m is linear in the holdings and the step has no length.
    holdings = np.arange(STOCKS, jacobian.shape[-1])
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
    curvature += risk_aversion * _outer_sum(mix, means - mean[:, :, None]) - _outer_sum(
        stiffness, apart
    )
    response = Response(aim, -stiffness[..., None] * apart)
    return Quadratic(least, _mean(aim, means), curvature), response


def add_consumption(
    future: Quadratic, plan: Plan, preferences: Preferences
) -> tuple[Quadratic, Floats]:
    """Return the model of v in the node's variables, given that of m, and m's share in v."""
    weights = np.array([preferences.consumption_weight, preferences.continuation_weight])
    logs = np.stack([np.log(plan.surplus), future.log], axis=-1)
    log, shares = log_mean(logs, weights, preferences.substitution)
    now, later = shares[..., :1], shares[..., 1:]
    surplus_slope = SURPLUS[: future.slope.shape[-1]] / plan.surplus[..., None]
    trade = _outer_sum(
        (1 - preferences.substitution) * now * later, (surplus_slope - future.slope)[:, :, None]
    )
    slope = now * surplus_slope + later * future.slope
    return Quadratic(log, slope, later[..., None] * future.curvature - trade), later


def keep_inside(
    value: Quadratic, stage: Stage, plan: Plan, outcomes: Quadratic, barrier: Floats
) -> Quadratic:
    """Add a barrier on the surplus and on each outcome's value.

    Utility keeps them positive at the optimum, but an outcome of little weight can stall the steps
    on the way there.
    """
    slopes = np.einsum("snki,nkiv->snkv", outcomes.slope, stage.jacobian)
    surplus_slope = SURPLUS[: slopes.shape[-1]] / plan.surplus[..., None]
    each = np.broadcast_to(barrier / slopes.shape[2], slopes.shape[:3])
    bend = _outer_sum(each, slopes) + _outer_sum(barrier, surplus_slope[:, :, None])
    curvature = value.curvature + _inherited_curvature(each, outcomes, stage.jacobian) - bend
    return Quadratic(
        value.log, value.slope + _mean(each, slopes) + barrier * surplus_slope, curvature
    )


def choose_holdings(
    value: Quadratic, stage: Stage, plan: Plan, barrier: Floats
) -> tuple[Quadratic, Response]:
    """Maximise over the holdings. Return the model in cash and habit, and the holdings' step."""
    slope = value.slope + (barrier / plan.slacks) @ stage.constraints
    curvature = value.curvature - _outer_sum(plan.multipliers / plan.slacks, stage.constraints)
    given = np.concatenate([slope[..., STOCKS:, None], curvature[..., STOCKS:, :STOCKS]], axis=-1)
    steps = -np.linalg.solve(curvature[..., STOCKS:, STOCKS:], given)
    gains = curvature[..., :STOCKS, STOCKS:] @ steps
    own = slope[..., :STOCKS] + gains[..., 0], curvature[..., :STOCKS, :STOCKS] + gains[..., 1:]
    return Quadratic(value.log, *own), Response(steps[..., 0], steps[..., 1:])


def _inherited_curvature(weights: Floats, outcomes: Quadratic, jacobian: Floats) -> Floats | float:
    """Return the weighted sum of the outcomes' own curvatures, in the node's variables."""
    if not outcomes.curvature.any():
        return 0.0
    bent = (weights[..., None, None] * outcomes.curvature) @ jacobian
    flat = jacobian.reshape(len(jacobian), -1, jacobian.shape[-1])
    return np.asarray(flat.swapaxes(1, 2) @ bent.reshape(-1, *flat.shape))


def _mean(weights: Floats, rows: Floats) -> Floats:
    return np.asarray((weights[..., None, :] @ rows)[..., 0, :])


def _outer_sum(weights: Floats, rows: Floats) -> Floats:
    """Return the weighted sum of each row's outer product with itself."""
    return np.asarray((weights[..., None] * rows).swapaxes(-1, -2) @ rows)
