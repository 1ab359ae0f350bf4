"""Names for array types, the check of a user's numbers, and memory for large arrays."""

import weakref
from collections import deque
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lifefolio.core.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
AnyArray = TypeVar("AnyArray", bound=NDArray[Any])

_LARGEST_KEPT = 256 * 2**20
_spare: "deque[_Watch]" = deque(maxlen=1)


def finite_numbers(name: str, values: ArrayLike, least: float = -np.inf) -> Floats:
    """Return a number or a list of numbers as a new one-dimensional array."""
    try:
        given = np.asarray(values)
        numbers = None if given.dtype.kind in "USbc" else np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = None
    if numbers is None or numbers.ndim != 1:
        raise InputError(f"{name} must be a number or a flat list of numbers, not {values!r:.60}.")
    bad = ~(np.isfinite(numbers) & (numbers >= least))
    if bad.any():
        bound = f" and at least {least:g}" if np.isfinite(least) else ""
        raise InputError(f"{name} holds {numbers[bad][0]:g}, but must be finite{bound}.")
    return numbers


def read_only(array: AnyArray) -> AnyArray:
    """Lock `array` against writes, and return it."""
    array.flags.writeable = False
    return array


class _Watch(weakref.ref[Any]):
    """A weak reference to a lease, which carries its block to `_spare` when the lease dies."""

    block: NDArray[np.uint8]


class _Owner(np.ndarray[Any, Any]):
    """A view of a block that keeps the watch alive for as long as the lease."""

    watch: _Watch


def recycled_bytes(size: int) -> NDArray[np.uint8]:
    """Return uninitialised bytes, in the block that the last caller let go if that fits.

    The system clears fresh memory page by page, which takes a third of a simulation's time, and an
    estimate simulates panels of one size over and over. At most one block of 256 MiB is kept.
    """
    try:
        block = _spare.pop().block
    except IndexError:
        block = None
    if block is None or not size <= len(block) <= 1.25 * size + 64:
        block = np.empty(size + size // 64, np.uint8)  # room for a few more survivors next time
    # Every later view has `lease` as its base, so it dies only when the last of them does.
    owner = block.view(_Owner)
    lease = np.frombuffer(owner.data, np.uint8, size)
    if len(block) <= _LARGEST_KEPT:
        # Not weakref.finalize, which runs Python code, where a Ctrl-C would be dropped.
        owner.watch = _Watch(lease, _spare.append)
        owner.watch.block = block
    return lease
