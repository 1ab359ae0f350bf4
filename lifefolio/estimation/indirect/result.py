"""The result of indirect inference."""

from dataclasses import dataclass

import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.estimation.result import Estimate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IndirectEstimate(Estimate["pd.Series[float]"]):
    """An estimate, with the model at it and that model's fit."""

    model: Model
    fit: pd.DataFrame
    """By statistic: its value in the `data` and in the `model`, and the data's `std_error`."""
    unmatched: tuple[str, ...]
    """The statistics that were left out."""
    distance: float
    """The sum of squared gaps between model and data, each in the data's standard errors."""
    evaluations: int
    failed_evaluations: int
    seed: int

    def facts(self) -> dict[str, str]:
        return super().facts() | {
            "Statistics": f"{len(self.fit)}",
            "Distance": f"{self.distance:.1f}",
            "Trial points": f"{self.evaluations}",
        }
