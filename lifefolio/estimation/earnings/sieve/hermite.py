"""Tensor products of probabilists' Hermite polynomials in standardised variables."""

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

_CHUNK = 256  # rows whose terms stay in the cache


@dataclass(frozen=True)
class Hermite:
    """A basis whose first term is the constant, and whose last variable's degree runs fastest."""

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

    def __call__(self, *columns: ArrayLike, derivative: int | None = None) -> Floats:
        """Return rows by terms, or their derivatives in the variable at that place."""
        return self.beside(columns, None, derivative)

    def beside(
        self, columns: Sequence[ArrayLike], others: Floats | None, derivative: int | None = None
    ) -> Floats:
        """Return the terms and then the columns of `others`, which spares a copy of the terms."""
        values, count = self._standardised(columns), self._count
        terms = np.empty((count + (0 if others is None else others.shape[1]), values.shape[1]))
        place, scale = (-1, 1.0) if derivative is None else (derivative, 1 / self.sds[derivative])
        _fill(values, np.array(self.degrees), place, scale, terms)
        if others is not None:
            terms[count:] = others.T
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
def _fill(values: Floats, degrees: Integers, derivative: int, scale: float, terms: Floats) -> None:
    """Multiply the terms of the later variables by each polynomial of an earlier one."""
    rows, done = values.shape[1], 1
    own = np.ones((degrees.max() + 1, rows))
    terms[0] = scale
    for place in range(len(degrees) - 1, -1, -1):
        for k in range(degrees[place]):  # He_(k+1) = x·He_k − k·He_(k−1)
            x, new, last, before = values[place], own[k + 1], own[k], own[max(k - 1, 0)]
            for row in range(rows):
                new[row] = x[row] * last[row] - k * before[row]
        for k in range(1, degrees[place] + 1):  # He_k' = k·He_(k−1)
            factor, weight = (own[k - 1], k) if place == derivative else (own[k], 1)
            for term in range(done):
                source, target = terms[term], terms[k * done + term]
                for row in range(rows):
                    target[row] = weight * factor[row] * source[row]
        if place == derivative:
            terms[:done] = 0.0
        done *= degrees[place] + 1


@kernel
def _series(values: Floats, degrees: Integers, coefficients: Floats) -> Floats:
    totals = np.zeros(values.shape[1])
    for start in range(0, len(totals), _CHUNK):
        part = totals[start : start + _CHUNK]
        terms = np.empty((len(coefficients), len(part)))
        _fill(values[:, start : start + _CHUNK].copy(), degrees, integer(-1), 1.0, terms)
        for term in range(len(coefficients)):
            weight, source = coefficients[term], terms[term]
            for row in range(len(part)):
                part[row] += weight * source[row]
    return totals
