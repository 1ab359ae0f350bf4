"""Weight matrices W, each held as a root T with W = T'T."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.covariance import SingularMomentsError as SingularMomentsError
from lifefolio.estimation.base.covariance import inverse_root


def efficient_root(covariance: Floats, names: Sequence[str]) -> Floats:
    """Forward to `inverse_root`, until there are no callers."""
    return inverse_root(covariance, names=names)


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
