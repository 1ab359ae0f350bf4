"""Whether a search within bounds ended at a minimum, whatever the optimiser says of its end."""

from collections.abc import Sequence

import numpy as np

from lifefolio.core.arrays import Floats


def steepest_feasible_slope(
    point: Floats, gradient: Floats, bounds: Sequence[tuple[float, float]], *, within: float = 1e-8
) -> float:
    """Return the largest part of a loss's projected gradient, which is NaN if any part is.

    A slope does not count if it leads down through a bound that the point is `within` of.
    """
    low, high = np.transpose(bounds)
    is_held = np.where(gradient > 0, point - low, high - point) <= within
    return float(np.abs(gradient * ~is_held).max())
