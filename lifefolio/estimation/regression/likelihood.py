"""The distributions that turn an index into a chance. Both are symmetric about zero."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, log_expit, log_ndtr, ndtr

from lifefolio.core.arrays import Flags, Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.arguments import one_of
from lifefolio.estimation.base.whitening import whitener


class Link(ABC):
    """A cdf F."""

    name: str

    @abstractmethod
    def cdf(self, index: Floats) -> Floats:
        """Return F."""

    @abstractmethod
    def log_cdf(self, index: Floats) -> tuple[Floats, Floats, Floats]:
        """Return log F and its first two derivatives, which hold far into the tails."""

    def pdf(self, index: Floats) -> Floats:
        """Return the derivative of F."""
        value, slope, _ = self.log_cdf(index)
        return np.exp(value) * slope


class _Probit(Link):
    name = "probit"

    def cdf(self, index: Floats) -> Floats:
        return np.asarray(ndtr(index))

    def log_cdf(self, index: Floats) -> tuple[Floats, Floats, Floats]:
        value = log_ndtr(index)
        slope = np.exp(-index * index / 2 - value) / math.sqrt(2 * math.pi)
        return value, slope, -slope * (slope + index)


class _Logit(Link):
    name = "logit"

    def cdf(self, index: Floats) -> Floats:
        return np.asarray(expit(index))

    def log_cdf(self, index: Floats) -> tuple[Floats, Floats, Floats]:
        slope = expit(-index)
        return log_expit(index), slope, -slope * expit(index)


LINKS = {link.name: link for link in (_Probit(), _Logit())}


def link_named(name: object) -> Link:
    """Return the link that a user asked for."""
    return LINKS[one_of("link", name, LINKS)]


_STEPS = 100
_TOLERANCE = 1e-18  # of the gain per row that Newton's step promises
_CERTAIN = 1e-9  # rows fitted with less doubt than this may be separated


class BinaryFit(NamedTuple):
    """The coefficients β, followed by λ."""

    coefficients: Floats
    loglik: float
    converged: bool


class _Point(NamedTuple):
    loglik: float
    slopes: Floats  # of each row's weighted log likelihood in its index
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

    def chances(self, coefficients: Floats) -> Floats:
        """Return each row's probability of a 1."""
        return self.link.cdf(index_and_gradients(self.design, self.variance, coefficients)[0])

    def chance_gradients(self, coefficients: Floats) -> Floats:
        """Return the derivatives of `chances` in the coefficients."""
        index, gradients = index_and_gradients(self.design, self.variance, coefficients)
        return gradients * self.link.pdf(index)[:, None]

    def fit(self, weights: Floats, start: Floats | None = None) -> BinaryFit:
        """Maximise the weighted likelihood by Newton's method. Raises on perfect separation."""
        model, transform = self._whitened(weights > 0)
        weights, terms = weights[weights > 0], self.design.shape[1]
        if start is not None:
            found = model._climb(weights, np.linalg.inv(transform) @ start)
        else:
            plain = BinaryModel(model.design, model.variance[:, :0], model.outcome, self.link, ())
            found = plain._climb(weights, np.zeros(terms))
            if len(transform) > terms:
                model._refuse_separation(found, transform)
                start = np.pad(found.coefficients, (0, len(transform) - terms))
                found = model._climb(weights, start)
        model._refuse_separation(found, transform)
        return found._replace(coefficients=transform @ found.coefficients)

    def influence(self, weights: Floats, coefficients: Floats) -> Floats:
        """Return each row's score times the inverse of the observed information."""
        model, transform = self._whitened(np.ones(len(weights), bool))
        point = model._at(weights, np.linalg.inv(transform) @ coefficients)
        solved = np.linalg.solve(-point.hessian, transform.T)
        return (point.gradients @ solved) * point.slopes[:, None]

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

    def _at(self, weights: Floats, coefficients: Floats) -> _Point:
        index, gradients = index_and_gradients(self.design, self.variance, coefficients)
        signs, terms = 2.0 * self.outcome - 1, self.design.shape[1]
        values, slopes, bends = self.link.log_cdf(np.clip(signs * index, -1e4, 1e4))
        slopes *= signs * weights
        hessian = (gradients.T * (weights * bends)) @ gradients
        if self.variance.shape[1]:  # the index's second derivative in λ is −z times its first
            cross = (gradients.T * slopes) @ self.variance
            hessian[:, terms:] -= cross
            hessian[terms:, :terms] -= cross[:terms].T
        return _Point(float(weights @ values), slopes, gradients, hessian)

    def _climb(self, weights: Floats, coefficients: Floats) -> BinaryFit:
        point, mass = self._at(weights, coefficients), weights.sum()
        for _ in range(_STEPS):
            score = point.slopes @ point.gradients
            bends, axes = np.linalg.eigh(-point.hessian)
            step = axes @ (score @ axes / np.maximum(np.abs(bends), 1e-14 * mass))
            if score @ step < _TOLERANCE * mass:
                return BinaryFit(coefficients + step, point.loglik, bool(bends[0] > 1e-12 * mass))
            for length in 0.5 ** np.arange(40):
                rival = self._at(weights, coefficients + length * step)
                if rival.loglik >= point.loglik - 1e-13 * mass:
                    break
            else:
                break
            point, coefficients = rival, coefficients + length * step
        return BinaryFit(coefficients, point.loglik, False)

    def _refuse_separation(self, found: BinaryFit, transform: Floats) -> None:
        """Refuse if the rows that are left in doubt do not pin β down."""
        terms = self.design.shape[1]
        coefficients = np.pad(found.coefficients, (0, len(transform) - len(found.coefficients)))
        index = index_and_gradients(self.design, self.variance, coefficients)[0]
        doubts = self.link.cdf(np.where(self.outcome, -index, index))
        doubtful = (doubts > _CERTAIN) & (doubts.max() >= 0.5)  # a fit that errs nowhere separates
        if doubtful.all():
            return
        sizes, axes = np.linalg.eigh(self.design[doubtful].T @ self.design[doubtful])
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
