"""Normal and lognormal draws, several times faster than NumPy's because they vectorise."""

import math

import numpy as np
from numpy.typing import NDArray

from lifefolio.core.arrays import Floats
from lifefolio.core.kernels.compiled import kernel, leaf
from lifefolio.core.kernels.vector_math import exp, log

_BATCH = 512  # pairs: few enough to stay in the first cache


def standard_normals(generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Draw normals in row order, so that asking for more rows leaves the first ones unchanged.

    Each pair is the transform of Box and Muller (1958) of the next two of `generator.random`. The
    generator is one of `core.streams`, and belongs to one thread.
    """
    if not isinstance(generator.bit_generator, np.random.SFC64):
        raise TypeError("standard_normals needs a generator from core.streams.")
    count = math.prod(shape)
    numbers, state = np.empty(count + count % 2), generator.bit_generator.state
    _fill_normals(numbers, state["state"]["state"], *np.empty((2, _BATCH)))
    generator.bit_generator.state = state
    return numbers[:count].reshape(shape)


def lognormals(normals: Floats, mean: float, sd: float) -> Floats:
    """Return exp(mean + sd · normals)."""
    levels = np.empty(normals.shape)
    _fill_lognormals(levels.ravel(), normals.ravel(), float(mean), float(sd))
    return levels


@kernel
def _fill_lognormals(levels: Floats, normals: Floats, mean: float, sd: float) -> None:
    for i in range(len(levels)):
        levels[i] = exp(mean + sd * normals[i])


@kernel
def _fill_normals(
    numbers: Floats, state: NDArray[np.uint64], radii: Floats, angles: Floats
) -> None:
    """Work in batches, and in short loops, whose steps wait less on one another."""
    for start in range(0, len(numbers), 2 * _BATCH):
        batch = numbers[start : start + 2 * _BATCH]
        pairs = len(batch) // 2
        _fill_uniforms(batch, state)
        for pair in range(pairs):
            radii[pair] = log(1.0 - batch[2 * pair])
        for pair in range(pairs):
            # A quarter of the angle is small enough for a short series, and is then doubled twice.
            quarter = (batch[2 * pair + 1] - 0.5) * (math.pi / 2)
            series = 1.0
            for term in range(7, 0, -1):
                series = 1.0 - series * (quarter * quarter) * (1.0 / (2 * term * (2 * term + 1)))
            angles[pair] = quarter * series
        for pair in range(pairs):
            radius, sine = math.sqrt(-2.0 * radii[pair]), angles[pair]
            sine, cosine = 2.0 * sine * math.sqrt(1.0 - sine * sine), 1.0 - 2.0 * sine * sine
            batch[2 * pair] = radius * (1.0 - 2.0 * sine * sine)
            batch[2 * pair + 1] = radius * 2.0 * sine * cosine


@leaf
def _fill_uniforms(numbers: Floats, state: NDArray[np.uint64]) -> None:
    """Give NumPy's own SFC64 uniforms, with the state in registers in place of a call for each."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for i in range(len(numbers)):
        word = a + b + counter
        a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
        c = (c << np.uint64(24) | c >> np.uint64(40)) + word
        counter += np.uint64(1)
        numbers[i] = np.int64(word >> np.uint64(11)) * 2.0**-53
    state[0], state[1], state[2], state[3] = a, b, c, counter
