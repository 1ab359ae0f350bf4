"""Standard normal draws, several times faster than NumPy's because the transform vectorises."""

import math

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.compiled import kernel
from lifefolio.core.vector_math import log


def standard_normals(generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Draw normals in row order, so that asking for more rows leaves the first ones unchanged."""
    count = math.prod(shape)
    numbers = generator.random(count + count % 2)
    box_muller(numbers)
    return numbers[:count].reshape(shape)


@kernel
def box_muller(numbers: Floats) -> None:
    """Turn each pair of uniforms on [0, 1) into two independent normals (Box and Muller 1958)."""
    for pair in range(len(numbers) // 2):
        radius = math.sqrt(-2.0 * log(1.0 - numbers[2 * pair]))
        # A quarter of the angle is small enough for a short series, and is then doubled twice.
        quarter = (numbers[2 * pair + 1] - 0.5) * (math.pi / 2)
        series = 1.0
        for term in range(7, 0, -1):
            series = 1.0 - series * (quarter * quarter) * (1.0 / (2 * term * (2 * term + 1)))
        sine = quarter * series
        sine, cosine = 2.0 * sine * math.sqrt(1.0 - sine * sine), 1.0 - 2.0 * sine * sine
        numbers[2 * pair] = radius * (1.0 - 2.0 * sine * sine)
        numbers[2 * pair + 1] = radius * 2.0 * sine * cosine
