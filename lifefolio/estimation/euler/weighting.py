"""How households are weighted: equally, by a column, or by a fitted ownership model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.columns import naming
from lifefolio.estimation.euler.kernels import Factors, Form
from lifefolio.estimation.euler.ownership.chances import Chances
from lifefolio.estimation.euler.ownership.result import OwnershipEstimate
from lifefolio.estimation.euler.sections import Sections, probability_column

Probability = str | OwnershipEstimate | None
_LEAST_CHANCE = 1e-30  # keeps every household in the sample as the parameters move


@dataclass(frozen=True, eq=False)
class Weighting:
    """Cross-sections, whose weights `chances` multiply if the probabilities are estimated."""

    sections: Sections
    label: str
    ownership: OwnershipEstimate | None = None
    chances: Chances | None = None

    @classmethod
    def of(cls, probability: Probability, panel: pd.DataFrame, sections: Sections) -> Self:
        """Weight growth from t to t + 1 by the probability in the row of t."""
        if probability is None:
            return cls(sections, "equal")
        if isinstance(probability, str):
            given = probability_column(panel, probability)[sections.lagged_rows]
            is_status = not np.any((given > 0) & (given < 1))
            label = f"{'holders only' if is_status else 'probabilities'}, column {probability}"
            return cls(sections.weighted(given, f"column {probability}"), label)
        if not isinstance(probability, OwnershipEstimate):
            raise InputError(
                f"probability is a {type(probability).__name__}, but must be None, the name of a "
                "column of the panel, or the result of ownership_model."
            )
        if lagged := [name for name in probability.lagged_terms if name not in panel.columns]:
            raise InputError(
                f"The ownership model has {', '.join(lagged)}, which a household's first growth "
                "rate lacks. Put the lagged value in a column of its own, fit the model on that, "
                "and drop the panel's rows where it is empty."
            )
        with naming("panel"):
            chances = probability.chances(panel.iloc[sections.lagged_rows])
        sections.weighted(
            chances.at(np.asarray(probability.params, float)), "the predicted probability"
        )
        return cls(sections, "probabilities from the ownership model", probability, chances)

    def factors(self, form: Form, point: Floats | None = None) -> Factors:
        """Return the discount factors, with the ownership model at `point` or at its estimate."""
        if self.ownership is None or self.chances is None:
            return Factors(self.sections, form)
        point = np.asarray(self.ownership.params, float) if point is None else point
        chances = np.maximum(self.chances.at(point), _LEAST_CHANCE)
        scores = np.ascontiguousarray(self.chances.slopes(point))
        scores /= chances[:, None]
        weighted = replace(self.sections, weights=self.sections.weights * chances)
        return Factors(weighted, form, scores)
