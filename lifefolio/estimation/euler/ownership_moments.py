"""The moment conditions of the ownership model: Semenov (2004), (31) to (49).

With the index a = x'β / exp(z'λ), the parameters θ = (β, λ) and s = √(Φ(a) (1 − Φ(a))), each
moment is a row's Pearson residual (y − Φ(a)) / s times an instrument φ(a) / s · ∂a/∂θ. The row's
own instruments give the likelihood's scores, (31) and (32). Those of its household's other waves
give the leads and lags, (34) and (35). A `point` is a value of θ.
"""

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import log_ndtr

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, whole_number
from lifefolio.estimation.base.checks import MissingColumnError
from lifefolio.estimation.base.covariance import column_means, inverse_root, summation
from lifefolio.estimation.base.hypotheses import HypothesisTest, chi_square_test
from lifefolio.estimation.base.panel import PanelOrder, period_numbers
from lifefolio.estimation.base.sample import Sample
from lifefolio.estimation.moments.estimator import gmm
from lifefolio.estimation.moments.problem import moment_covariance
from lifefolio.estimation.moments.result import GmmEstimate
from lifefolio.estimation.regression.likelihood import BinaryModel, index_and_gradients

_LARGEST_INDEX = 35.0  # beyond it, a Pearson residual's square would overflow


class Pairing(NamedTuple):
    """Rows, each with the row of its household in another wave. A row may come twice."""

    label: str
    rows: Integers
    partners: Integers


def _pair_waves(sample: Sample, period: str, distance: object, pooled: bool) -> tuple[Pairing, ...]:
    """Pair each row with its household's rows `distance` periods away, or with the nearest."""
    unit = sample.cluster_name
    if unit is None:
        raise MissingColumnError(
            "has no column household, which leads_and_lags needs.", subject="data"
        )
    times = period_numbers(sample.data, period)
    order = PanelOrder.of(sample.data, unit, period, households=sample.clusters, times=times)
    if not order.same.any():
        raise InputError(
            f"no {unit} has two waves with {sample.outcome_name} and every term, so there are no "
            "leads and lags. Leave out leads_and_lags.",
            where="data",
        )
    pairings = []
    for apart in [None] if distance is None else _checked_distances(distance):
        (first, second), tag = order.pairs(apart), f" {apart}" if apart else ""
        if not first.size:
            raise InputError(
                f"no {unit} has two usable waves that are {apart} apart in {period}. "
                f"The most common distance is {pd.Series(order.steps[order.same]).mode()[0]}.",
                where="data",
            )
        if pooled:  # (38)
            rows, partners = np.append(first, second), np.append(second, first)
            pairings.append(Pairing(f"lead and lag{tag}", rows, partners))
        else:
            pairings += [Pairing(f"lead{tag}", first, second), Pairing(f"lag{tag}", second, first)]
    return tuple(pairings)


def _checked_distances(distance: object) -> list[int]:
    given = list(distance) if isinstance(distance, list | tuple | range) else [distance]
    if not given:
        raise InputError("distance is empty. Give a number of periods, or leave it out.")
    return sorted({whole_number("distance", each, 1) for each in given})


class _ProbitTerms(NamedTuple):
    """What the moments need of each row at one point."""

    indices: Floats  # a
    gradients: Floats  # ∂a/∂θ, rows by parameters
    score: Floats  # (y − Φ) φ / s²
    pearson: Floats  # (y − Φ) / s
    inverse_mills: Floats  # φ / Φ
    hazard: Floats  # φ / (1 − Φ)

    @property
    def scale(self) -> Floats:
        """φ / s, which turns a gradient into an instrument."""
        return np.sqrt(self.inverse_mills * self.hazard)


@dataclass(frozen=True, eq=False)
class OwnershipMoments:
    """The likelihood's scores, followed for each pairing by a moment for each chosen parameter.

    Every array has a row for each row of the estimate's sample.
    """

    model: BinaryModel
    weights: Floats
    """Survey weights with a mean of one, which the contributions already carry."""
    clusters: Integers
    """The households, numbered from 0."""
    households: pd.Series | None
    periods: pd.Series | None
    """Like `households`, as in the user's table, if it has the column."""
    pairings: tuple[Pairing, ...] = ()
    chosen: tuple[int, ...] = ()
    """The positions of the parameters whose terms have leads and lags: the paper's x* and z*."""

    def with_leads_and_lags(
        self, chosen: tuple[int, ...], sample: Sample, period: str, distance: object, pooled: bool
    ) -> Self:
        """Add the moments of the `chosen` terms, unless their leads and lags only repeat them."""
        pairings = _pair_waves(sample, period, distance, pooled)
        values = np.hstack([self.model.design, self.model.variance])[:, list(chosen)]
        for label, rows, partners in pairings:
            changes = np.abs(values[rows] - values[partners]).max(axis=0)
            is_fixed = changes <= 1e-12 * np.abs(values).max(axis=0)
            if fixed := [self.model.names[j] for j in compress(chosen, is_fixed)]:
                verb = "changes" if len(fixed) == 1 else "change"
                raise InputError(
                    f"leads_and_lags: {', '.join(fixed)} never {verb} between a "
                    f"{sample.cluster_name}'s waves ({label}). Choose terms that change over time."
                )
        return replace(self, pairings=pairings, chosen=chosen)

    @property
    def names(self) -> list[str]:
        """The moments' names. Each score has that of its parameter."""
        own = self.model.names
        added = [f"{own[j]} ({pairing.label})" for pairing in self.pairings for j in self.chosen]
        return [*own, *added]

    def contributions(self, point: Floats) -> Floats:
        """Return each row's part in each moment."""
        terms, size, column = self._terms(point), len(self.weights), len(point)
        parts = np.empty((size, column + len(self.pairings) * len(self.chosen)))
        np.multiply(terms.gradients, (self.weights * terms.score)[:, None], out=parts[:, :column])
        scale = terms.scale
        for _, rows, partners in self.pairings:
            for j in self.chosen:  # (34) for a term of x, and (35) for one of z
                instrument = np.bincount(rows, (scale * terms.gradients[:, j])[partners], size)
                parts[:, column] = self.weights * terms.pearson * instrument
                column += 1
        return parts

    def jacobian(self, point: Floats) -> Floats:
        """Return the derivatives of the mean contribution, as moments by parameters."""
        terms, size, chosen = self._terms(point), len(self.weights), list(self.chosen)
        gradients, scale = terms.gradients, terms.scale
        score, residual = self.weights * terms.score, self.weights * terms.pearson
        # These three are derivatives in the index.
        score_slope = -score * (terms.score + terms.indices)
        scale_slope = scale * ((terms.hazard - terms.inverse_mills) / 2 - terms.indices)
        residual_slope = -np.abs(residual) * (terms.inverse_mills + terms.hazard) / 2
        blocks = [(gradients.T * score_slope) @ gradients + self._index_hessian(gradients, score)]
        for _, rows, partners in self.pairings:  # the product rule on residual · scale · gradient
            instruments = (scale[:, None] * gradients[:, chosen])[partners]
            through_residual = (instruments.T * residual_slope[rows]) @ gradients[rows]
            paired = np.bincount(partners, residual[rows], size)  # what a row's instrument meets
            through_scale = (gradients[:, chosen].T * (paired * scale_slope)) @ gradients
            through_gradient = self._index_hessian(gradients, paired * scale)[chosen]
            blocks.append(through_residual + through_scale + through_gradient)
        return np.vstack(blocks) / size

    def _index_hessian(self, gradients: Floats, weights: Floats) -> Floats:
        """Return the weighted sum over rows of ∂²a/∂θ∂θ', whose block in β alone is zero."""
        betas, count = self.model.design.shape[1], gradients.shape[1]
        total = np.zeros((count, count))
        total[:, betas:] = -gradients.T @ (self.model.variance * weights[:, None])
        total[betas:, :betas] = total[:betas, betas:].T
        return total

    def _terms(self, point: Floats) -> _ProbitTerms:
        index, gradients = index_and_gradients(self.model.design, self.model.variance, point)
        index, holds = np.clip(index, -_LARGEST_INDEX, _LARGEST_INDEX), self.model.outcome
        log_density = -index * index / 2 - math.log(2 * math.pi) / 2
        log_cdf, log_tail = log_ndtr(index), log_ndtr(-index)
        inverse_mills, hazard = np.exp(log_density - log_cdf), np.exp(log_density - log_tail)
        root_odds = np.exp((log_cdf - log_tail) / 2)
        score = np.where(holds, inverse_mills, -hazard)
        pearson = np.where(holds, 1 / root_odds, -root_odds)
        return _ProbitTerms(index, gradients, score, pearson, inverse_mills, hazard)


def fit_moments(moments: OwnershipMoments, probit: Floats, method: str) -> GmmEstimate:
    """Run GMM on households' sums. The first step weights the scores alone: it is the `probit`."""
    unit = getattr(moments.households, "name", "household")
    by_household = _group_sums(moments, moments.clusters, unit)
    households, rows = by_household.shape
    scores, first_weight = slice(len(probit)), np.zeros(len(moments.names))
    first_weight[scores] = 1 / np.mean(moments.contributions(probit) ** 2, axis=0)[scores]
    return gmm(
        lambda point: by_household @ moments.contributions(point),
        pd.Series(probit, list(moments.model.names)),
        jacobian=lambda point: moments.jacobian(point) * (rows / households),
        method=method,
        initial_weight=np.diag(first_weight),
        names=moments.names,
    )


def s_statistic(
    moments: OwnershipMoments, point: Floats, groups: Integers, unit: str
) -> HypothesisTest:
    """Return the continuously updated criterion (39) to (49), with independent `groups`."""
    sums = _group_sums(moments, groups, unit) @ moments.contributions(point)
    whitened = inverse_root(moment_covariance(sums), names=moments.names) @ column_means(sums)
    return chi_square_test(len(sums) * float(whitened @ whitened), len(whitened))


def _group_sums(moments: OwnershipMoments, groups: Integers, unit: object) -> sparse.csr_array:
    """Return the matrix that sums the rows of each group, if there are enough groups."""
    count, size = int(groups.max()) + 1, len(moments.names)
    if count <= size:
        raise InputError(
            f"there are {count:,} values of {unit}, but {size} moments, so the moments' "
            "covariance is singular. Use fewer terms, or more data.",
            where="data",
        )
    return summation(groups)
