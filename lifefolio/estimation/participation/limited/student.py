"""Student's t with three degrees of freedom, whose density needs no power and no exponential."""

import math

from lifefolio.core.kernels.compiled import leaf

HEIGHT = 2 / (math.pi * math.sqrt(3))
SCALE_OF_NORMAL = 0.83
"""About the scale that a fit gives to standard normal data. It serves starting values only."""


@leaf
def student(value: float, centre: float, precision: float) -> tuple[float, float, float]:
    """Return the density over `HEIGHT`, and its log's slopes in the centre and the log scale."""
    error = (value - centre) * precision
    share = 3.0 / (3.0 + error * error)
    pull = 4.0 / 3.0 * share * error
    return precision * share * share, pull * precision, pull * error - 1.0
