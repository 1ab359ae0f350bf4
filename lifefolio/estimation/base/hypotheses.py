"""The one kind of result that every test of a hypothesis returns, and the J test."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc, fdtrc

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base import display
from lifefolio.estimation.base.covariance import SINGULAR, unit_columns


class HypothesisTest(NamedTuple):
    """A small `p_value` rejects. It is None if there is nothing to test."""

    statistic: float
    degrees_of_freedom: int
    p_value: float | None

    def __str__(self) -> str:
        if self.p_value is None:
            return f"{self.statistic:.3f} (just identified, so no test)"
        degrees = f"{self.degrees_of_freedom} degree{'s' * (self.degrees_of_freedom != 1)}"
        p_value = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"
        return f"{self.statistic:.3f} on {degrees} of freedom, {p_value}"

    def _repr_html_(self) -> str:
        return display.as_html(f"Test statistic {self}")


def chi_square_test(statistic: float, degrees: int) -> HypothesisTest:
    """Refer a statistic to the χ² distribution."""
    p_value = float(chdtrc(degrees, statistic)) if degrees else None
    return HypothesisTest(float(statistic), degrees, p_value)


def j_test(
    gaps: Floats, jacobian: Floats, covariance: Floats, replicates: float
) -> HypothesisTest | None:
    """Test the overidentifying restrictions: Hansen's (1982) J, under any weighting.

    It tests the combinations of `gaps` that no parameter moves. Their `covariance` rests on so many
    `replicates`, so the p-value is Hotelling's, and tends to that of a χ² as they grow. Return None
    if there is no such combination, or there are too few replicates.
    """
    errors = np.sqrt(np.diag(covariance))
    scaled, _ = unit_columns(jacobian / errors[:, None])
    free = null_space(scaled.T, rcond=1e-7)
    variances, axes = np.linalg.eigh(free.T @ (covariance / np.outer(errors, errors)) @ free)
    kept = variances > SINGULAR  # a statistic that repeats others adds nothing
    degrees, denominator = int(kept.sum()), replicates - kept.sum()
    if degrees == 0 or denominator < 5:
        return None
    statistic = float(np.sum((axes[:, kept].T @ free.T @ (gaps / errors)) ** 2 / variances[kept]))
    p_value = fdtrc(degrees, denominator, statistic * denominator / (degrees * (replicates - 1)))
    return HypothesisTest(statistic, degrees, float(p_value))
