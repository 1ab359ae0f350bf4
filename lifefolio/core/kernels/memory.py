"""Reusing the memory of a large array that nobody holds any longer."""

import weakref
from collections import deque

import numpy as np
from numpy.typing import NDArray

_LARGEST_KEPT = 256 * 2**20
_spare: deque[NDArray[np.uint8]] = deque(maxlen=1)


def recycled_bytes(size: int) -> NDArray[np.uint8]:
    """Return uninitialised bytes, in the block that the last caller let go if that fits.

    The system clears fresh memory page by page, which takes a third of a simulation's time, and an
    estimate simulates panels of one size over and over. At most one block of 256 MiB is kept.
    """
    try:
        block = _spare.pop()
    except IndexError:
        block = None
    if block is None or not size <= len(block) <= 1.25 * size + 64:
        block = np.empty(size + size // 64, np.uint8)  # room for a few more survivors next time
    # Every later view has `lease` as its base, so it dies only when the last of them does.
    lease = np.frombuffer(block.data, np.uint8, size)
    if len(block) <= _LARGEST_KEPT:
        weakref.finalize(lease, _spare.append, block)
    return lease
