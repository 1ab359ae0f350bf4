"""GMM on the ownership moments, with the household as the independent unit."""

import numpy as np
import pandas as pd
from scipy import sparse

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.hypothesis_test import HypothesisTest, chi_square_test
from lifefolio.estimation.euler.ownership.moments import OwnershipMoments
from lifefolio.estimation.moments.covariance import column_means, moment_covariance, summation
from lifefolio.estimation.moments.estimator import gmm
from lifefolio.estimation.moments.result import GmmEstimate
from lifefolio.estimation.moments.weights import efficient_root


def fit_moments(moments: OwnershipMoments, probit: Floats, method: str) -> GmmEstimate:
    """Minimise the criterion. The first step weights the scores alone, and so is the `probit`."""
    total = _summation(moments, moments.clusters, getattr(moments.households, "name", "household"))
    households, rows = total.shape
    first = np.zeros(len(moments.names))
    first[: len(probit)] = 1 / np.mean(moments.contributions(probit) ** 2, axis=0)[: len(probit)]
    return gmm(
        lambda point: total @ moments.contributions(point),
        pd.Series(probit, list(moments.model.names)),
        jacobian=lambda point: moments.jacobian(point) * (rows / households),
        method=method,
        initial_weight=np.diag(first),
        names=moments.names,
    )


def s_statistic(
    moments: OwnershipMoments, point: Floats, groups: Integers, unit: str
) -> HypothesisTest:
    """Return the continuously updated criterion at a point: Semenov (2004), (39) to (49)."""
    sums = _summation(moments, groups, unit) @ moments.contributions(point)
    gaps = efficient_root(moment_covariance(sums), moments.names) @ column_means(sums)
    return chi_square_test(len(sums) * float(gaps @ gaps), len(gaps))


def _summation(moments: OwnershipMoments, groups: Integers, unit: object) -> sparse.csr_array:
    """Return the matrix that sums the rows of each group."""
    count, size = int(groups.max()) + 1, len(moments.names)
    if count <= size:
        raise InputError(
            f"data: there are {count:,} values of {unit}, but {size} moments, so the moments' "
            "covariance is singular. Use fewer terms, or more data."
        )
    return summation(groups)
