"""Maximum likelihood for Pr(d = 1) = F(x'β / exp(z'λ)), on arrays (Harvey 1976).

The link F is the normal or the logistic cdf. Both are symmetric, so a row's likelihood is
F((2d − 1)·index).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, log_expit, log_ndtr, ndtr

from lifefolio.core.arrays import Flags, Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.checks import one_of
from lifefolio.estimation.base.covariance import whitener

_NEWTON_STEPS = 100
_TOLERANCE = 1e-18  # of the gain per row that Newton's step promises
_CERTAIN = 1e-9  # a row whose other outcome is less probable than this may be separated


class Link(NamedTuple):
    """A cdf F. `log_cdf` gives log F and its first two derivatives, far into the tails."""

    name: str
    cdf: Callable[[Floats], Floats]
    log_cdf: Callable[[Floats], tuple[Floats, Floats, Floats]]

    def pdf(self, index: Floats) -> Floats:
        """Return the derivative of F."""
        value, derivative, _ = self.log_cdf(index)
        return np.exp(value) * derivative


def _log_normal(index: Floats) -> tuple[Floats, Floats, Floats]:
    value = log_ndtr(index)
    inverse_mills = np.exp(-index * index / 2 - value) / math.sqrt(2 * math.pi)
    return value, inverse_mills, -inverse_mills * (inverse_mills + index)


def _log_logistic(index: Floats) -> tuple[Floats, Floats, Floats]:
    complement = expit(-index)
    return log_expit(index), complement, -complement * expit(index)


LINKS = {"probit": Link("probit", ndtr, _log_normal), "logit": Link("logit", expit, _log_logistic)}


def link_named(name: object) -> Link:
    """Return the link that a user asked for."""
    return LINKS[one_of("link", name, LINKS)]


class BinaryFit(NamedTuple):
    """The coefficients β, followed by λ."""

    coefficients: Floats
    loglik: float
    converged: bool


class _Derivatives(NamedTuple):
    loglik: float
    generalised_residuals: Floats  # ∂(each row's weighted log likelihood) / ∂(its index)
    gradients: Floats  # of each row's index in the coefficients
    hessian: Floats


def index_and_gradients(
    design: Floats, variance: Floats, coefficients: Floats
) -> tuple[Floats, Floats]:
    """Return x'β / exp(z'λ), and its derivatives in the coefficients."""
    terms = design.shape[1]
    if not variance.shape[1]:
        return design @ coefficients, design
    scale = np.exp(-np.clip(variance @ coefficients[terms:], -30, 30))
    index = design @ coefficients[:terms] * scale
    return index, np.hstack([design * scale[:, None], variance * -index[:, None]])


@dataclass(frozen=True, eq=False)
class BinaryModel:
    """The data of a probit or logit. `variance` has no constant, and may have no column at all."""

    design: Floats
    variance: Floats
    outcome: Flags
    link: Link
    names: Sequence[str]

    def probabilities(self, coefficients: Floats) -> Floats:
        """Return each row's probability of a 1."""
        return self.link.cdf(index_and_gradients(self.design, self.variance, coefficients)[0])

    def probability_gradients(self, coefficients: Floats) -> Floats:
        """Return the derivatives of `probabilities` in the coefficients."""
        index, gradients = index_and_gradients(self.design, self.variance, coefficients)
        return gradients * self.link.pdf(index)[:, None]

    def fit(self, weights: Floats, start: Floats | None = None) -> BinaryFit:
        """Maximise the weighted likelihood by Newton's method. Raises on perfect separation."""
        model, transform = self._whitened(weights > 0)
        weights, terms = weights[weights > 0], self.design.shape[1]
        if start is not None:
            found = model._newton(weights, np.linalg.inv(transform) @ start)
        else:
            plain = BinaryModel(model.design, model.variance[:, :0], model.outcome, self.link, ())
            found = plain._newton(weights, np.zeros(terms))
            if len(transform) > terms:
                model._refuse_separation(found, transform)
                start = np.pad(found.coefficients, (0, len(transform) - terms))
                found = model._newton(weights, start)
        model._refuse_separation(found, transform)
        return found._replace(coefficients=transform @ found.coefficients)

    def influence(self, weights: Floats, coefficients: Floats) -> Floats:
        """Return each row's score times the inverse of the observed information."""
        model, transform = self._whitened(np.ones(len(weights), bool))
        point = model._derivatives(weights, np.linalg.inv(transform) @ coefficients)
        solved = np.linalg.solve(-point.hessian, transform.T)
        return (point.gradients @ solved) * point.generalised_residuals[:, None]

    def _whitened(self, rows: Flags) -> tuple["BinaryModel", Floats]:
        """Return the model on orthonormal columns, on which a raw cubic in age is harmless."""
        design, variance, terms = self.design[rows], self.variance[rows], self.design.shape[1]
        blocks = [whitener(design, self.names[:terms]), np.zeros((0, 0))]
        if variance.shape[1]:
            # A constant in the log sd would only rescale β.
            constant = np.column_stack([np.ones(len(variance)), variance])
            whitener(constant, ["a constant", *self.names[terms:]])
            blocks[1] = whitener(variance, self.names[terms:])
        model = BinaryModel(
            design @ blocks[0], variance @ blocks[1], self.outcome[rows], self.link, self.names
        )
        return model, block_diag(*blocks)

    def _derivatives(self, weights: Floats, coefficients: Floats) -> _Derivatives:
        index, gradients = index_and_gradients(self.design, self.variance, coefficients)
        signs, terms = 2.0 * self.outcome - 1, self.design.shape[1]
        values, residuals, curvatures = self.link.log_cdf(np.clip(signs * index, -1e4, 1e4))
        residuals *= signs * weights
        hessian = (gradients.T * (weights * curvatures)) @ gradients
        if self.variance.shape[1]:  # the index's second derivative in λ is −z times its first
            cross = (gradients.T * residuals) @ self.variance
            hessian[:, terms:] -= cross
            hessian[terms:, :terms] -= cross[:terms].T
        return _Derivatives(float(weights @ values), residuals, gradients, hessian)

    def _newton(self, weights: Floats, coefficients: Floats) -> BinaryFit:
        """Climb with step halving. Absolute curvatures keep each step uphill."""
        point, total_weight = self._derivatives(weights, coefficients), weights.sum()
        for _ in range(_NEWTON_STEPS):
            score = point.generalised_residuals @ point.gradients
            curvatures, axes = np.linalg.eigh(-point.hessian)
            step = axes @ (score @ axes / np.maximum(np.abs(curvatures), 1e-14 * total_weight))
            if score @ step < _TOLERANCE * total_weight:
                is_concave = bool(curvatures[0] > 1e-12 * total_weight)
                return BinaryFit(coefficients + step, point.loglik, is_concave)
            for length in 0.5 ** np.arange(40):
                candidate = self._derivatives(weights, coefficients + length * step)
                if candidate.loglik >= point.loglik - 1e-13 * total_weight:
                    break
            else:
                break
            point, coefficients = candidate, coefficients + length * step
        return BinaryFit(coefficients, point.loglik, False)

    def _refuse_separation(self, found: BinaryFit, transform: Floats) -> None:
        """Refuse if the rows that are not predicted with certainty do not pin β down."""
        terms = self.design.shape[1]
        coefficients = np.pad(found.coefficients, (0, len(transform) - len(found.coefficients)))
        index = index_and_gradients(self.design, self.variance, coefficients)[0]
        misses = self.link.cdf(np.where(self.outcome, -index, index))
        uncertain = (misses > _CERTAIN) & (misses.max() >= 0.5)  # no miss at all is separation
        if uncertain.all():
            return
        sizes, axes = np.linalg.eigh(self.design[uncertain].T @ self.design[uncertain])
        free = axes[:, sizes < 1e-11 * len(index)]
        if not free.size:
            return
        original = self.design @ np.linalg.inv(transform[:terms, :terms])
        moves = transform[:terms, :terms] @ free @ (free.T @ coefficients[:terms])
        parts = np.abs(moves) * original.std(axis=0)
        named = [self.names[at] for at in np.flatnonzero(parts >= 0.2 * parts.max()).tolist()]
        rows = np.sum(np.abs(self.design @ free).max(axis=1) > 1e-6)
        raise InputError(
            f"Perfect separation: {', '.join(named)} predict{'s' * (len(named) == 1)} "
            f"participation without error in {rows:,} rows, so the likelihood has no maximum. "
            "Drop the term, merge its rare levels, or drop those rows."
        )
