"""The moment conditions (51), (52), (60) and (61) of Semenov (2004), one risk aversion at a time.

For each instrument z, the constant first, the premium gives Σ M (Rs − Rf) z and the bond gives
Σ (M Rf − 1) z. These are totals over dates, so a quadratic form in the inverse of their covariance
is a χ² statistic. A joint estimate stacks the ownership model's moments below them.

δ enters as (1 + markup) times the δ of (59), which prices the bond on average. The moments are
then linear in the markup and of order one at any risk aversion, so δ is concentrated out cheaply.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, lstsq
from scipy.optimize import minimize_scalar

from lifefolio.core.arrays import Floats, Integers
from lifefolio.estimation.base.covariance import inverse_root, score_covariance, summation
from lifefolio.estimation.euler.factors import Factors, LogFactors
from lifefolio.estimation.euler.ownership_moments import OwnershipMoments
from lifefolio.estimation.euler.sample import Instruments
from lifefolio.estimation.moments.problem import moment_covariance

_LEAST_MARKUP = -1 + 1e-9
_ANGLES = 15
# At γ = 0 with a constant bond return, the bond's moments are 0/0. Their limit is well defined.
_NEARLY_ZERO = 1e-6


class StackedMoments(NamedTuple):
    """The ownership model's moments in a joint estimate, at the current parameters."""

    dates: Integers
    contributions: Floats
    """Summed by date."""
    jacobian: Floats
    """Of their total."""
    within_household: Floats
    """What a household's rows at different dates add to the covariance of the total."""

    @classmethod
    def of(cls, moments: OwnershipMoments, dates: Integers, point: Floats) -> Self:
        """Sum the moments at `point` by the `dates` of their rows."""
        rows = moments.contributions(point)
        distinct, codes = np.unique(dates, return_inverse=True)
        # Sums by date treat a household's rows as independent. Of what clustering adds to their
        # covariance, the negative directions are dropped, so that the total stays a covariance.
        centred = rows - rows.mean(axis=0)
        independent = score_covariance(centred)
        added = score_covariance(centred, clusters=moments.clusters) - independent
        root = inverse_root(independent)
        eigenvalues, axes = np.linalg.eigh(root @ added @ root.T)
        directions = np.linalg.solve(root, axes)
        within = directions * np.maximum(eigenvalues, 0) @ directions.T
        return cls(distinct, summation(codes) @ rows, len(rows) * moments.jacobian(point), within)


class Concentrated(NamedTuple):
    """An objective at one risk aversion, and the other parameters that attain it."""

    objective: float
    markup: float
    step: Floats
    """The change in the ownership model's parameters; empty unless the estimate is joint."""


class Conditions:
    """The parts of the moments that are free of γ and δ.

    `payoffs` and `prices` are [date, Euler moment]. Two stages give `first_stage`, the ownership
    model's covariance, and a joint estimate gives `stacked`.
    """

    def __init__(
        self,
        instruments: Instruments,
        lags: int,
        first_stage: Floats | None = None,
        stacked: StackedMoments | None = None,
    ) -> None:
        self.lags, self.first_stage, self.stacked = lags, first_stage, stacked
        self.dates, self.bond = instruments.dates, instruments.bond
        basis, premium = instruments.orthonormal(), instruments.stock - instruments.bond
        self.payoffs = np.hstack([premium[:, None] * basis, self.bond[:, None] * basis])
        self.prices = np.hstack([0 * basis, basis])
        self.instrument_count = basis.shape[1]  # with the constant
        self.bond_column = self.instrument_count  # the bond's moment with the constant
        self.euler_count = 2 * self.instrument_count
        self.count = self.euler_count + (len(stacked.jacobian) if stacked else 0)
        self.parameter_count = 2 + (stacked.jacobian.shape[1] if stacked else 0)
        self.has_ownership = first_stage is not None or stacked is not None

    def first_step_root(self) -> Floats:
        """Return the root of a weight that puts the premium's errors in units of its own spread.

        The identity would all but ignore them, and choose the γ near 0 that quiets the bond's.
        """
        scales = np.sqrt(np.mean(self.payoffs**2, axis=0)[[0, self.bond_column]])
        return np.diag(np.repeat(1 / scales, self.instrument_count) / np.sqrt(len(self.dates)))


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments at one risk aversion, as functions of the markup."""

    conditions: Conditions
    log_factors: LogFactors

    @cached_property
    def log_discount(self) -> float:
        """The log of the δ of (59)."""
        logs, bond = self.log_factors.value, self.conditions.bond
        top = logs.max()
        return float(-top - np.log(np.mean(np.exp(logs - top) * bond)))

    @cached_property
    def discounted(self) -> Floats:
        """Each date's payoffs times M, at a markup of zero."""
        return np.exp(self.log_factors.value + self.log_discount)[:, None] * self.conditions.payoffs

    @cached_property
    def _intercept_and_slope(self) -> tuple[Floats, Floats]:
        """The moments' total at a markup of zero, and its slope in the markup."""
        stacked = self.conditions.stacked
        ownership = stacked.contributions.sum(axis=0) if stacked else np.empty(0)
        errors = (self.discounted - self.conditions.prices).sum(axis=0)
        return np.append(errors, ownership), np.append(self.discounted.sum(axis=0), 0 * ownership)

    def jacobian(self, markup: float) -> Floats:
        """Return the total's derivatives in risk aversion, the markup and any joint parameters."""
        _, slope = self._intercept_and_slope
        jacobian = np.column_stack([0 * slope, slope, self._joint_jacobian(markup)])
        in_gamma = self._euler_jacobian(self.log_factors.slope[:, None])
        jacobian[: self.conditions.euler_count, :1] = (1 + markup) * in_gamma
        return jacobian

    def log_discount_gradient(self, of_log_factors: Floats) -> Floats:
        """Turn derivatives of the log factors, [date, parameter], into those of `log_discount`."""
        bond = self.discounted[:, self.conditions.bond_column]
        return -bond @ of_log_factors / len(bond)

    def _euler_jacobian(self, of_log_factors: Floats) -> Floats:
        """Turn them into those of the Euler moments' total, at a markup held at zero."""
        return self.discounted.T @ (of_log_factors + self.log_discount_gradient(of_log_factors))

    @cached_property
    def _ownership_jacobian(self) -> Floats:
        return self._euler_jacobian(self.log_factors.ownership_jacobian)

    def _joint_jacobian(self, markup: float) -> Floats:
        """Return the total's derivatives in the parameters that a joint estimate adds."""
        stacked = self.conditions.stacked
        if stacked is None:
            return np.empty((self.conditions.count, 0))
        return np.vstack([(1 + markup) * self._ownership_jacobian, stacked.jacobian])

    def efficient_root(self, markup: float) -> Floats:
        """Return the inverse root of the total's covariance: (57), plus the ownership model's."""
        constant, linear, square = self._covariance_coefficients
        return inverse_root(constant + markup * (linear + markup * square))

    @cached_property
    def _covariance_coefficients(self) -> Floats:
        """The covariance is quadratic in the markup: take that of intercept and slope together."""
        conditions, stacked = self.conditions, self.conditions.stacked
        euler, count = conditions.euler_count, conditions.count
        blocks = [
            (conditions.dates, slice(0, euler), self.discounted - conditions.prices),
            (conditions.dates, slice(count, count + euler), self.discounted),
        ]
        if stacked:
            blocks.append((stacked.dates, slice(euler, count), stacked.contributions))
        both = _covariance_of_total(blocks, 2 * count, conditions.lags)
        cross = both[:count, count:]
        terms = np.array([both[:count, :count], cross + cross.T, both[count:, count:]])
        if stacked:
            terms[0] += block_diag(np.zeros((euler, euler)), stacked.within_household)
        if conditions.first_stage is not None:
            jacobian = self.discounted.T @ self.log_factors.ownership_jacobian  # at a given δ
            added = jacobian @ conditions.first_stage @ jacobian.T
            terms += np.array([added, 2 * added, added])  # (1 + markup)²
        return terms

    def minimise_with_weight(self, root: Floats) -> Concentrated:
        """Minimise the objective whose weight is root'·root over the other parameters."""
        best = self._linear_minimum(root, 0.0)
        if self.conditions.stacked:  # the markup scales part of the Jacobian, so iterate on it
            for _ in range(2):
                best = self._linear_minimum(root, best.markup)
        return best

    def _linear_minimum(self, root: Floats, markup: float) -> Concentrated:
        intercept, slope = self._intercept_and_slope
        jacobian = root @ np.column_stack([slope, self._joint_jacobian(markup)])
        errors = root @ intercept
        change = _least_squares(jacobian, errors)
        if change[0] < _LEAST_MARKUP:  # δ is positive
            rest = _least_squares(jacobian[:, 1:], errors + _LEAST_MARKUP * jacobian[:, 0])
            change = np.append(_LEAST_MARKUP, rest)
        objective = float(np.sum((errors + jacobian @ change) ** 2))
        return Concentrated(objective, markup=change[0], step=change[1:])

    def continuously_updated(self, markup: float) -> Concentrated:
        """Return the objective (56) at one markup, times the number of dates."""
        intercept, slope = self._intercept_and_slope
        root = self.efficient_root(markup)
        errors, step = root @ (intercept + markup * slope), np.empty(0)
        if self.conditions.stacked:
            jacobian = root @ self._joint_jacobian(markup)
            step = _least_squares(jacobian, errors)
            errors = errors + jacobian @ step
        return Concentrated(float(errors @ errors), markup, step)

    @cached_property
    def continuous_minimum(self) -> Concentrated:
        """The least continuously updated objective over δ, in which it may have several minima."""
        bond, covariance = self.conditions.bond_column, self._covariance_coefficients[0]
        error = max(np.sqrt(covariance[bond, bond]) / len(self.discounted), 1e-15)
        # A markup of error·tan(angle) spans every δ, and most finely the plausible ones.
        angles = np.linspace(np.arctan(_LEAST_MARKUP / error), np.arctan(1e3 / error), _ANGLES)

        def at(angle: float) -> Concentrated:
            return self.continuously_updated(error * np.tan(angle))

        lowest = int(np.argmin([at(angle).objective for angle in angles]))
        around = angles[max(lowest - 1, 0)], angles[min(lowest + 1, _ANGLES - 1)]
        best = minimize_scalar(lambda x: at(x).objective, bounds=around, options={"xatol": 1e-6})
        return min(map(at, (best.x, angles[lowest], 0.0)), key=lambda each: each.objective)


def _least_squares(jacobian: Floats, errors: Floats) -> Floats:
    """Return the change that brings errors + jacobian·change nearest to zero."""
    lengths = np.maximum(np.sqrt(np.sum(jacobian**2, axis=0)), 1e-100)
    if jacobian.shape[1] <= 1:
        return np.asarray(-errors @ jacobian / lengths**2)
    change = lstsq(jacobian / lengths, errors, check_finite=False, lapack_driver="gelsy")[0]
    return np.asarray(-change / lengths)


def _covariance_of_total(
    blocks: list[tuple[Integers, slice, Floats]], columns: int, lags: int
) -> Floats:
    """Centre each block on its own dates, and lay all on one calendar: no lag crosses a hole."""
    first = min(dates[0] for dates, _, _ in blocks)
    table = np.zeros((max(dates[-1] for dates, _, _ in blocks) - first + 1, columns))
    for dates, span, contributions in blocks:
        table[dates - first, span] = contributions - contributions.mean(axis=0)
    return len(table) * moment_covariance(table, "hac", lags=lags, center=False)


class Profile:
    """The `Moments` by risk aversion, each computed once.

    `ownership=False` skips the costly Jacobian in the ownership model's parameters.
    """

    def __init__(self, factors: Factors, conditions: Conditions) -> None:
        self.factors, self.conditions = factors, conditions
        self._cache: dict[float, Moments] = {}

    def precompute(self, grid: Floats, ownership: bool = True) -> None:
        """Compute the factors on a whole grid, which reads the panel only once."""
        cache, ownership = self._cache, ownership and self.conditions.has_ownership
        new = [
            gamma
            for gamma in grid
            if gamma not in cache
            or (ownership and not cache[gamma].log_factors.ownership_jacobian.size)
        ]
        if new:
            points = np.where(np.abs(new) > _NEARLY_ZERO, new, _NEARLY_ZERO)
            for gamma, log_factors in zip(new, self.factors.at(points, ownership), strict=True):
                cache[gamma] = Moments(self.conditions, log_factors)

    def at(self, risk_aversion: float, ownership: bool = True) -> Moments:
        """Return the moments at one risk aversion."""
        self.precompute(np.array([risk_aversion]), ownership)
        return self._cache[risk_aversion]
