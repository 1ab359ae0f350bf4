"""The one way that an estimator leaves rows out, and says how many and why."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.columns import column


class Exclusions:
    """The rows of `data` that are left out of `purpose`. Each counts under its first reason."""

    def __init__(self, data: pd.DataFrame, purpose: str = "") -> None:
        self._data, self._purpose = data, f" of {purpose}" if purpose else ""
        self._reasons: list[str] = []
        self._unasked = False
        self.kept: Flags = np.ones(len(data), dtype=bool)

    def add(self, rows: Flags, reason: str, *, asked: bool = False) -> None:
        """Leave out `rows`, where `reason` holds. What the user `asked` for draws no warning."""
        new = np.flatnonzero(rows & self.kept)
        if new.size:
            first = "" if asked else f" (first in row {self._data.index[new[0]]})"
            self._reasons.append(f"{new.size:,} where {reason}{first}")
            self._unasked |= not asked
            self.kept[new] = False

    def add_missing(self, names: Iterable[str]) -> None:
        """Leave out the rows in which any of these columns is empty."""
        for name in names:
            self.add(column(self._data, name).isna().to_numpy(), f"{name} is missing")

    def report(self) -> tuple[str, ...]:
        """Warn, and return the note for the result, if any. Refuse to leave out every row."""
        if not self._reasons:
            return ()
        reasons = "; ".join(self._reasons)
        if not self.kept.any():
            raise InputError(f"data: every row is left out{self._purpose}: {reasons}.")
        note = (
            f"{np.sum(~self.kept):,} of {self.kept.size:,} rows were left out{self._purpose}: "
            f"{reasons}."
        )
        if self._unasked:
            warn(note)
        return (note,)
