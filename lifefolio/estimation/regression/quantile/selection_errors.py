"""Each row's influence on quantile selection, from the stacked moments of all three steps.

The moments are the first step's scores, the moment in ρ, and each quantile's first-order
condition. Each step depends on those before it alone, so the system is solved by substitution.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Flags, Floats
from lifefolio.estimation.regression.quantile.density import density_at_zero, responses
from lifefolio.estimation.regression.quantile.rotation import RotatedProgram

_STEP = 1e-5


class _Linearised(NamedTuple):
    surprises: Floats
    moves: Floats  # the coefficients' response to a row's count as below; rows by terms
    pulled: Floats  # the propensity's projection on the design, weighted by the density
    by_first_step: Floats  # ∂G / ∂(first step's coefficients)
    by_rho: Floats


@dataclass(frozen=True, eq=False)
class StackedMoments:
    """An estimate's error is about the sum of the rows' influences."""

    program: RotatedProgram
    rho: float
    participates: Flags
    first_step: Floats
    """Every row's influence on the first step's coefficients."""
    slopes: Floats
    """The derivatives of each participant's propensity in those coefficients."""

    def on_rho(self, quantiles: Floats) -> Floats:
        """Return every row's influence on ρ, which solves the moment at these quantiles."""
        weights, propensity = self.program.weights, self.program.propensity
        own, by_first_step, by_rho = np.zeros(len(weights)), np.zeros(self.slopes.shape[1]), 0.0
        for quantile in quantiles.tolist():
            parts = self._linearise(quantile)
            instrument = weights * (propensity - parts.pulled)
            own += instrument * parts.surprises
            by_first_step += instrument @ parts.by_first_step
            by_first_step -= (weights * parts.surprises) @ self.slopes  # p is the instrument too
            by_rho += float(instrument @ parts.by_rho)
        influence: Floats = -self.first_step @ by_first_step
        influence[self.participates] += own
        return influence / by_rho

    def on_coefficients(self, quantile: float, on_rho: Floats) -> Floats:
        """Return every row's influence on one quantile's coefficients, rows by terms."""
        parts = self._linearise(quantile)
        influence: Floats = self.first_step @ (parts.by_first_step.T @ parts.moves)
        influence += np.outer(on_rho, parts.by_rho @ parts.moves)
        influence[self.participates] -= parts.moves * parts.surprises[:, None]
        return influence

    def _linearise(self, quantile: float) -> _Linearised:
        program, rho, copula = self.program, self.rho, self.program.copula
        propensity, weights = program.propensity, program.weights
        fit = program.solve(np.array([quantile]), rho)
        rank = float(np.average(copula.observed_rank(quantile, propensity, rho), weights=weights))
        residuals = program.outcome - program.design @ fit.coefficients[:, 0]
        mass = weights * density_at_zero(residuals, weights, min(max(rank, 1e-6), 1 - 1e-6))
        solved = responses(program.design, mass)

        step = _STEP * np.clip(np.minimum(propensity, 1 - propensity), 1e-4, None)
        by_propensity = (
            copula.observed_rank(quantile, propensity + step, rho)
            - copula.observed_rank(quantile, propensity - step, rho)
        ) / (2 * step)
        shift = _STEP * max(abs(rho), 0.1)
        low, high = (
            end if copula.family.allows(end) else rho for end in (rho - shift, rho + shift)
        )
        by_rho = (
            copula.observed_rank(quantile, propensity, high)
            - copula.observed_rank(quantile, propensity, low)
        ) / (high - low)
        return _Linearised(
            fit.surprises[:, 0],
            solved * weights[:, None],
            solved @ ((mass * propensity) @ program.design),
            self.slopes * by_propensity[:, None],
            by_rho,
        )
