"""The interface before `panel.PanelOrder`, until it has no callers."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lifefolio.core.arrays import Flags, Integers
from lifefolio.core.errors import InputError


class Succession(NamedTuple):
    """Rows sorted by household and time. `same` and `steps` compare each with the one before."""

    order: Integers
    same: Flags
    """Whether the two are of one household."""
    steps: NDArray[Any]
    """The time between them."""

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        households: Integers,
        times: NDArray[Any],
        columns: tuple[str, str],
        advice: str = "",
    ) -> Self:
        """Refuse two rows of a household at one time, which were read from these `columns`."""
        order = np.lexsort((times, households))
        same, steps = np.diff(households[order]) == 0, np.diff(times[order])
        repeats = order[1:][same & (steps == 0)]
        if repeats.size:
            row = int(repeats.min())
            who, when = (f"{name} {_shown(data[name].iloc[row])}" for name in columns)
            raise InputError(
                f"row {data.index[row]} repeats {who} at {when}. Keep one such row "
                f"(repeats in all: {repeats.size:,}){advice}.",
                where="data",
            )
        return cls(order, same, steps)

    def previous(self, linked: Flags | bool = True) -> Integers:
        """Return the place of each row's predecessor, or −1. Only `linked` steps count."""
        previous = np.full(len(self.order), -1)
        previous[self.order[1:]] = np.where(self.same & linked, self.order[:-1], -1)
        return previous


def _shown(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)
