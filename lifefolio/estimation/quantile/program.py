"""The exact optimum of a quantile regression, with weights and a τ for each row.

Nearly every row is plainly above or below the optimal fit. So Newton's method on the smoothed loss
first gets close. The simplex method then solves exactly on the rows near that fit, with the sides
of the rest held fixed, and those sides are checked (Portnoy and Koenker 1997).
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.compiled import kernel
from lifefolio.core.errors import InputError, NoSolutionError
from lifefolio.estimation.quantile.simplex import OPTIMAL, descend
from lifefolio.estimation.whitening import whitener

_NEWTON_STEPS = 25
_SAMPLE = 2048  # rows from which a quantile of the residuals is read
_CHUNK = 4096
_NUDGE = 1e-12  # of the outcome's spread; it breaks ties, on which the simplex method would stall


class Optimum(NamedTuple):
    """A solution of the linear programme and of its dual."""

    coefficients: Floats
    ranks: Floats
    """The dual: 1 above the fit, 0 below it, and between for the rows that it passes through.

    Σ weight·(rank − (1 − τ))·row is zero, so 1 − rank is the exact count of a row as below.
    """
    loss: float
    """Σ weight·residual·(τ − [residual < 0])."""


class _Trial(NamedTuple):
    coefficients: Floats
    residuals: Floats
    loss: float
    pull: Floats  # Σ multiplier·row, the loss's steepest descent
    crossings: int  # rows that changed side since the trial before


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
        self._transform = whitener(self._design, names)
        self._inverse_reach = 1 / self._reach()
        rows, terms = self._design.shape
        self._band = int(5 * rows**0.25 * terms**0.75) + 3 * terms + 20
        self._sample = (np.arange(min(rows, _SAMPLE)) * 2_147_483_647) % rows
        sample = self._outcome[self._sample]
        spread = np.abs(sample - np.median(sample))
        self._nudge = _NUDGE * (np.median(spread[spread > 0]) if spread.any() else 1.0)

    def solve(self, quantile: ArrayLike, start: Floats | None = None) -> Optimum:
        """Minimise the loss at one τ or one for each row. `start` is a neighbour's coefficients."""
        taus = np.asarray(quantile, float)
        if not ((taus >= 0) & (taus <= 1)).all():
            raise InputError("A row's quantile lies outside 0 to 1.")
        high = self._weights * (taus[self._used] if taus.ndim else taus)
        low = high - self._weights
        if start is None:  # least squares
            moments = self._outcome @ self._design @ self._transform
            start = self._transform @ moments / len(self._outcome)
        coefficients, ranks, loss = self._finish(self._approach(start, low, high), low, high)
        if not isinstance(self._used, slice):
            design, outcome = self._all
            everyone = (outcome > design @ coefficients).astype(float)
            everyone[self._used], ranks = ranks, everyone
        return Optimum(coefficients, ranks, loss)

    def solve_each(self, quantiles: Iterable[float]) -> list[Optimum]:
        """Solve at each τ, in the order given."""
        return [self.solve(quantile) for quantile in quantiles]

    def _reach(self) -> Floats:
        """Return how far each row's fit can move for a unit move of whitened coefficients."""
        squares = np.empty(len(self._design))
        for start in range(0, len(squares), _CHUNK):
            rows = self._design[start : start + _CHUNK] @ self._transform
            squares[start : start + _CHUNK] = np.einsum("ij,ij->i", rows, rows)
        return np.sqrt(squares) + 1e-6

    def _try(self, coefficients: Floats, low: Floats, high: Floats, last: _Trial | None) -> _Trial:
        residuals = self._design @ coefficients
        pull = np.zeros(len(coefficients)) if last is None else last.pull.copy()
        before = residuals[:0] if last is None else last.residuals
        loss, crossings = _tally(self._design, self._outcome, low, high, residuals, before, pull)
        return _Trial(coefficients, residuals, loss, pull, crossings)

    def _nearest(self, residuals: Floats, count: int) -> tuple[Integers, float]:
        """Return about `count` rows nearest to the fit for their reach, and the edge."""
        if count >= len(residuals):
            return np.arange(len(residuals)), np.inf
        sample = np.abs(residuals[self._sample]) * self._inverse_reach[self._sample]
        place = count * len(sample) // len(residuals)
        if place < 64:  # too few to tell, so read a larger sample
            sample = np.abs(residuals[:: max(count // 128, 1)])
            sample *= self._inverse_reach[:: max(count // 128, 1)]
            place = count * len(sample) // len(residuals)
        edge = float(np.partition(sample, place)[place])
        return _within(residuals, self._inverse_reach, edge), edge

    def _approach(self, start: Floats, low: Floats, high: Floats) -> _Trial:
        """Take Newton steps, with the curvature from the density of the residuals near zero."""
        trial = self._try(np.array(start, float), low, high, None)
        rows, terms = self._design.shape
        for _ in range(_NEWTON_STEPS if rows > 2 * self._band else 0):
            near, edge = self._nearest(trial.residuals, min(60 * terms + rows // 100, rows // 3))
            if edge <= self._nudge:
                break
            scaled = (
                self._design[near]
                * np.sqrt(self._weights[near] * self._inverse_reach[near])[:, None]
            )
            scaled = scaled @ self._transform
            curvature = scaled.T @ scaled / (2 * edge)
            curvature += np.eye(terms) * (0.05 * np.trace(curvature) / terms + 1e-300)
            step = self._transform @ np.linalg.solve(curvature, trial.pull @ self._transform)
            for length in (1, 0.4, 0.1):
                rival = self._try(trial.coefficients + length * step, low, high, trial)
                if rival.loss < trial.loss or rival.crossings < self._band / 6:
                    break
            if not rival.loss < trial.loss:
                break
            trial = rival
            if trial.crossings < self._band / 6:
                break
        return trial

    def _finish(self, trial: _Trial, low: Floats, high: Floats) -> Optimum:
        """Solve exactly on a band of rows, and widen it until no other row changes side."""
        rows, count = len(self._outcome), self._band
        band = first = np.zeros(0, np.int64)
        rounding = 1e-14 * float(self._weights.sum())
        while True:
            band = np.union1d(band, self._nearest(trial.residuals, count)[0])
            residuals, lows, highs = trial.residuals[band], low[band], high[band]
            design = self._design[band]
            pull = (trial.pull - np.where(residuals > 0, highs, lows) @ design) @ self._transform
            pull *= len(band) < rows  # without other rows, nothing but rounding is left
            nudged = residuals + self._nudge * np.sin(band * 12.9898) ** 3
            order = np.argsort(np.abs(nudged) * self._inverse_reach[band])
            order = np.concatenate([np.searchsorted(band, first), order])
            whitened = design @ self._transform
            status, basis, inverse, multipliers = descend(
                whitened, nudged, lows, highs, pull, order, rounding
            )
            if status == OPTIMAL:
                move = self._transform @ (residuals[basis] @ inverse)
                best = self._try(trial.coefficients + move, low, high, trial)
                strays = _strays(trial.residuals, best.residuals, band)
                if len(strays) == 0:
                    ranks = (trial.residuals > 0).astype(float)
                    ranks[band] = np.clip((multipliers - lows) / (highs - lows), 0, 1)
                    return Optimum(best.coefficients, ranks, best.loss)
                if len(strays) < count:
                    first, band = band[basis], np.union1d(band, strays)
                    continue
            elif len(band) == rows:
                raise NoSolutionError(
                    "The quantile regression did not reach its optimum, because its terms are too "
                    "near to collinear. Drop a term, or centre those that are powers of another."
                )
            count *= 3


def _strays(before: Floats, after: Floats, band: Integers) -> Integers:
    """Return the rows outside the band that are on the other side of the fit."""
    crossed = np.where(before > 0, after < 0, after > 0)
    crossed[band] = False
    return np.flatnonzero(crossed)


@kernel
def _tally(
    design: Floats,
    outcome: Floats,
    low: Floats,
    high: Floats,
    fit: Floats,
    before: Floats,
    pull: Floats,
) -> tuple[float, int]:
    """Turn `fit` into residuals, and return their loss and how many changed side since `before`.

    `pull` is brought up to date from the rows that changed, or from all if `before` is empty.
    """
    loss, crossings, is_first = 0.0, 0, len(before) == 0
    for row in range(len(fit)):
        residual = fit[row] = outcome[row] - fit[row]
        over, under = high[row], low[row]
        multiplier = over if residual > 0.0 else under
        loss += multiplier * residual
        if is_first or (residual > 0.0) != (before[row] > 0.0):
            change = multiplier if is_first else 2.0 * multiplier - over - under
            crossings += 1
            for term in range(len(pull)):
                pull[term] += change * design[row, term]
    return loss, crossings


@kernel
def _within(residuals: Floats, scales: Floats, edge: float) -> Integers:
    rows, count = np.empty(len(residuals) + 1, np.int64), 0
    for row in range(len(residuals)):
        rows[count] = row
        count += abs(residuals[row]) * scales[row] <= edge
    return rows[:count]
