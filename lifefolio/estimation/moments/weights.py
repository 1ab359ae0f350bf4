"""Weight matrices W, each held as a root T with W = T'T."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError

# The share of a moment's variance that those before it must leave. Rounding in a covariance
# leaves up to about 1e-14 of a moment that is an exact combination.
_COLLINEAR = 1e-12


class SingularMomentsError(InputError):
    """The moments' covariance has no inverse."""


def efficient_root(covariance: Floats, names: Sequence[str]) -> Floats:
    """Return the lower triangular T with T'T = S⁻¹, or name the moments that make S singular."""
    variances = np.diag(covariance)
    for place in np.flatnonzero(~((variances > 0) & (variances < np.inf))).tolist():
        fault = "does not vary. Drop it" if variances[place] <= 0 else "overflows. Rescale it"
        raise SingularMomentsError(f"The moment {names[place]} {fault}.")
    spreads = np.sqrt(variances)
    correlation = covariance / np.outer(spreads, spreads)
    factor, failed_at = lapack.dpotrf(correlation, lower=True)
    left = np.diag(factor) ** 2
    if failed_at:
        left[failed_at - 1 :] = 0
    for place in np.flatnonzero(left < _COLLINEAR).tolist():
        parts = np.abs(np.linalg.solve(correlation[:place, :place], correlation[:place, place]))
        others = [names[other] for other in np.flatnonzero(parts > 1e-4 * parts.max()).tolist()]
        raise SingularMomentsError(
            f"The moment {names[place]} is collinear with {', '.join(others)}, so the moments' "
            "covariance is singular. Drop one of them."
        )
    root: Floats = solve_triangular(factor, np.diag(1 / spreads), lower=True)
    return root


def initial_root(weight: Any, moments: int) -> Floats:
    """Return the root of the first step's weight matrix, the identity by default."""
    if weight is None:
        return np.eye(moments)
    need = f"a symmetric, positive semidefinite matrix of {moments} by {moments} finite numbers"
    try:
        matrix = np.asarray(weight, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"initial_weight is {weight!r:.60}, but must be {need}.") from None
    if matrix.shape != (moments, moments):
        raise InputError(f"initial_weight has the shape {matrix.shape}, but must be {need}.")
    if np.isfinite(matrix).all() and matrix.any():
        scales = np.sqrt(np.abs(np.diag(matrix)))
        scales[scales == 0] = 1
        scaled = matrix / np.outer(scales, scales)
        sizes, axes = np.linalg.eigh((scaled + scaled.T) / 2)
        if sizes[0] > -1e-10 and np.allclose(scaled, scaled.T, rtol=0, atol=1e-6):
            root: Floats = (axes * np.sqrt(np.maximum(sizes, 0))).T * scales
            return root
    raise InputError(f"initial_weight must be {need}.")
