"""Independent streams of random numbers from one seed.

A stream is named by its purpose and a path of whole numbers, which NumPy's `SeedSequence` hashes
with the seed. A block of households or a bootstrap replicate thus gets the same draws whichever
thread or process takes it, and in whatever order:

    generator = stream(seed, Purpose.BOOTSTRAP, replicate)
"""

from enum import IntEnum

import numpy as np

from lifefolio.core.errors import whole_number


class Purpose(IntEnum):
    """Who draws. An estimator must not redraw its data's own shocks, even at the same seed.

    The numbers are part of every seeded result, so they never change.
    """

    SIMULATION = 0
    ESTIMATION = 1
    BOOTSTRAP = 2
    STARTS = 3


def checked_seed(seed: int | None) -> int:
    """Return `seed`, or a fresh one if it is None."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return whole_number("seed", seed, 0)


def stream(seed: int, purpose: Purpose, *path: int) -> np.random.Generator:
    """Return the generator for one purpose and one part of the work.

    It is SFC64 because `kernels.normals` advances that generator's state itself.
    """
    sequence = np.random.SeedSequence(seed, spawn_key=(int(purpose), *path))
    return np.random.Generator(np.random.SFC64(sequence))
