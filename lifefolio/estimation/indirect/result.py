"""The result of indirect inference."""

from dataclasses import dataclass

import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.estimation.base.hypothesis_test import HypothesisTest
from lifefolio.estimation.base.result import Estimate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IndirectEstimate(Estimate["pd.Series[float]"]):
    """An estimate, with the model at it and that model's fit."""

    model: Model
    fit: pd.DataFrame
    """By statistic: `data`, `model`, the data's `std_error`, and any `profile` and `age`."""
    unmatched: tuple[str, ...]
    """The statistics that were left out."""
    weighting: str
    distance: float
    """The weighted sum of squared gaps between model and data, which the estimate minimises."""
    j_test: HypothesisTest | None
    """None if there are no more statistics than parameters, or too few resamples."""
    sensitivity: pd.DataFrame
    """Parameters by statistics: how far each estimate moves per unit of each statistic."""
    weak: tuple[str, ...]
    """The parameters that are weakly identified, or not at all."""
    on_bound: tuple[str, ...]
    evaluations: int
    failed_evaluations: int
    seed: int

    def facts(self) -> dict[str, str]:
        facts = super().facts() | {
            "Statistics": f"{len(self.fit)}",
            "Weighting": self.weighting,
            "Distance": f"{self.distance:.5g}",
        }
        if self.j_test is not None:
            facts["J test"] = str(self.j_test)
        return facts | {"Trial points": f"{self.evaluations}"}
