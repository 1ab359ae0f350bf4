"""The second and third steps of quantile selection, on arrays (Gálvez 2023, eqs. 18 to 21)."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from lifefolio.core.arrays import Floats, read_only
from lifefolio.estimation.regression.quantile.copulas import Copula
from lifefolio.estimation.regression.quantile.program import QuantileProgram

DECILES = read_only(np.arange(1, 10) / 10)

_SCAN = 0.15  # between the strengths at which the moment's sign is read
_TOLERANCE = 1e-6  # of a root's strength
_MARGIN = 1e-9  # with τ = 0 or 1 in every row, the optimum would be unbounded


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
    surprises: Floats
    """For each row, its exact count as below the fit, less its chance G of being so."""


class RotatedProgram:
    """Participants' rows and propensities. Each solve starts from the last at its quantile."""

    def __init__(
        self,
        design: Floats,
        outcome: Floats,
        weights: Floats,
        propensity: Floats,
        copula: Copula,
        names: Sequence[str] | None = None,
    ) -> None:
        self.design, self.outcome, self.weights = design, outcome, weights
        self.propensity, self.copula = propensity, copula
        self.starts: dict[float, Floats] = {}
        self._program = QuantileProgram(design, outcome, weights, names)

    def fresh(self) -> Self:
        """Return a copy whose solves leave this one's starts alone, so that order plays no part."""
        twin = copy(self)
        twin.starts = dict(self.starts)
        return twin

    def solve(self, quantiles: Floats, rho: float) -> Rotated:
        """Fit each latent quantile τ, as the quantile G(τ, p; ρ) of each row (eq. 21)."""
        coefficients = np.empty((len(quantiles), self.design.shape[1]))
        ranks = self.copula.observed_rank(quantiles[:, None], self.propensity, rho)
        ranks, start = np.clip(ranks, _MARGIN, 1 - _MARGIN), None
        for place, quantile in enumerate(quantiles.tolist()):
            optimum = self._program.solve(ranks[place], self.starts.get(quantile, start))
            coefficients[place] = self.starts[quantile] = start = optimum.coefficients
            ranks[place] = 1 - optimum.ranks - ranks[place]
        return Rotated(coefficients.T, ranks.T)

    def moment(self, rho: float, quantiles: Floats = DECILES) -> float:
        """Return the mean of propensity × surprise, over rows and quantiles (eq. 18).

        The dual counts the rows on the fit in part, which makes this continuous in ρ.
        """
        surprises = self.solve(quantiles, rho).surprises.mean(axis=1)
        return float(np.average(self.propensity * surprises, weights=self.weights))

    def find_rho(
        self, quantiles: Floats = DECILES, near: float | None = None, tolerance: float = _TOLERANCE
    ) -> Dependence:
        """Solve the moment for ρ, over the whole range or from the strength `near`.

        At the true ρ the moment rises with the dependence. So of several roots, one at which it
        rises comes first, and then the one nearest to independence.
        """

        @cache
        def moment(strength: float) -> float:
            return self.copula.sign * self.moment(self.copula.parameter(strength), quantiles)

        low, high = self.copula.strengths
        brackets = [] if near is None else _bracket_from(moment, near, low, high)
        if not brackets:
            grid = np.linspace(low, high, round((high - low) / _SCAN) + 1).round(12).tolist()
            above = [moment(strength) > 0 for strength in grid]
            brackets = [(grid[at], grid[at + 1]) for at in np.flatnonzero(np.diff(above)).tolist()]
            if not brackets:
                # The moment also fades at the ends of the range, so its sign tells the side.
                end = low if above[0] else high
                return Dependence(self.copula.parameter(end), end, ())
        roots = {float(brentq(moment, *ends, xtol=tolerance)): ends for ends in brackets}
        best = min(roots, key=lambda root: (moment(roots[root][0]) > 0, abs(root)))
        return Dependence(
            self.copula.parameter(best), best, tuple(map(self.copula.parameter, roots))
        )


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
