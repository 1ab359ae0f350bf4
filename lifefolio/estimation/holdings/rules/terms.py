"""The right-hand side of one equation: a series in the state, and controls that enter linearly."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.estimation.earnings.sieve.hermite import Hermite


@dataclass(frozen=True, eq=False)
class Terms:
    """`series` are the terms of the basis that are used, and `columns` the controls."""

    basis: Hermite
    series: Integers | slice
    columns: Integers
    names: tuple[str, ...]

    @classmethod
    def of(
        cls, basis: Hermite, controls: Floats, names: tuple[str, ...], is_linear: bool = False
    ) -> Self:
        """Leave out the controls that this equation's rows make redundant, such as a first year."""
        kept: list[int] = []
        centred = controls - controls.mean(axis=0)
        scaled = centred / np.linalg.norm(controls, axis=0).clip(1e-300)
        for place in range(controls.shape[1]):
            if np.linalg.matrix_rank(scaled[:, [*kept, place]], 1e-9) > len(kept):
                kept.append(place)
        series = np.flatnonzero([":" not in term or not is_linear for term in basis.terms])
        labels = (*(basis.terms[at] for at in series), *(names[at] for at in kept))
        return cls(basis, series if is_linear else slice(None), np.array(kept, np.int64), labels)

    @property
    def degree(self) -> int:
        """The degree in η, which also enters through ε = y − η."""
        own = dict(zip(self.basis.names, self.basis.degrees, strict=True))
        return own["eta"] + own.get("epsilon", 0)

    def design(self, variables: tuple[Floats, ...], controls: Floats) -> Floats:
        """Return rows by terms."""
        if isinstance(self.series, slice):
            return self.basis.beside(variables, controls[:, self.columns])
        return np.hstack([self.basis(*variables)[:, self.series], controls[:, self.columns]])

    def fitted(self, variables: tuple[Floats, ...], controls: Floats, values: Floats) -> Floats:
        """Return `design` times the coefficients `values`."""
        if not isinstance(self.series, slice):
            return self.design(variables, controls) @ values
        own, linear = len(values) - len(self.columns), np.zeros(controls.shape[1])
        linear[self.columns] = values[own:]
        return self.basis.series(variables, values[:own]) + controls @ linear

    def slopes(self, variables: tuple[Floats, ...], place: int) -> Floats:
        """Return the derivative of `design` in one variable."""
        series = self.basis(*variables, derivative=place)[:, self.series]
        return np.pad(series, ((0, 0), (0, len(self.columns))))
