"""Quantile selection on arrays (Arellano and Bonhomme 2017; Gálvez 2023, eqs. 18 to 21).

A participant with propensity p has its latent quantile τ at the rank G(τ, p; ρ) among participants.
So β(τ) is a quantile regression with a τ for each row, which is called rotated. Here are that
regression with the search for ρ, each row's influence on both, and the latent distribution.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from lifefolio.core.arrays import Flags, Floats, finite_numbers, read_only
from lifefolio.core.errors import InputError
from lifefolio.estimation.base import display
from lifefolio.estimation.regression.copulas import Copula
from lifefolio.estimation.regression.density import density_at_fit
from lifefolio.estimation.regression.program import QuantileProgram
from lifefolio.estimation.regression.quantiles import (
    checked_quantiles,
    times_inverse_gram,
    to_share,
)

DECILES = read_only(np.arange(1, 10) / 10)

_SCAN = 0.15  # between the strengths at which the moment's sign is read
_TOLERANCE = 1e-6  # of a root's strength
_MARGIN = 1e-9  # with τ = 0 or 1 in every row, the optimum would be unbounded
_STEP = 1e-5  # of the differences of G
GROUPS = ("participants", "non_participants", "all")
_ALL = GROUPS.index("all")
RANKS = read_only((np.arange(100) + 0.5) / 100)
"""The latent ranks that are fitted. Each stands for the percent around it."""
_BORDERS = np.arange(1, len(RANKS)) / len(RANKS)
_CHUNK = 2048  # rows whose fitted quantiles are held at once
_POINTS = 4096  # at which the cdf is kept, so that memory does not grow with the rows


class Dependence(NamedTuple):
    """The estimate of the copula's parameter."""

    rho: float
    strength: float
    """The same point on the scale of the search, from which another search can start."""
    roots: tuple[float, ...]
    """Every root that was found. With none, `rho` is the end that the moment points to."""


class Rotated(NamedTuple):
    """Rotated regressions, with a column for each quantile."""

    coefficients: Floats
    moment_residuals: Floats
    """1{y ≤ x'β} − G by row. The dual counts a row on the fit in part: so it is continuous in ρ."""


@dataclass(eq=False)
class RotatedProgram:
    """Participants' rows and propensities. Each solve starts from the last at its quantile."""

    design: Floats
    outcome: Floats
    weights: Floats
    propensity: Floats
    copula: Copula
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        self.starts: dict[float, Floats] = {}
        self._program = QuantileProgram(self.design, self.outcome, self.weights, self.names)

    def copy(self) -> Self:
        """Return a copy whose solves leave this one's starts alone, so that order plays no part."""
        twin = copy.copy(self)
        twin.starts = dict(self.starts)
        return twin

    def solve(self, quantiles: Floats, rho: float) -> Rotated:
        """Fit each latent quantile τ, as the quantile G(τ, p; ρ) of each row (eq. 21)."""
        coefficients = np.empty((len(quantiles), self.design.shape[1]))
        ranks = self.copula.observed_rank(quantiles[:, None], self.propensity, rho)
        ranks, start = np.clip(ranks, _MARGIN, 1 - _MARGIN), None
        for position, quantile in enumerate(quantiles.tolist()):
            optimum = self._program.solve(ranks[position], self.starts.get(quantile, start))
            coefficients[position] = self.starts[quantile] = start = optimum.coefficients
            ranks[position] = 1 - optimum.ranks - ranks[position]
        return Rotated(coefficients.T, ranks.T)

    def moment(self, rho: float, quantiles: Floats = DECILES) -> float:
        """Return the mean of p·(1{y ≤ x'β} − G) over rows and quantiles (eq. 18)."""
        residuals = self.solve(quantiles, rho).moment_residuals.mean(axis=1)
        return float(np.average(self.propensity * residuals, weights=self.weights))

    def find_rho(
        self, quantiles: Floats = DECILES, near: float | None = None, tolerance: float = _TOLERANCE
    ) -> Dependence:
        """Solve the moment for ρ, over the whole range or from the strength `near`.

        At the true ρ the moment rises with the dependence. So of several roots, one at which it
        rises comes first, and then the one nearest to independence.
        """
        rho_at = self.copula.parameter

        @cache
        def moment(strength: float) -> float:
            return self.copula.sign * self.moment(rho_at(strength), quantiles)

        low, high = self.copula.strengths
        brackets = [] if near is None else _bracket_from(moment, near, low, high)
        if not brackets:
            grid = np.linspace(low, high, round((high - low) / _SCAN) + 1).round(12).tolist()
            above = [moment(strength) > 0 for strength in grid]
            brackets = [(grid[at], grid[at + 1]) for at in np.flatnonzero(np.diff(above)).tolist()]
            if not brackets:
                # The moment also fades at the ends of the range, so its sign tells the side.
                end = low if above[0] else high
                return Dependence(rho_at(end), end, ())
        roots = {float(brentq(moment, *ends, xtol=tolerance)): ends for ends in brackets}
        best = min(roots, key=lambda root: (moment(roots[root][0]) > 0, abs(root)))
        return Dependence(rho_at(best), best, tuple(map(rho_at, roots)))


def _bracket_from(
    moment: Callable[[float], float], start: float, low: float, high: float
) -> list[tuple[float, float]]:
    """Walk towards a root at which the moment rises, and return its bracket if there is one."""
    is_above = moment(start) > 0
    step = -_SCAN / 3 if is_above else _SCAN / 3
    while (other := min(max(start + step, low), high)) != start:
        if (moment(other) > 0) != is_above:
            return [(min(start, other), max(start, other))]
        start, step = other, min(max(2 * step, -_SCAN), _SCAN)
    return []


class _Linearised(NamedTuple):
    """One quantile's first-order condition around the estimate, by participant."""

    moment_residuals: Floats
    responses: Floats  # (row, term): −∂β / ∂(the row's moment residual)
    projection: Floats  # of the propensity on the design, weighted by the density
    by_first_step: Floats  # (row, coefficient): ∂G / ∂(first step's coefficients)
    by_rho: Floats  # ∂G / ∂ρ


@dataclass(frozen=True, eq=False)
class StackedMoments:
    """Each row's influence on the estimates, from the moments of all three steps.

    Those are the first step's scores, the moment in ρ, and each quantile's first-order condition.
    A step depends only on those before it, so the system is solved by substitution.
    """

    program: RotatedProgram
    rho: float
    participates: Flags
    on_first_step: Floats  # (row, coefficient): every row's influence on the first step
    gradients: Floats  # (participant, coefficient): of the propensity

    def on_rho(self, quantiles: Floats) -> Floats:
        """Return every row's influence on ρ, which solves the moment at these quantiles."""
        weights, propensity = self.program.weights, self.program.propensity
        own, by_rho = np.zeros(len(weights)), 0.0
        by_first_step = np.zeros(self.gradients.shape[1])
        for quantile in quantiles.tolist():
            linear = self._linearise(quantile)
            instrument = weights * (propensity - linear.projection)
            own += instrument * linear.moment_residuals
            by_first_step += instrument @ linear.by_first_step
            by_first_step -= (weights * linear.moment_residuals) @ self.gradients  # through p
            by_rho += float(instrument @ linear.by_rho)
        influence: Floats = -self.on_first_step @ by_first_step
        influence[self.participates] += own
        return influence / by_rho

    def on_coefficients(self, quantile: float, on_rho: Floats) -> Floats:
        """Return every row's influence on one quantile's coefficients, rows by terms."""
        linear = self._linearise(quantile)
        influence: Floats = self.on_first_step @ (linear.by_first_step.T @ linear.responses)
        influence += np.outer(on_rho, linear.by_rho @ linear.responses)
        influence[self.participates] -= linear.responses * linear.moment_residuals[:, None]
        return influence

    def _linearise(self, quantile: float) -> _Linearised:
        program, rho, copula = self.program, self.rho, self.program.copula
        propensity, weights = program.propensity, program.weights
        fit = program.solve(np.array([quantile]), rho)
        rank = partial(copula.observed_rank, quantile)
        mean_rank = float(np.average(rank(propensity, rho), weights=weights))
        mean_rank = min(max(mean_rank, 1e-6), 1 - 1e-6)
        fitted = program.design @ fit.coefficients[:, 0]
        density = weights * density_at_fit(program.outcome, fitted, weights, mean_rank)
        solved = times_inverse_gram(program.design, density)

        step = _STEP * np.clip(np.minimum(propensity, 1 - propensity), 1e-4, None)
        by_propensity = (rank(propensity + step, rho) - rank(propensity - step, rho)) / (2 * step)
        shift = _STEP * max(abs(rho), 0.1)
        low = rho - shift if copula.family.allows(rho - shift) else rho
        high = rho + shift if copula.family.allows(rho + shift) else rho
        by_rho = (rank(propensity, high) - rank(propensity, low)) / (high - low)
        return _Linearised(
            fit.moment_residuals[:, 0],
            solved * weights[:, None],
            solved @ ((density * propensity) @ program.design),
            self.gradients * by_propensity[:, None],
            by_rho,
        )


@dataclass(frozen=True, eq=False, repr=False)
class LatentDistribution:
    """What participants hold, what the others would hold, and both together."""

    participation: float
    """The mean propensity."""
    _values: Floats
    _cdf: Floats  # (group, value)
    _means: Floats

    @classmethod
    def mean_of(cls, parts: Sequence[Self]) -> Self:
        """Return the mean of the implicates' distributions."""
        values = np.unique(np.concatenate([part._values for part in parts]))
        cdf = np.mean([part.cdf(values).to_numpy().T for part in parts], axis=0)
        participation = float(np.mean([part.participation for part in parts]))
        return cls(participation, values, cdf, np.mean([part._means for part in parts], axis=0))

    def quantiles(self, quantiles: ArrayLike = (0.1, 0.25, 0.5, 0.75, 0.9)) -> pd.DataFrame:
        """Return each group's quantiles."""
        taus = checked_quantiles(quantiles)
        positions = [np.searchsorted(cdf[:-1], taus - 1e-12) for cdf in self._cdf]
        index = pd.Index(taus, name="quantile")
        return pd.DataFrame(self._values[np.transpose(positions)], index, list(GROUPS))

    def cdf(self, values: ArrayLike) -> pd.DataFrame:
        """Return the part of each group at or below each value."""
        points = finite_numbers("values", values)
        positions = np.searchsorted(self._values, points, side="right")
        table = np.pad(self._cdf, ((0, 0), (1, 0)))[:, positions].T
        return pd.DataFrame(table, pd.Index(points, name="value"), list(GROUPS))

    def means(self) -> "pd.Series[float]":
        """Return each group's mean."""
        return pd.Series(self._means, list(GROUPS), name="mean", copy=True)

    def __repr__(self) -> str:
        title, table = self._shown()
        return f"{title}\n{table.to_string()}"

    def _repr_html_(self) -> str:
        title, table = self._shown()
        return display.as_html(title, table=table)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        table = pd.concat([self.quantiles(), self.means().to_frame().T])
        return f"Latent outcome, with {self.participation:.1%} participating", table


@dataclass(frozen=True, eq=False)
class LatentProcess:
    """The coefficients at `RANKS`, and the copula that ties those ranks to participation."""

    coefficients: Floats
    copula: Copula
    rho: float
    is_share: bool

    def observed_quantiles(self, design: Floats, propensity: Floats, quantiles: Floats) -> Floats:
        """Return participants' quantiles: the latent ones at the ranks that G takes to them."""
        result = np.empty((len(design), len(quantiles)))
        for rows in _chunks(len(design)):
            fitted = self._fitted(design[rows])
            ranks = self.copula.observed_rank(RANKS, propensity[rows, None], self.rho)
            for row, (rank, values) in enumerate(zip(ranks, fitted, strict=True), rows.start):
                result[row] = np.interp(quantiles, rank, values)
        return result

    def distribution(
        self, design: Floats, propensity: Floats, weights: Floats
    ) -> LatentDistribution:
        """Mix the rows' distributions. The copula splits each rank's mass between the groups."""
        values = self._support(design)
        masses, totals = np.zeros((len(GROUPS), len(values))), np.zeros(len(GROUPS))
        for rows in _chunks(len(design)):
            fitted, p = self._fitted(design[rows]).ravel(), propensity[rows, None]
            joint = self.copula.cdf(_BORDERS, p, self.rho)
            joining = np.diff(joint, axis=1, prepend=0, append=p).clip(0, 1 / len(RANKS))
            positions = np.searchsorted(values[:-1], fitted)
            for group, part in enumerate((joining, 1 / len(RANKS) - joining)):
                mass = (part * weights[rows, None]).ravel()
                masses[group] += np.bincount(positions, mass, len(values))
                totals[group] += mass @ fitted
        masses[_ALL], totals[_ALL] = masses.sum(axis=0), totals.sum()
        sizes = masses.sum(axis=1)
        if not sizes.all():
            raise InputError(
                f"The population has no {GROUPS[int(sizes.argmin())]}: every propensity is 0 or 1."
            )
        participation = float(np.average(propensity, weights=weights))
        cdf = masses.cumsum(axis=1) / sizes[:, None]
        return LatentDistribution(participation, values, cdf, totals / sizes)

    def _fitted(self, design: Floats) -> Floats:
        fitted = np.sort(design @ self.coefficients, axis=1)  # sorting rearranges crossings
        return to_share(fitted) if self.is_share else fitted

    def _support(self, design: Floats) -> Floats:
        """Return values of about equal probability, from the least fitted value to the greatest."""
        sample = np.sort(self._fitted(design[:: -(-len(design) // _CHUNK)]), axis=None)
        chunks = (self._fitted(design[rows]) for rows in _chunks(len(design)))
        ends = [end for fitted in chunks for end in (fitted.min(), fitted.max())]
        return np.union1d(sample[:: -(-len(sample) // _POINTS)], [min(ends), max(ends)])


def _chunks(rows: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, rows, _CHUNK)]
