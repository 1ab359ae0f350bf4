"""The data's side of the match: its statistics, and how precise they are."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats
from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.estimation.bootstrap import Bootstrap
from lifefolio.estimation.indirect.auxiliary import FunctionMeasure, Measure

_ROUNDING = 1e-10
_NAMED = 4


@dataclass(frozen=True, eq=False)
class Target:
    """The statistics to match. `used` picks them from all that the measure gives."""

    names: pd.Index
    values: Floats
    cov: Floats
    used: Flags
    notes: tuple[str, ...]

    @property
    def std_errors(self) -> Floats:
        """The standard error of each statistic."""
        return np.sqrt(np.diag(self.cov))


def measure_target(measure: Measure, data: pd.DataFrame, bootstrap: Bootstrap) -> Target:
    """Bootstrap the data's statistics, and leave out by name those that cannot be weighted."""
    replicates = measure.replicates(data, bootstrap)
    known = np.isfinite(measure.observed) & np.isfinite(replicates).all(axis=0)
    spread = np.where(known, replicates, 0).std(axis=0)
    used = known & (spread > _ROUNDING * np.abs(measure.observed))
    notes: tuple[str, ...] = ()
    if not used.all():
        left_out = [str(name) for name in measure.names[~used]]
        more = f" and {len(left_out) - _NAMED} more" if len(left_out) > _NAMED else ""
        notes = (
            "Statistics that are missing or hardly vary in the data were not matched: "
            f"{', '.join(left_out[:_NAMED])}{more}.",
        )
        if not used.any():
            raise InputError(f"data: no statistic can be matched. Give more households. {notes[0]}")
        if isinstance(measure, FunctionMeasure):  # the user asked for each of these by name
            warnings.warn(notes[0], LifefolioWarning, stacklevel=3)
    cov = np.atleast_2d(np.cov(replicates[:, used], rowvar=False))
    return Target(measure.names[used], measure.observed[used], cov, used, notes)
