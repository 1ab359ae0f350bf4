"""The exact optimum of a quantile regression, with weights and a τ for each row.

Nearly every row is plainly above or below the optimal fit. So Newton's method on the smoothed loss
first gets close. The simplex method then solves exactly on the rows near that fit, with the sides
of the rest held fixed, and those sides are checked (Portnoy and Koenker 1997).
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, NoSolutionError
from lifefolio.core.jobs.threads import thread_map
from lifefolio.core.kernels.compiled import kernel
from lifefolio.estimation.base.covariance import whitener
from lifefolio.estimation.regression.simplex import OPTIMAL, CheckLoss, descend

_NEWTON_STEPS = 25
_SAMPLE = 2048  # rows from which a quantile of the residuals is read
_BLOCK = 4096  # numbers of the design in one product: it stays in cache, and BLAS on one thread
_WORTH_THREADS = 150_000  # numbers in the design; below this, threads only wait for the lock
_DISTINCT = 1e-3  # the part of a column outside those before it, above which its digits are safe
_JITTER = 1e-12  # of the outcome's spread; it breaks ties, on which the simplex stalls


class Optimum(NamedTuple):
    """A solution of the linear programme and of its dual."""

    coefficients: Floats
    ranks: Floats
    """The dual, or regression rank scores: 1 above the fit, 0 below it, and between on it.

    Σ weight·(rank − (1 − τ))·row is zero, so 1 − rank is the exact count of a row as below.
    """
    loss: float
    """Σ weight·residual·(τ − [residual < 0])."""


class _Iterate(NamedTuple):
    coefficients: Floats
    residuals: Floats
    loss: float
    score: Floats  # Σ multiplier·row, the loss's steepest descent
    crossings: int  # rows that changed side since the last iterate


class QuantileProgram:
    """A regression's data, prepared once and then solved for any τ. It is safe across threads."""

    def __init__(
        self,
        design: Floats,
        outcome: Floats,
        weights: Floats | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        weights = np.ones(len(outcome)) if weights is None else np.asarray(weights, float)
        if not (np.isfinite(outcome).all() and np.isfinite(weights).all() and (weights >= 0).all()):
            raise InputError("The outcome and weights must be finite, and no weight negative.")
        self._all = (design, outcome)
        self._used: Flags | slice = slice(None) if weights.all() else weights > 0
        self._design = np.require(design[self._used], float, ["C", "W"])
        self._outcome = np.require(outcome[self._used], float, ["C", "W"])
        self._weights = weights[self._used]
        self._transform = _transform(self._design, names)
        self._inverse_norms, moments = _row_norms(self._design, self._outcome, self._transform)
        self._least_squares, self._unit_shift = moments @ self._transform.T / len(self._outcome)
        rows, terms = self._design.shape
        self._band = int(5 * rows**0.25 * terms**0.75) + 3 * terms + 20
        self._sample = (np.arange(min(rows, _SAMPLE)) * 2_147_483_647) % rows
        sample = self._outcome[self._sample]
        spread = np.abs(sample - np.median(sample))
        self._jitter = _JITTER * (np.median(spread[spread > 0]) if spread.any() else 1.0)

    def solve(self, quantile: ArrayLike, start: Floats | None = None) -> Optimum:
        """Minimise the loss at one τ or one for each row. `start` is a neighbour's coefficients."""
        taus = np.asarray(quantile, float)
        if not ((taus >= 0) & (taus <= 1)).all():
            raise InputError("A row's quantile lies outside 0 to 1.")
        high = self._weights * (taus[self._used] if taus.ndim else taus)
        check = CheckLoss(self._design, self._outcome, high - self._weights, high)
        if start is None:
            start = self._guess(high)
        coefficients, ranks, loss = self._simplex(check, self._newton(check, start))
        if not isinstance(self._used, slice):
            design, outcome = self._all
            everyone = (outcome > design @ coefficients).astype(float)
            everyone[self._used], ranks = ranks, everyone
        return Optimum(coefficients, ranks, loss)

    def solve_each(self, quantiles: Iterable[float]) -> list[Optimum]:
        """Solve at each τ, on threads. Each answer is that of `solve`, whatever the other τ."""
        threads = None if self._design.size >= _WORTH_THREADS else 1
        return thread_map(self.solve, list(quantiles), threads)

    def _guess(self, high: Floats) -> Floats:
        """Return least squares, lifted until about the right share of rows lies below it."""
        rows = self._sample[: _SAMPLE // 2]
        residuals = self._outcome[rows] - self._design[rows] @ self._least_squares
        position = int(high[rows].sum() / self._weights[rows].sum() * (len(rows) - 1))
        shift = float(np.partition(residuals, position)[position])
        return np.asarray(self._least_squares + shift * self._unit_shift)

    def _nearest(self, residuals: Floats, count: int) -> tuple[Integers, float]:
        """Return about `count` rows with the least |residual| / norm, and the largest such."""
        if count >= len(residuals):
            return np.arange(len(residuals)), np.inf
        sample = np.abs(residuals[self._sample]) * self._inverse_norms[self._sample]
        position = count * len(sample) // len(residuals)
        if position < 64:  # too few to tell, so read a larger sample
            sample = np.abs(residuals[:: max(count // 128, 1)])
            sample *= self._inverse_norms[:: max(count // 128, 1)]
            position = count * len(sample) // len(residuals)
        edge = float(np.partition(sample, position)[position])
        return _within(residuals, self._inverse_norms, edge), edge

    def _newton(self, check: CheckLoss, start: Floats) -> _Iterate:
        """Take Newton steps, with the curvature from the density of the residuals near zero."""
        current = _evaluate(check, np.array(start, float), None)
        rows, terms = self._design.shape
        count = min(60 * terms + rows // 100, rows // 3)
        for _ in range(_NEWTON_STEPS if rows > 2 * self._band else 0):
            if current.crossings > count / 4:  # a shorter step leaves the density as it was
                near, edge = self._nearest(current.residuals, count)
                if edge <= self._jitter:
                    break
                weights = self._weights[near] * self._inverse_norms[near] / (2 * edge)
                curvature = _gram(_whiten(self._design, near, self._transform), weights)
                curvature += np.eye(terms) * (0.05 * np.trace(curvature) / terms + 1e-300)
            step = self._transform @ np.linalg.solve(curvature, current.score @ self._transform)
            for length in (1, 0.4, 0.1):
                candidate = _evaluate(check, current.coefficients + length * step, current)
                if candidate.loss < current.loss or candidate.crossings < self._band / 6:
                    break
            if not candidate.loss < current.loss:
                break
            current = candidate
            if current.crossings < self._band / 6:
                break
        return current

    def _simplex(self, check: CheckLoss, current: _Iterate) -> Optimum:
        """Solve exactly on a band of rows, and widen it until no other row changes side."""
        rows, count = len(self._outcome), self._band
        band = last_basis = np.zeros(0, np.int64)
        rounding = 1e-14 * float(self._weights.sum())
        while True:
            near = self._nearest(current.residuals, count)[0]
            band = np.union1d(band, near) if len(band) else near
            residuals, lows, highs = current.residuals[band], check.low[band], check.high[band]
            whitened = _whiten(self._design, band, self._transform)
            inside = np.where(residuals > 0, highs, lows) @ whitened
            outside = current.score @ self._transform - inside
            if len(band) == rows:  # nothing but rounding is left
                outside[:] = 0.0
            jittered = residuals + self._jitter * np.sin(band * 12.9898) ** 3
            order = np.argsort(np.abs(jittered) * self._inverse_norms[band])
            order = np.concatenate([np.searchsorted(band, last_basis), order])
            status, basis, inverse, multipliers = descend(
                CheckLoss(whitened, jittered, lows, highs), outside, order, rounding
            )
            if status == OPTIMAL:
                move = self._transform @ (residuals[basis] @ inverse)
                best = _evaluate(check, current.coefficients + move, current)
                misplaced = _misplaced(current.residuals, best.residuals, band)
                if len(misplaced) == 0:
                    ranks = (current.residuals > 0).astype(float)
                    ranks[band] = np.clip((multipliers - lows) / (highs - lows), 0, 1)
                    return Optimum(best.coefficients, ranks, best.loss)
                if len(misplaced) < count:
                    last_basis, band = band[basis], np.union1d(band, misplaced)
                    continue
            elif len(band) == rows:
                raise NoSolutionError(
                    "The quantile regression did not reach its optimum, because its terms are too "
                    "near to collinear. Drop a term, or centre those that are powers of another."
                )
            count *= 3


def _evaluate(check: CheckLoss, coefficients: Floats, last: _Iterate | None) -> _Iterate:
    residuals = np.empty(len(check.outcome))
    score = np.zeros(len(coefficients)) if last is None else last.score.copy()
    before = residuals[:0] if last is None else last.residuals
    loss, crossings = _update(check, coefficients, residuals, before, score)
    return _Iterate(coefficients, residuals, loss, score, crossings)


def _transform(design: Floats, names: Sequence[str] | None) -> Floats:
    """Return `whitener`'s matrix, and for clearly distinct terms do so in blocks.

    Its one large product wakes BLAS's threads, which on busy cores costs many times a whole solve.
    """
    gram = _gram(design, np.ones(len(design)))
    if len(design) >= len(gram) and np.isfinite(gram).all():
        with suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(gram).T
            if (np.diag(factor) > _DISTINCT * np.sqrt(np.diag(gram))).all():
                return np.asarray(np.linalg.inv(factor) * math.sqrt(len(design)), float)
    return whitener(design, names)


@kernel
def _row_norms(design: Floats, outcome: Floats, transform: Floats) -> tuple[Floats, Floats]:
    """Return one over each whitened row's norm, and Σ outcome·row and Σ row as (2, term).

    The norm is how far a row's fit can move for a unit move of the whitened coefficients.
    """
    rows, terms = design.shape
    size = _BLOCK // terms + 1
    inverse_norms, moments, ones = np.empty(rows), np.zeros((2, terms)), np.ones(terms)
    for start in range(0, rows, size):
        block = np.dot(design[start : start + size], transform)
        for at in range(len(block)):
            value = outcome[start + at]
            for term in range(terms):
                entry = block[at, term]
                moments[0, term] += value * entry
                moments[1, term] += entry
                block[at, term] = entry * entry
        squares, target = np.dot(block, ones), inverse_norms[start : start + size]
        for at in range(len(squares)):
            target[at] = 1.0 / (math.sqrt(squares[at]) + 1e-6)
    return inverse_norms, moments


@kernel
def _whiten(design: Floats, rows: Integers, transform: Floats) -> Floats:
    """Return `design[rows] @ transform`."""
    terms = len(transform)
    size = _BLOCK // terms + 1
    whitened, block = np.empty((len(rows), terms)), np.empty((size, terms))
    for start in range(0, len(rows), size):
        chosen = rows[start : start + size]
        for at, row in enumerate(chosen):
            source, target = design[row], block[at]
            for term in range(terms):
                target[term] = source[term]
        np.dot(block[: len(chosen)], transform, whitened[start : start + size])
    return whitened


@kernel
def _gram(design: Floats, weights: Floats) -> Floats:
    """Return Σ weight·row·rowᵀ."""
    rows, terms = design.shape
    size = _BLOCK // terms + 1
    gram, scaled = np.zeros((terms, terms)), np.empty((size, terms))
    for start in range(0, rows, size):
        block = design[start : start + size]
        for at in range(len(block)):
            weight = weights[start + at]
            for term in range(terms):
                scaled[at, term] = weight * block[at, term]
        part = np.dot(block.T, scaled[: len(block)])
        for one in range(terms):
            for other in range(terms):
                gram[one, other] += part[one, other]
    return gram


@kernel
def _update(
    check: CheckLoss, coefficients: Floats, residuals: Floats, before: Floats, score: Floats
) -> tuple[float, int]:
    """Fill `residuals`, and return their loss and how many changed side since `before`.

    `score` is brought up to date from the rows that changed, or from all if `before` is empty.
    """
    design, outcome, low, high = check
    rows, terms = design.shape
    size = _BLOCK // terms + 1
    loss, crossings, is_first = 0.0, 0, len(before) == 0
    multipliers = np.empty(size)
    for start in range(0, rows, size):
        part = slice(start, start + size)
        block, values, lows, highs = design[part], outcome[part], low[part], high[part]
        now = residuals[part]
        np.dot(block, coefficients, now)
        for at in range(len(now)):
            residual = now[at] = values[at] - now[at]
            over, under = highs[at], lows[at]
            multipliers[at] = over if residual > 0.0 else under
        loss += np.dot(multipliers[: len(now)], now)
        if is_first:
            total = np.dot(multipliers[: len(now)], block)
            for term in range(terms):
                score[term] += total[term]
            continue
        earlier = before[part]
        for at in range(len(now)):
            if (now[at] > 0.0) != (earlier[at] > 0.0):
                change = 2.0 * multipliers[at] - highs[at] - lows[at]
                crossings += 1
                for term in range(terms):
                    score[term] += change * block[at, term]
    return loss, rows if is_first else crossings


@kernel
def _misplaced(before: Floats, after: Floats, band: Integers) -> Integers:
    """Return the rows outside the sorted band that are on the other side of the fit."""
    rows, count, position = np.empty(len(before), np.int64), 0, 0
    for row in range(len(before)):
        if ((before[row] > 0.0) != (after[row] > 0.0)) and after[row] != 0.0:
            while position < len(band) and band[position] < row:
                position += 1
            if position == len(band) or band[position] != row:
                rows[count] = row
                count += 1
    return rows[:count]


@kernel
def _within(residuals: Floats, scales: Floats, edge: float) -> Integers:
    """Return the rows with |residual|·scale ≤ edge. Counting needs no branch."""
    rows, count = np.empty(len(residuals) + 1, np.int64), 0
    for row in range(len(residuals)):
        rows[count] = row
        count += abs(residuals[row]) * scales[row] <= edge
    return rows[:count]
