"""Names for array types, and the one way that a user's numbers become an array."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lifefolio.core.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
AnyArray = TypeVar("AnyArray", bound=NDArray[Any])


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
