"""Tensor products of probabilists' Hermite polynomials in standardised variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, whole_number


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
        arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(each, float)) for each in columns))
        terms = np.ones((1, arrays[0].size))
        for place, (values, degree) in enumerate(zip(arrays, self.degrees, strict=True)):
            own = hermevander((values.ravel() - self.means[place]) / self.sds[place], degree).T
            if place == derivative:  # He_k' = k·He_(k−1)
                own = np.roll(own, 1, axis=0) * (np.arange(degree + 1) / self.sds[place])[:, None]
            terms = (terms[:, None] * own).reshape(-1, terms.shape[1])
        return terms.T
