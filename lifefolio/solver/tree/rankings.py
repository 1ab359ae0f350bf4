"""The weights on a node's children, and the kinks of rank-dependent utility.

With an exponent below 1, the certainty equivalent is the least of those that the rankings of the
outcomes would give. Each ranking met on the way becomes a constraint on it (a cutting plane), and
at a kink the multipliers of the tied rankings mix their weights.
"""

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.solver.tree.stages import Stage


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
        self.has_kinks = exponent != 1 and stage.chances.shape[1] > 1
        shape = (starts, len(stage.chances), 0)
        self.weights = np.zeros((*shape, stage.moves.shape[1]))
        self.used = np.zeros(shape, np.bool_)
        self.slacks, self.mix = np.ones(shape), np.zeros(shape)
        if not self.has_kinks:
            self.weights = self._with_bequests(stage.chances)[None, :, None]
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
            place = self.used[start, node].sum(axis=-1)
            if place.max() == self.used.shape[-1]:
                self._widen(weights)
            slack = np.maximum(missed[start, node], barrier[start, 0, 0])[:, None]
            self.slacks[start, node] += slack
            self.mix[start, node] *= 0.7
            at = (start, node, place)
            self.weights[at], self.used[at] = weights[start, node], True
            self.mix[at], self.slacks[at] = 0.3, slack[:, 0]
        return np.asarray(missed.max(axis=1))

    def _widen(self, weights: Floats) -> None:
        """Make room for one more ranking. An unused place holds a copy of the first."""
        first = self.weights[:, :, :1] if self.used.size else weights[:, :, None]
        blank = np.zeros(first.shape[:-1])
        self.weights = np.concatenate([self.weights, first], axis=2)
        self.used = np.concatenate([self.used, blank > 0], axis=2)
        self.slacks = np.concatenate([self.slacks, blank + 1], axis=2)
        self.mix = np.concatenate([self.mix, blank], axis=2)

    def _ranked_weights(self, logs: Floats) -> Floats:
        """Weight the children from worst to best (Haliassos and Michaelides, eq. 9)."""
        chances = self.stage.chances
        order = logs[..., : chances.shape[1]].argsort(axis=-1)
        reached = np.take_along_axis(chances[None], order, axis=-1).cumsum(axis=-1)
        steps = np.diff((reached / reached[..., -1:]) ** self.exponent, axis=-1, prepend=0)
        weights = np.empty_like(steps)
        np.put_along_axis(weights, order, steps, axis=-1)
        return self._with_bequests(weights)

    def _with_bequests(self, weights: Floats) -> Floats:
        bequests = self.stage.bequest_weights + np.zeros((*weights.shape[:-1], 1))
        return np.concatenate([(1 - self.stage.death) * weights, bequests], axis=-1)
