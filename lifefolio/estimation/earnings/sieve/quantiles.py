"""A conditional distribution given by linear quantiles at knots (Gálvez 2023, footnote 18)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats
from lifefolio.estimation.regression.quantile.program import QuantileProgram


@dataclass(frozen=True, eq=False)
class Sieve:
    """Linear in the rank between the knots, with exponential tails. Crossing knots are sorted."""

    ranks: Floats
    coefficients: Floats  # terms by knots
    low_scale: float  # the mean exceedance, which is one over the tail's rate
    high_scale: float

    @classmethod
    def fit(
        cls,
        design: Floats,
        outcome: Floats,
        ranks: Floats,
        start: "Sieve | None" = None,
        names: Sequence[str] | None = None,
    ) -> Self:
        """Fit each knot by quantile regression, and the tails by their mean exceedance."""
        program = QuantileProgram(design, outcome, None, names)
        starts = [None] * len(ranks) if start is None else list(start.coefficients.T)
        optima = [program.solve(rank, near) for rank, near in zip(ranks, starts, strict=True)]
        coefficients = np.transpose([optimum.coefficients for optimum in optima])
        below, above = exceedances(design @ coefficients, outcome)
        least = 1e-6 * outcome.std()
        low, high = (
            each[each > least].sum() / max(np.sum(each > least), 1) for each in (below, above)
        )
        return cls(ranks, coefficients, max(low, least), max(high, least))

    def knots(self, design: Floats) -> Floats:
        """Return each row's quantiles at the knots, in order."""
        return np.sort(design @ self.coefficients, axis=1)

    def quantile(self, design: Floats, rank: ArrayLike) -> Floats:
        """Return each row's quantile, at one rank or at its own."""
        rank = np.broadcast_to(np.asarray(rank, float), len(design))
        tails = self.low_scale * np.log(np.minimum(rank / self.ranks[0], 1))
        tails -= self.high_scale * np.log(np.minimum((1 - rank) / (1 - self.ranks[-1]), 1))
        return np.asarray(self._between(self.knots(design), rank) + tails)

    def slope(self, design: Floats, derivative: Floats, rank: ArrayLike) -> Floats:
        """Return the derivative of `quantile`, given that of the design."""
        order = np.argsort(design @ self.coefficients, axis=1)
        slopes = np.take_along_axis(derivative @ self.coefficients, order, axis=1)
        return self._between(slopes, np.broadcast_to(np.asarray(rank, float), len(design)))

    def cdf(self, design: Floats, outcome: Floats) -> Floats:
        """Return the rank of each row's outcome."""
        knots, ranks = self.knots(design), self.ranks
        widths = np.maximum(np.diff(knots), 1e-300)
        filled = (outcome[:, None] - knots[:, :-1]).clip(0, widths) / widths
        inner = ranks[0] + filled @ np.diff(ranks)
        below, above = exceedances(knots, outcome)
        inner += ranks[0] * np.expm1(-below / self.low_scale)
        return np.asarray(inner - (1 - ranks[-1]) * np.expm1(-above / self.high_scale))

    def mean(self, design: Floats) -> Floats:
        """Return each row's mean."""
        return np.asarray(self.knots(design) @ self.masses + self.tail_mean)

    @property
    def masses(self) -> Floats:
        """Each knot's weight in an average over all ranks."""
        return np.asarray(np.diff(np.r_[0, (self.ranks[1:] + self.ranks[:-1]) / 2, 1]))

    @property
    def tail_mean(self) -> float:
        """What the two tails add to the mean."""
        return float((1 - self.ranks[-1]) * self.high_scale - self.ranks[0] * self.low_scale)

    def flat(self) -> Floats:
        """Return the coefficients, one knot after another, and then the two scales."""
        return np.append(self.coefficients.ravel(order="F"), [self.low_scale, self.high_scale])

    def labels(self, prefix: str, terms: Sequence[str]) -> list[str]:
        """Return the names of `flat`."""
        names = [f"{prefix}[{rank:.3g}]:{term}" for rank in self.ranks for term in terms]
        return [*names, f"{prefix}:low_scale", f"{prefix}:high_scale"]

    def with_flat(self, values: Floats) -> "Sieve":
        """Undo `flat`."""
        coefficients = values[:-2].reshape(self.coefficients.shape, order="F")
        return Sieve(self.ranks, coefficients, float(values[-2]), float(values[-1]))

    def _between(self, values: Floats, rank: Floats) -> Floats:
        place = np.interp(rank, self.ranks, np.arange(len(self.ranks)))
        left, rows = np.minimum(place.astype(np.int64), len(self.ranks) - 2), np.arange(len(rank))
        low, high = values[rows, left], values[rows, left + 1]
        return np.asarray(low + (place - left) * (high - low))


def exceedances(knots: Floats, outcome: Floats) -> tuple[Floats, Floats]:
    """Return how far each outcome is below its lowest knot and above its highest, or 0."""
    return (knots.min(axis=1) - outcome).clip(0), (outcome - knots.max(axis=1)).clip(0)
