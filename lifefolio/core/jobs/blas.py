"""Holding BLAS to one thread.

Our matrices are small, so its idle threads spin on cores that the kernels need. Its sums also
depend in their last bits on its number of threads.
"""

import os
import threading
from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Limit:
    """The limit is the whole process's, so only the last to leave lifts it."""

    def __init__(self) -> None:
        self._holders = 0
        self._before: list[int] = []
        self.renew_lock()

    def renew_lock(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        libraries = _libraries()
        with self._lock:
            if self._holders == 0:
                self._before = [library.num_threads for library in libraries]
            _set_threads([1] * len(libraries))  # each time, as some builds keep it by thread
            self._holders += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                _set_threads(self._before)


one_blas_thread = _Limit()
if hasattr(os, "register_at_fork"):  # another thread may hold the lock at a fork
    os.register_at_fork(after_in_child=one_blas_thread.renew_lock)


def single_blas(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` on one BLAS thread."""

    @wraps(function)
    def limited(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with one_blas_thread:
            return function(*args, **kwargs)

    return limited


def _set_threads(counts: list[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        library.set_num_threads(count)
        # Later releases of threadpoolctl ignore every other thread until this one lets go.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


@cache
def _libraries() -> list[Any]:
    """Find the loaded libraries, which takes milliseconds."""
    import_module("scipy.linalg")  # SciPy has a BLAS of its own, which must be loaded by now
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
