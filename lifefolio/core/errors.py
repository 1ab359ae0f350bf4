"""The errors and warnings that a user can meet, and the checks that several modules share."""

import difflib
import numbers
import sys
import warnings
from collections.abc import Iterable

from lifefolio.core.text import visible


class InputError(ValueError):
    """Bad input. The message names the file, key or column, the value, and what would do."""

    def __str__(self) -> str:
        return visible(super().__str__())


class NoSolutionError(InputError):
    """The model is well formed but has no solution, or none that floating point can hold."""


class LifefolioWarning(UserWarning):
    """The result stands, but its user should know something about it."""

    def __str__(self) -> str:
        return visible(super().__str__())


def warn(message: str) -> str:
    """Warn at the user's own line, and return the message, to be kept as a note."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lifefolio."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LifefolioWarning, stacklevel=level)
    return message


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `choices`, or all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word, choices, n=1)
    if nearest:
        return f"Did you mean {nearest[0].removesuffix('?')}?"
    return f"Use one of: {', '.join(choices)}."


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int of at least `least`. A float such as 1e4 counts as whole."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and value % 1 == 0 and value >= least:  # type: ignore[operator]
        return int(value)  # type: ignore[call-overload, no-any-return]
    raise InputError(f"{name} is {value!r}, but must be a whole number of at least {least}.")
