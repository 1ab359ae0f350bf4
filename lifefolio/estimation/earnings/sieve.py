"""Sieve quantile models: Q(τ | x) = Σ_k a_k(τ)·φ_k(x) (Gálvez 2023, appendix A.2).

`Hermite` is the basis φ, `Sieve` holds the coefficients a(τ) at a few ranks τ, called knots, and a
`Component` is the two together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.kernels.compiled import integer, kernel
from lifefolio.core.limits import limited
from lifefolio.estimation.regression.program import QuantileProgram

_CHUNK = 256  # rows whose terms stay in the cache


@dataclass(frozen=True)
class Hermite:
    """Tensor products of probabilists' Hermite polynomials in standardised variables.

    The first term is the constant, and the last variable's degree runs fastest.
    """

    names: tuple[str, ...]
    degrees: tuple[int, ...]
    means: tuple[float, ...]
    sds: tuple[float, ...]

    @classmethod
    def of(cls, samples: Mapping[str, Floats], degrees: Sequence[int]) -> Self:
        """Standardise each variable by the mean and sd of its sample, whose gaps are skipped."""
        if np.ndim(degrees) != 1 or len(degrees) != len(samples):
            raise InputError(
                f"degrees is {degrees!r:.60}, but needs one for each of {', '.join(samples)}."
            )
        whole = tuple(whole_number("a degree", degree, 0) for degree in degrees)
        sds = [float(np.nanstd(values)) for values in samples.values()]
        for name, degree, sd in zip(samples, whole, sds, strict=True):
            if degree > 5 or (degree and not sd > 1e-12):
                fault = "must be at most 5" if degree > 5 else "it does not vary, so it must be 0"
                raise InputError(f"The degree in {name} is {degree}, but {fault}.")
        means = tuple(float(np.nanmean(values)) for values in samples.values())
        return cls(tuple(samples), whole, means, tuple(sd or 1.0 for sd in sds))

    @property
    def terms(self) -> list[str]:
        """Names such as He2(eta):He1(age)."""
        return [
            ":".join(f"He{k}({name})" for k, name in zip(powers, self.names, strict=True) if k)
            or "Intercept"
            for powers in product(*(range(degree + 1) for degree in self.degrees))
        ]

    def __call__(
        self, *columns: ArrayLike, derivative: int | None = None, append: Floats | None = None
    ) -> Floats:
        """Return rows by terms, or their derivatives in the variable of that position.

        The columns of `append` follow the terms, which spares a copy of them.
        """
        values, count = self._standardised(columns), self._count
        terms = np.empty((count + (0 if append is None else append.shape[1]), values.shape[1]))
        which, scale = (-1, 1.0) if derivative is None else (derivative, 1 / self.sds[derivative])
        _fill_terms(values, np.array(self.degrees), which, scale, terms)
        if append is not None:
            terms[count:] = append.T
        return terms.T

    def series(self, columns: Sequence[ArrayLike], coefficients: Floats) -> Floats:
        """Return `self(*columns) @ coefficients`, without ever holding all the rows' terms."""
        if len(coefficients) != self._count:
            raise ValueError(f"{len(coefficients)} coefficients for {self._count} terms")
        return _series(self._standardised(columns), np.array(self.degrees), coefficients)

    @property
    def _count(self) -> int:
        return prod(degree + 1 for degree in self.degrees)

    def _standardised(self, columns: Sequence[ArrayLike]) -> Floats:
        arrays = np.broadcast_arrays(*(np.asarray(each, float) for each in columns))
        values = np.empty((len(arrays), arrays[0].size))
        for row, array, mean, sd in zip(values, arrays, self.means, self.sds, strict=True):
            np.subtract(array.ravel(), mean, out=row)
            row *= 1 / sd
        return values


@kernel
def _fill_terms(
    values: Floats, degrees: Integers, derivative: int, scale: float, terms: Floats
) -> None:
    """Fill `terms` [term, row] with `scale` times the basis at `values` [variable, row].

    The variable `derivative`, unless that is −1, enters by the derivatives of its polynomials.
    """
    rows, filled = values.shape[1], 1
    hermite = np.ones((degrees.max() + 1, rows))
    terms[0] = scale
    for variable in range(len(degrees) - 1, -1, -1):
        for k in range(degrees[variable]):  # He_(k+1) = x·He_k − k·He_(k−1)
            x, new = values[variable], hermite[k + 1]
            last, before = hermite[k], hermite[max(k - 1, 0)]
            for row in range(rows):
                new[row] = x[row] * last[row] - k * before[row]
        for k in range(1, degrees[variable] + 1):  # multiply the terms so far by He_k or He_k'
            factor, weight = (hermite[k - 1], k) if variable == derivative else (hermite[k], 1)
            for term in range(filled):
                source, target = terms[term], terms[k * filled + term]
                for row in range(rows):
                    target[row] = weight * factor[row] * source[row]
        if variable == derivative:
            terms[:filled] = 0.0
        filled *= degrees[variable] + 1


@kernel
def _series(values: Floats, degrees: Integers, coefficients: Floats) -> Floats:
    """Return Σ_k coefficients[k]·φ_k by row, at `values` [variable, row]."""
    totals = np.zeros(values.shape[1])
    for start in range(0, len(totals), _CHUNK):
        part = totals[start : start + _CHUNK]
        terms = np.empty((len(coefficients), len(part)))
        _fill_terms(values[:, start : start + _CHUNK].copy(), degrees, integer(-1), 1.0, terms)
        for term in range(len(coefficients)):
            weight, source = coefficients[term], terms[term]
            for row in range(len(part)):
                part[row] += weight * source[row]
    return totals


def knot_ranks(knots: int) -> Floats:
    """Return evenly spaced ranks: l/12 for 11 knots."""
    count = limited("knots", knots, 3)
    return np.arange(1, count + 1, dtype=float) / (count + 1)


@dataclass(frozen=True, eq=False)
class Sieve:
    """Quantiles that are linear in the rank between knots, with exponential tails (footnote 18).

    Knots whose quantiles cross are sorted.
    """

    ranks: Floats
    coefficients: Floats  # [term, knot]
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
        optima = [program.solve(rank, guess) for rank, guess in zip(ranks, starts, strict=True)]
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
        return np.asarray(self._interpolate(self.knots(design), rank) + tails)

    def slope(self, design: Floats, derivative: Floats, rank: ArrayLike) -> Floats:
        """Return the derivative of `quantile`, given that of the design."""
        order = np.argsort(design @ self.coefficients, axis=1)
        slopes = np.take_along_axis(derivative @ self.coefficients, order, axis=1)
        return self._interpolate(slopes, np.broadcast_to(np.asarray(rank, float), len(design)))

    def mean(self, design: Floats) -> Floats:
        """Return each row's mean."""
        return np.asarray(self.knots(design) @ self.weights + self.tail_mean)

    @property
    def weights(self) -> Floats:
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

    def _interpolate(self, values: Floats, rank: Floats) -> Floats:
        position = np.interp(rank, self.ranks, np.arange(len(self.ranks)))
        left = np.minimum(position.astype(np.int64), len(self.ranks) - 2)
        rows = np.arange(len(rank))
        low, high = values[rows, left], values[rows, left + 1]
        return np.asarray(low + (position - left) * (high - low))


def exceedances(knots: Floats, outcome: Floats) -> tuple[Floats, Floats]:
    """Return how far each outcome is below its lowest knot and above its highest, or 0."""
    return (knots.min(axis=1) - outcome).clip(0), (outcome - knots.max(axis=1)).clip(0)


class CompiledSieve(Sieve):
    """A sieve whose quantiles come from one compiled pass over the many rows of a simulation.

    They differ from `Sieve.quantile` in the last bits, so to exchange one for the other changes
    the numbers of a seeded parametric bootstrap.
    """

    def quantile(self, design: Floats, rank: ArrayLike) -> Floats:
        knots, ranks = self.coefficients.T @ design.T, np.full(len(design), rank, float)
        return _quantiles(knots, self.ranks, self.low_scale, self.high_scale, ranks)


@kernel
def _quantiles(knots: Floats, grid: Floats, low: float, high: float, ranks: Floats) -> Floats:
    """Sort `knots` [knot, row], whose ranks are `grid`, and return each row's quantile."""
    count, rows = knots.shape
    for _ in range((count + 1) // 2):  # an odd-even transposition sort, which has no branch
        crossed = 0
        for parity in range(2):
            for knot in range(parity, count - 1, 2):
                lower, upper = knots[knot], knots[knot + 1]
                for row in range(rows):
                    one, other = lower[row], upper[row]
                    crossed += one > other
                    lower[row] = other if one > other else one
                    upper[row] = one if one > other else other
        if not crossed:
            break
    values = np.empty(rows)
    for row in range(rows):
        rank = ranks[row]
        if rank < grid[0]:
            values[row] = knots[0, row] + low * np.log(rank / grid[0])
        elif rank > grid[-1]:
            values[row] = knots[-1, row] - high * np.log((1 - rank) / (1 - grid[-1]))
        else:
            left = 0
            for knot in range(1, count - 1):
                left += rank >= grid[knot]
            part = (rank - grid[left]) / (grid[left + 1] - grid[left])
            values[row] = knots[left, row] + part * (knots[left + 1, row] - knots[left, row])
    return values


@dataclass(frozen=True, eq=False)
class Component:
    """A conditional distribution: a sieve on a basis."""

    basis: Hermite
    sieve: Sieve

    def at_knots(self, *columns: ArrayLike) -> Floats:
        """Return the quantiles by row and knot, unsorted, at these values of the variables."""
        return self.basis(*columns) @ self.sieve.coefficients

    def quantile(self, *arguments: Floats) -> Floats:
        """Take the basis's variables and then the rank, all of one shape."""
        *columns, rank = arguments
        return self.sieve.quantile(self.basis(*columns), rank.ravel()).reshape(rank.shape)

    def slope(self, *arguments: Floats) -> Floats:
        """Return the derivative of `quantile` in its first argument."""
        *columns, rank = arguments
        design, derivative = self.basis(*columns), self.basis(*columns, derivative=0)
        return self.sieve.slope(design, derivative, rank.ravel()).reshape(rank.shape)
