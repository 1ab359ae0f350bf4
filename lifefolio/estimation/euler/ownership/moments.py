"""The moment conditions (31) to (35) and (38) of Semenov (2004), with their derivatives."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from lifefolio.core.arrays import Floats, Integers
from lifefolio.estimation.regression.binary.likelihood import BinaryModel, index_and_gradients

_FARTHEST = 35.0  # beyond this index, a Pearson residual's square would overflow


class Pairing(NamedTuple):
    """Rows, each with the row of its household in another wave. A row may come twice."""

    label: str
    rows: Integers
    partners: Integers


@dataclass(frozen=True, eq=False)
class _Rows:
    """What the moments need of each row, with a its index and v = y − Φ(a)."""

    index: Floats
    gradients: Floats  # of a in the parameters
    score: Floats  # v φ / (Φ (1 − Φ))
    pearson: Floats  # v / √(Φ (1 − Φ))
    lower: Floats  # φ / Φ
    upper: Floats  # φ / (1 − Φ)


@dataclass(frozen=True, eq=False)
class OwnershipMoments:
    """The likelihood's scores, followed for each pairing by a moment for each chosen parameter.

    A `point` is β followed by λ. Every array has a row for each row of the estimate's sample.
    """

    model: BinaryModel
    weights: Floats
    """Survey weights with a mean of one, which the contributions already carry."""
    clusters: Integers
    """The households, numbered from 0."""
    households: pd.Series | None
    """As in the user's table, if it has the column."""
    periods: pd.Series | None
    """As in the user's table, if it has the column."""
    pairings: tuple[Pairing, ...] = ()
    chosen: tuple[int, ...] = ()
    """The places of the parameters whose terms are x* and z*."""

    @property
    def names(self) -> list[str]:
        """The moments' names. Each score has that of its parameter."""
        own = self.model.names
        added = [f"{own[at]} ({pairing.label})" for pairing in self.pairings for at in self.chosen]
        return [*own, *added]

    def contributions(self, point: Floats) -> Floats:
        """Return each row's part in each moment."""
        at, size = self._rows(point), len(self.weights)
        parts = np.empty((size, len(point) + len(self.pairings) * len(self.chosen)))
        np.multiply(at.gradients, (self.weights * at.score)[:, None], out=parts[:, : len(point)])
        place, reach = len(point), np.sqrt(at.lower * at.upper)
        for _, rows, partners in self.pairings:
            for chosen in self.chosen:  # (34) for a term of x, and (35) for one of z
                instrument = _sums(rows, (reach * at.gradients[:, chosen])[partners], size)
                parts[:, place] = self.weights * at.pearson * instrument
                place += 1
        return parts

    def jacobian(self, point: Floats) -> Floats:
        """Return the derivatives of the mean contribution, as moments by parameters."""
        at, size = self._rows(point), len(self.weights)
        gradients, chosen = at.gradients, list(self.chosen)
        bend = -self.weights * at.score * (at.score + at.index)
        blocks = [(gradients.T * bend) @ gradients + self._curvature(at, self.weights * at.score)]
        reach, residual = np.sqrt(at.lower * at.upper), self.weights * at.pearson
        reach_slope = reach * ((at.upper - at.lower) / 2 - at.index)
        residual_slope = -np.abs(residual) * (at.lower + at.upper) / 2
        for _, rows, partners in self.pairings:
            instruments = (reach[:, None] * gradients[:, chosen])[partners]
            through_own = (instruments.T * residual_slope[rows]) @ gradients[rows]
            met = _sums(partners, residual[rows], size)  # the residuals that a row multiplies
            through_reach = (gradients[:, chosen].T * (met * reach_slope)) @ gradients
            blocks.append(through_own + through_reach + self._curvature(at, met * reach)[chosen])
        return np.vstack(blocks) / size

    def _curvature(self, at: _Rows, factors: Floats) -> Floats:
        """Sum the index's second derivatives, each row's times its factor."""
        terms, count = self.model.design.shape[1], at.gradients.shape[1]
        total = np.zeros((count, count))
        total[:, terms:] = -at.gradients.T @ (self.model.variance * factors[:, None])
        total[terms:, :terms] = total[:terms, terms:].T
        return total

    def _rows(self, point: Floats) -> _Rows:
        index, gradients = index_and_gradients(self.model.design, self.model.variance, point)
        index, holds = np.clip(index, -_FARTHEST, _FARTHEST), self.model.outcome
        log_density = -index * index / 2 - math.log(2 * math.pi) / 2
        log_in, log_out = log_ndtr(index), log_ndtr(-index)
        lower, upper = np.exp(log_density - log_in), np.exp(log_density - log_out)
        odds = np.exp((log_in - log_out) / 2)
        score, pearson = np.where(holds, lower, -upper), np.where(holds, 1 / odds, -odds)
        return _Rows(index, gradients, score, pearson, lower, upper)


def _sums(places: Integers, values: Floats, size: int) -> Floats:
    return np.asarray(np.bincount(places, values, size), float)
