"""Persistence and conditional skewness, of η or of observed earnings."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError
from lifefolio.estimation.earnings.process import knot_ranks


class Dynamics(ABC):
    """Each measure is a float for numbers, and an array for lists, which broadcast."""

    @abstractmethod
    def _next(self, rank: Floats, shock: Floats, age: float | None, *, slope: bool) -> Floats:
        """Return the next wave's quantiles or their slopes: a row for each pair, a column by age.

        The columns are of equal weight.
        """

    def persistence(self, rank: ArrayLike, shock: ArrayLike, *, age: float | None = None) -> Any:
        """Return the derivative of the next quantile in the last value (Gálvez 2023, eq. 3).

        Args:
            rank: Of the last value, among all households and waves.
            shock: The rank of the shock.
            age: After the shock. By default the result is averaged over the data's ages.
        """
        ranks, shocks = _paired(rank, "shock", shock)
        return _like(self._next(ranks, shocks, age, slope=True).mean(axis=1), rank, shock)

    def skewness(
        self, rank: ArrayLike, tail: ArrayLike = 11 / 12, *, age: float | None = None
    ) -> Any:
        """Return the skewness of the next value, from its quantiles at `tail`, ½ and 1 − `tail`.

        It lies between −1 and 1 (footnote 2). The other arguments are those of `persistence`.
        """
        ranks, tails = _paired(rank, "tail", tail)
        for value in tails[tails <= 0.5]:
            raise InputError(f"tail holds {value:g}, but must be above 0.5, such as 0.9.")
        high, middle, low = (
            self._next(ranks, shocks, age, slope=False)
            for shocks in (tails, np.full(len(tails), 0.5), 1 - tails)
        )
        spread = np.maximum(high - low, 1e-12)
        return _like(((high + low - 2 * middle) / spread).mean(axis=1), rank, tail)

    def persistence_surface(self, *, age: float | None = None) -> pd.DataFrame:
        """Return persistence with a row for each rank and a column for each shock, at l/12."""
        grid = knot_ranks(11)
        values = self.persistence(np.repeat(grid, 11), np.tile(grid, 11), age=age).reshape(11, 11)
        return pd.DataFrame(values, pd.Index(grid, name="rank"), pd.Index(grid, name="shock"))


def _paired(rank: ArrayLike, name: str, other: ArrayLike) -> tuple[Floats, Floats]:
    pair = finite_numbers("rank", rank), finite_numbers(name, other)
    for label, values in zip(("rank", name), pair, strict=True):
        for value in values[(values <= 0) | (values >= 1)]:
            raise InputError(f"{label} holds {value:g}, but must lie strictly between 0 and 1.")
    sizes = {len(values) for values in pair}
    if 0 in sizes or len(sizes - {1}) > 1:
        raise InputError(f"rank and {name} must be numbers, or lists of the same length.")
    first, second = np.broadcast_arrays(*pair)
    return first, second


def _like(values: Floats, *given: ArrayLike) -> Any:
    return values if any(np.ndim(each) for each in given) else float(values[0])
