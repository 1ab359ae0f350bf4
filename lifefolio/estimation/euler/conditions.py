"""The moment conditions (51), (52), (60) and (61) of Semenov (2004), one risk aversion at a time.

δ enters as (1 + markup) times the δ of (59), which prices the bond on average. The moments are
then linear in the markup and of order one at any risk aversion. They are sums over dates, so a
quadratic form in the inverse of their covariance is a χ² statistic.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lstsq
from scipy.optimize import minimize_scalar

from lifefolio.core.arrays import Floats, Integers
from lifefolio.estimation.base.whitening import inverse_root
from lifefolio.estimation.euler.instruments import Instruments
from lifefolio.estimation.euler.kernels import LogFactors
from lifefolio.estimation.moments.covariance import moment_covariance

_LEAST_MARKUP = -1 + 1e-9
_ANGLES = 15


class Stacked(NamedTuple):
    """The ownership model's moments in a joint estimate, at the current parameters."""

    dates: Integers
    contributions: Floats
    """Summed by date."""
    jacobian: Floats
    """Of their total."""
    persistence: Floats
    """What a household's rows at different dates add to the covariance of the total."""


class Trial(NamedTuple):
    """The best of the other parameters at one risk aversion."""

    objective: float
    markup: float
    step: Floats
    """The change in the ownership model's parameters; empty unless the estimate is joint."""


class Conditions:
    """The moments of one sample. Two stages give `first_stage`, and a joint estimate `stacked`."""

    def __init__(
        self,
        instruments: Instruments,
        lags: int,
        first_stage: Floats | None = None,
        stacked: Stacked | None = None,
    ) -> None:
        self.lags, self.first_stage, self.stacked = lags, first_stage, stacked
        self.dates, self.bond = instruments.dates, instruments.bond
        basis, premium = instruments.orthonormal(), instruments.stock - instruments.bond
        self.payoffs = np.hstack([premium[:, None] * basis, self.bond[:, None] * basis])
        self.prices = np.hstack([0 * basis, basis])

    @property
    def count(self) -> int:
        """The number of moments."""
        return len(self.prices.T) + (len(self.stacked.jacobian) if self.stacked else 0)

    @property
    def free(self) -> int:
        """The number of parameters other than risk aversion."""
        return 1 + (self.stacked.jacobian.shape[1] if self.stacked else 0)

    def first_weight(self) -> Floats:
        """Return the root of a weight that puts the premium's errors in units of its own spread.

        The identity would all but ignore them, and choose the γ near 0 that quiets the bond's.
        """
        scales = np.sqrt(np.mean(self.payoffs**2, axis=0)[[0, self.prices.shape[1] // 2]])
        return np.diag(np.repeat(1 / scales, self.prices.shape[1] // 2) / np.sqrt(len(self.dates)))

    @property
    def has_ownership(self) -> bool:
        """Whether the weights are estimated."""
        return self.first_stage is not None or self.stacked is not None


@dataclass(frozen=True, eq=False)
class Local:
    """The moments at one risk aversion: the Euler equations', and then any stacked ones."""

    conditions: Conditions
    logs: LogFactors

    @property
    def has_slopes(self) -> bool:
        """Whether the slopes in the ownership model's parameters were computed."""
        return self.logs.ownership_slopes.size > 0

    @cached_property
    def log_discount(self) -> float:
        """The log of the δ of (59)."""
        top = self.logs.value.max()
        return float(-top - np.log(np.mean(np.exp(self.logs.value - top) * self.conditions.bond)))

    @cached_property
    def priced(self) -> Floats:
        """Each date's discounted payoffs, at a markup of zero."""
        return np.exp(self.logs.value + self.log_discount)[:, None] * self.conditions.payoffs

    def discount_slopes(self, slopes: Floats) -> Floats:
        """Turn the slopes of the log factors into those of `log_discount`."""
        bond = self.priced[:, self.priced.shape[1] // 2]
        return -bond @ slopes / len(bond)

    def _through(self, slopes: Floats) -> Floats:
        """Turn the slopes of the log factors into the total's, at a markup held at zero."""
        return self.priced.T @ (slopes + self.discount_slopes(slopes))

    @cached_property
    def _ownership_slopes(self) -> Floats:
        return self._through(self.logs.ownership_slopes)

    @cached_property
    def _line(self) -> tuple[Floats, Floats]:
        """The total at a markup of zero, and its slope in the markup."""
        stacked = self.conditions.stacked
        others = stacked.contributions.sum(axis=0) if stacked else np.empty(0)
        errors = (self.priced - self.conditions.prices).sum(axis=0)
        return np.append(errors, others), np.append(self.priced.sum(axis=0), 0 * others)

    def total(self, markup: float) -> Floats:
        """Return the sum of the moments over dates."""
        return self._line[0] + markup * self._line[1]

    def _free_slopes(self, markup: float) -> Floats:
        """Return the total's slopes in the parameters that a joint estimate adds."""
        stacked = self.conditions.stacked
        if stacked is None:
            return np.empty((self.conditions.count, 0))
        return np.vstack([(1 + markup) * self._ownership_slopes, stacked.jacobian])

    def jacobian(self, markup: float) -> Floats:
        """Return the total's slopes in risk aversion, the markup and any joint parameters."""
        slopes = np.column_stack([0 * self._line[1], self._line[1], self._free_slopes(markup)])
        slopes[: self.priced.shape[1], :1] = (1 + markup) * self._through(self.logs.slope[:, None])
        return slopes

    @cached_property
    def _covariances(self) -> Floats:
        """The coefficients of the total's covariance, which is quadratic in the markup."""
        conditions, stacked = self.conditions, self.conditions.stacked
        size, count = self.priced.shape[1], conditions.count
        parts = [
            (conditions.dates, slice(0, size), self.priced - conditions.prices),
            (conditions.dates, slice(count, count + size), self.priced),
        ]
        if stacked:
            parts.append((stacked.dates, slice(size, count), stacked.contributions))
        both = _covariance_of_total(parts, 2 * count, conditions.lags)
        cross = both[:count, count:]
        terms = np.array([both[:count, :count], cross + cross.T, both[count:, count:]])
        if stacked:
            terms[0] += block_diag(np.zeros((size, size)), stacked.persistence)
        if conditions.first_stage is not None:
            slopes = self.priced.T @ self.logs.ownership_slopes  # at a given δ
            added = slopes @ conditions.first_stage @ slopes.T
            terms += np.array([added, 2 * added, added])  # (1 + markup)²
        return terms

    def covariance(self, markup: float) -> Floats:
        """Return the covariance of the total: (57), plus what the ownership model adds."""
        constant, linear, square = self._covariances
        return np.asarray(constant + markup * (linear + markup * square))

    def weighted(self, root: Floats) -> Trial:
        """Minimise the objective whose weight is root'·root over the other parameters."""
        trial = self._linear_minimum(root, 0.0)
        for _ in range(2 if self.conditions.stacked else 0):  # the markup scales some slopes
            trial = self._linear_minimum(root, trial.markup)
        return trial

    def _linear_minimum(self, root: Floats, markup: float) -> Trial:
        slopes = root @ np.column_stack([self._line[1], self._free_slopes(markup)])
        target = root @ self._line[0]
        change = _least_squares(slopes, target)
        if change[0] < _LEAST_MARKUP:  # δ is positive
            rest = _least_squares(slopes[:, 1:], target + _LEAST_MARKUP * slopes[:, 0])
            change = np.append(_LEAST_MARKUP, rest)
        return Trial(float(np.sum((target + slopes @ change) ** 2)), change[0], change[1:])

    def updated(self, markup: float) -> Trial:
        """Return the continuously updated objective (56), times the number of dates."""
        root = inverse_root(self.covariance(markup))
        gaps, step = root @ self.total(markup), np.empty(0)
        if self.conditions.stacked:
            slopes = root @ self._free_slopes(markup)
            step = _least_squares(slopes, gaps)
            gaps = gaps + slopes @ step
        return Trial(float(gaps @ gaps), markup, step)

    @cached_property
    def concentrated(self) -> Trial:
        """The least continuously updated objective over δ, in which it may have several minima."""
        bond = self.priced.shape[1] // 2
        error = max(np.sqrt(self._covariances[0, bond, bond]) / len(self.priced), 1e-15)
        # A markup of error·tan(angle) spans every δ, and most finely the plausible ones.
        angles = np.linspace(np.arctan(_LEAST_MARKUP / error), np.arctan(1e3 / error), _ANGLES)

        def objective(angle: float) -> float:
            return self.updated(error * np.tan(angle)).objective

        values = [objective(angle) for angle in angles]
        place = int(np.argmin(values))
        around = angles[max(place - 1, 0)], angles[min(place + 1, _ANGLES - 1)]
        best = minimize_scalar(objective, bounds=around, options={"xatol": 1e-6})
        trials = (self.updated(error * np.tan(angle)) for angle in (best.x, angles[place], 0.0))
        return min(trials, key=lambda trial: trial.objective)


def _least_squares(slopes: Floats, gaps: Floats) -> Floats:
    """Return the change that brings gaps + slopes·change nearest to zero."""
    lengths = np.maximum(np.sqrt(np.sum(slopes**2, axis=0)), 1e-100)
    if slopes.shape[1] <= 1:
        return np.asarray(-gaps @ slopes / lengths**2)
    change = lstsq(slopes / lengths, gaps, check_finite=False, lapack_driver="gelsy")[0]
    return np.asarray(-change / lengths)


def _covariance_of_total(
    parts: list[tuple[Integers, slice, Floats]], columns: int, lags: int
) -> Floats:
    """Centre each part on its own dates, and lay all on one calendar: no lag crosses a hole."""
    first = min(dates[0] for dates, _, _ in parts)
    table = np.zeros((max(dates[-1] for dates, _, _ in parts) - first + 1, columns))
    for dates, span, contributions in parts:
        table[dates - first, span] = contributions - contributions.mean(axis=0)
    return len(table) * moment_covariance(table, "hac", lags=lags, center=False)
