"""The J test of whether the gaps that an estimate leaves are no more than noise."""

import numpy as np
from scipy.linalg import null_space
from scipy.special import fdtrc

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.hypothesis_test import HypothesisTest

_SINGULAR = 1e-10


def j_test(
    gaps: Floats, jacobian: Floats, noise: Floats, replicates: float
) -> HypothesisTest | None:
    """Test the combinations of `gaps` that no parameter moves, which no weighting changes either.

    Their covariance comes from `noise`, which rests on so many `replicates`. The p-value is
    therefore Hotelling's, and tends to that of a χ² as they grow. Return None if there is no such
    combination, or there are too few replicates.
    """
    errors = np.sqrt(np.diag(noise))
    slopes = jacobian / errors[:, None]
    lengths = np.linalg.norm(slopes, axis=0)
    free = null_space((slopes / np.where(lengths > 0, lengths, 1)).T, rcond=1e-7)
    variances, axes = np.linalg.eigh(free.T @ (noise / np.outer(errors, errors)) @ free)
    kept = variances > _SINGULAR  # a statistic that repeats others adds nothing
    degrees, spare = int(kept.sum()), replicates - kept.sum()
    if degrees == 0 or spare < 5:
        return None
    statistic = float(np.sum((axes[:, kept].T @ free.T @ (gaps / errors)) ** 2 / variances[kept]))
    p_value = fdtrc(degrees, spare, statistic * spare / (degrees * (replicates - 1)))
    return HypothesisTest(statistic, degrees, float(p_value))
