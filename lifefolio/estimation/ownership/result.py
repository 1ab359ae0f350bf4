"""A fitted ownership model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.estimation.binary.result import BinaryEstimate, variance_columns
from lifefolio.estimation.ownership.chances import Chances
from lifefolio.estimation.ownership.moments import OwnershipMoments


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OwnershipEstimate(BinaryEstimate):
    """The probability that a household's assets exceed `threshold`."""

    threshold: float
    moments: OwnershipMoments
    """The moment conditions, as functions of the parameters."""
    _response: Floats  # of the parameters to the sum of the rows' contributions

    def chances(self, data: pd.DataFrame | None = None) -> Chances:
        """Return the probabilities of some rows, or the sample's, at any parameters."""
        design = self._design.at(data)
        return Chances(design, variance_columns(self._variance, data, len(design)))

    def influence(self) -> Floats:
        """Return rows by parameters, whose sum is the estimate's error to first order."""
        return self.moments.contributions(np.asarray(self.params, float)) @ self._response.T
