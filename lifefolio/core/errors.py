"""The errors and warnings that a user can meet, and the wording that several checks share."""

import difflib
import numbers
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from lifefolio.core.text import visible


class InputError(ValueError):
    """Bad input. The message names the file, key or column, the value, and what would do.

    The message reads "where: subject reason". A caller that knows the user's own name for the
    subject or the place, such as the file that an argument was read from, swaps it with `about`.

    Attributes:
        reason: What is wrong and what would do, such as "has no column age."
        subject: The argument or key that the sentence begins with, such as "data", or "".
        where: The file or key that stands before the colon, or "".
    """

    def __init__(self, reason: object = "", *more: object, subject: str = "", where: str = ""):
        self.reason, self.subject, self.where = str(reason), subject, where
        opening = (f"{where}: " if where else "") + (f"{subject} " if subject else "")
        super().__init__(f"{opening}{reason}" if opening else reason, *more)

    def about(self, *, subject: str | None = None, where: str | None = None) -> Self:
        """Return the same fault under another subject or place."""
        return type(self)(
            self.reason,
            subject=self.subject if subject is None else subject,
            where=self.where if where is None else where,
        )

    def __str__(self) -> str:
        return visible(super().__str__())


class NoSolutionError(InputError):
    """The model is well formed but has no solution, or none that floating point can hold."""


class LifefolioWarning(UserWarning):
    """The result stands, but its user should know something about it."""

    def __str__(self) -> str:
        return visible(super().__str__())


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


def warn(message: str) -> str:
    """Warn at the user's own line, and return the message, to be kept as a note."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lifefolio."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LifefolioWarning, stacklevel=level)
    return message


_LOCK = threading.Lock()
_CAPTURES: dict[int, list[list[str]]] = {}  # by thread, with the innermost last
_REDIRECTION = ExitStack()


@contextmanager
def capture_warnings() -> Iterator[list[str]]:
    """Yield a list that receives this thread's `LifefolioWarning`s, which are then not shown.

    `warnings.catch_warnings` alone would mix the threads' warnings, since its state is global.
    """
    messages: list[str] = []
    thread = threading.get_ident()
    with _LOCK:
        if not _CAPTURES:
            _redirect_warnings()
        _CAPTURES.setdefault(thread, []).append(messages)
    try:
        yield messages
    finally:
        with _LOCK:
            _CAPTURES[thread].pop()
            if not _CAPTURES[thread]:
                del _CAPTURES[thread]
            if not _CAPTURES:
                _REDIRECTION.close()


def _redirect_warnings() -> None:
    show = warnings.showwarning

    def route(message: Warning | str, category: type[Warning], *origin: Any, **more: Any) -> None:
        captures = _CAPTURES.get(threading.get_ident())
        if captures and issubclass(category, LifefolioWarning):
            captures[-1].append(str(message))
        else:
            show(message, category, *origin, **more)

    _REDIRECTION.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", LifefolioWarning)
    warnings.showwarning = route
