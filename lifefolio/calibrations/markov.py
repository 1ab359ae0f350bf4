"""The lists of Markov income: their shapes, and their checks."""

from typing import Any

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.core.limits import MAX_STATES

DEPTHS = {
    "values": 1,
    "transitions": 2,
    "first_probabilities": 1,
    "transitory_values": 1,
    "transitory_probabilities": 1,
}
"""How deeply each key's lists nest when it is the same at every age."""

_WIDEST_LOG = 20.0
_ROUNDING = 1e-3  # what a row of printed probabilities may miss one by
_FORMS = {1: "a list of numbers", 2: "a square list of rows"}


def checked_lists(key: str, value: Any) -> Any:
    """Return a key's nested lists as tuples of floats, checked without regard to other keys."""
    if value is None:
        return None
    depth, by_age = DEPTHS[key], key != "first_probabilities"
    cells = np.array(value, dtype=object)
    is_numeric = all(type(cell) in (int, float) for cell in cells.flat)
    if not (is_numeric and cells.size and depth <= cells.ndim <= depth + by_age):
        ages = ", or one such list for each age, all of one size" if by_age else ""
        raise InputError(f"income.{key} is {value!r:.60}, but must be {_FORMS[depth]}{ages}.")
    numbers = cells.astype(float)
    if numbers.shape[-1] > MAX_STATES:
        raise InputError(
            f"income.{key} has {numbers.shape[-1]} values in a list, but at most {MAX_STATES} fit."
        )
    if key.endswith("values"):
        demand = f"a log of income over its profile, between {-_WIDEST_LOG:g} and {_WIDEST_LOG:g}"
        _refuse(key, numbers, ~(np.abs(numbers) <= _WIDEST_LOG), "is", f"must be {demand}")
        falls = np.diff(numbers, prepend=-np.inf) < 0
        _refuse(key, numbers, falls, "is", "must be at least the one before: put the lowest first")
    else:
        _refuse(key, numbers, ~((numbers >= 0) & (numbers <= 1)), "is", "must lie between 0 and 1")
        sums = np.asarray(numbers.sum(axis=-1))
        hint = ": a row holds the chances of leaving one state" if key == "transitions" else ""
        _refuse(key, sums, np.abs(sums - 1) > _ROUNDING, "sums to", f"must sum to 1{hint}")
    return _tuples(numbers.tolist())


def by_age(key: str, value: Any) -> Floats:
    """Return a checked key with an axis of ages first, of length 1 if it has none."""
    numbers = np.array(value, float, ndmin=DEPTHS[key] + 1)
    return numbers if key.endswith("values") else numbers / numbers.sum(axis=-1, keepdims=True)


def _refuse(key: str, numbers: Floats, wrong: Any, verb: str, demand: str) -> None:
    if np.any(wrong):
        position = tuple(np.argwhere(wrong)[0])
        name = ".".join(["income", key, *map(str, position)])
        raise InputError(f"{name} {verb} {numbers[position]:g}, but {demand}.")


def _tuples(lists: list[Any]) -> tuple[Any, ...]:
    return tuple(map(_tuples, lists)) if isinstance(lists[0], list) else tuple(lists)
