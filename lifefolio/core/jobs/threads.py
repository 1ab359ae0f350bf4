"""Threads for kernels that release the GIL, and holding BLAS to one thread.

Our matrices are small, so idle threads of BLAS spin on cores that the kernels need. Its sums also
depend in their last bits on its number of threads.
"""

import os
import threading
from collections.abc import Callable, Sequence
from functools import cache, wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

from lifefolio.core.errors import whole_number
from lifefolio.core.kernels.interrupts import guarded, result_of, stop_if_interrupted, thread_pool
from lifefolio.core.limits import usable_cores

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")

_this_thread = threading.local()


def thread_count(threads: int | None = None) -> int:
    """Return `threads`, or LIFEFOLIO_THREADS, or NUMBA_NUM_THREADS, or the usable cores.

    Inside a pool of threads, the default is this thread's share of them.
    """
    if threads is not None:
        return whole_number("threads", threads, 1)
    if share := getattr(_this_thread, "share", None):
        return int(share)
    for name in ("LIFEFOLIO_THREADS", "NUMBA_NUM_THREADS"):
        if text := os.environ.get(name, "").strip():
            return whole_number(name, int(text) if text.isdecimal() else text, 1)
    return usable_cores()


def with_thread_count(threads: int, function: Callable[[Item], Result], item: Item) -> Result:
    """Return `function(item)`, for which `thread_count` is `threads`."""
    before, _this_thread.share = getattr(_this_thread, "share", None), threads
    try:
        return function(item)
    finally:
        _this_thread.share = before


def thread_map(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int | None = None
) -> list[Result]:
    """Apply `function` to each item on a pool of threads, and keep the items' order.

    Items that run at the same time lie far apart, so that they share no page of a result.
    """
    available = thread_count(threads)
    count = min(available, len(items))
    if count <= 1:
        with one_blas_thread:  # here too, or its sums would depend on `count`
            return [function(item) for item in items]
    stride = -(-len(items) // count)
    order = sorted(range(len(items)), key=lambda index: index % stride)

    def apply(index: int) -> Result:
        stop_if_interrupted()
        return with_thread_count(available // count, function, items[index])

    def apply_to_all() -> dict[int, Result]:
        with one_blas_thread, thread_pool(count) as pool:
            futures = {index: pool.submit(apply, index) for index in order}
            return {index: result_of(future) for index, future in futures.items()}

    results = guarded(apply_to_all)
    return [results[index] for index in range(len(items))]


class _BlasLimit:
    """The limit is the whole process's, so only the last to leave lifts it."""

    def __init__(self) -> None:
        self._holders = 0
        self._before: list[int] = []
        self.renew_lock()

    def renew_lock(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        libraries = _blas_libraries()
        with self._lock:
            if self._holders == 0:
                self._before = [library.num_threads for library in libraries]
            _set_blas_threads([1] * len(libraries))  # each time, as some builds keep it by thread
            self._holders += 1

    def extend_to(self, call: Callable[[], Result]) -> Result:
        """Return `call()` on a new thread, under the limit if that is held."""
        with self._lock:
            if self._holders:
                _set_blas_threads([1] * len(self._before))
        return call()

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                _set_blas_threads(self._before)


one_blas_thread = _BlasLimit()
if hasattr(os, "register_at_fork"):  # another thread may hold the lock at a fork
    os.register_at_fork(after_in_child=one_blas_thread.renew_lock)


def single_blas(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` on one BLAS thread."""

    @wraps(function)
    def limited(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with one_blas_thread:
            return function(*args, **kwargs)

    return limited


def _set_blas_threads(counts: list[int]) -> None:
    for library, count in zip(_blas_libraries(), counts, strict=True):
        library.set_num_threads(count)
        # Later releases of threadpoolctl ignore every other thread until this one lets go.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


@cache
def _blas_libraries() -> list[Any]:
    """Find the loaded libraries, which takes milliseconds."""
    import_module("scipy.linalg")  # SciPy has a BLAS of its own, which must be loaded by now
    # It lists them in a callback from C, which would lose an interrupt.
    return list(guarded(ThreadpoolController).select(user_api="blas").lib_controllers)
