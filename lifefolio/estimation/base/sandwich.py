"""The covariance of a minimum-distance estimate, for any weights."""

import numpy as np

from lifefolio.core.arrays import Floats

_SINGULAR = 1e-7


def sensitivity(jacobian: Floats, whitener: Floats) -> Floats:
    """Return (G'WG)⁻¹G'W, the move of each parameter per unit of each statistic.

    W is whitener'·whitener. The row of a parameter that the statistics do not identify is NaN.
    """
    weighted = whitener @ jacobian
    lengths = np.linalg.norm(weighted, axis=0)
    lengths[lengths == 0] = 1
    # With columns of unit length, the rank does not depend on the parameters' units.
    left, sizes, right = np.linalg.svd(weighted / lengths, full_matrices=False)
    kept = sizes > _SINGULAR
    response: Floats = (right[kept].T / sizes[kept]) @ left[:, kept].T @ whitener / lengths[:, None]
    # With fewer rows than parameters, `right` lacks the null space, so measure what is outside it.
    response[1 - np.sum(right[kept] ** 2, axis=0) > _SINGULAR] = np.nan
    return response


def rank(weighted: Floats) -> int:
    """Return how many combinations of the parameters `sensitivity` finds identified."""
    lengths = np.linalg.norm(weighted, axis=0)
    return int(np.linalg.matrix_rank(weighted / np.where(lengths > 0, lengths, 1), _SINGULAR))


def sandwich(response: Floats, noise: Floats) -> Floats:
    """Return the parameters' covariance, from their sensitivity and the statistics' covariance."""
    cov = response @ noise @ response.T
    return (cov + cov.T) / 2
