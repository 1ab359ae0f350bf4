"""Collecting one thread's warnings, which `warnings.catch_warnings` cannot do among threads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from lifefolio.core.errors import LifefolioWarning

_LOCK = threading.Lock()
_LISTENERS: dict[int, list[list[str]]] = {}  # by thread, with the innermost last
_DIVERSION = ExitStack()


@contextmanager
def listening() -> Iterator[list[str]]:
    """Yield a list that receives this thread's `LifefolioWarning`s, which are then not shown."""
    heard: list[str] = []
    thread = threading.get_ident()
    with _LOCK:
        if not _LISTENERS:
            _divert()
        _LISTENERS.setdefault(thread, []).append(heard)
    try:
        yield heard
    finally:
        with _LOCK:
            _LISTENERS[thread].pop()
            if not _LISTENERS[thread]:
                del _LISTENERS[thread]
            if not _LISTENERS:
                _DIVERSION.close()


def _divert() -> None:
    show = warnings.showwarning

    def route(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        lists = _LISTENERS.get(threading.get_ident())
        if lists and issubclass(category, LifefolioWarning):
            lists[-1].append(str(message))
        else:
            show(message, category, *place, **more)

    _DIVERSION.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", LifefolioWarning)
    warnings.showwarning = route
