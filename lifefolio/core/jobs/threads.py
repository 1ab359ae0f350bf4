"""Threads for kernels that release the interpreter's lock."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from lifefolio.core.errors import whole_number
from lifefolio.core.jobs.blas import one_blas_thread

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
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def with_share(threads: int, function: Callable[[Item], Result], item: Item) -> Result:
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
    shared = partial(with_share, available // count, function)
    with one_blas_thread, ThreadPoolExecutor(count) as pool:
        results = dict(zip(order, pool.map(shared, [items[index] for index in order]), strict=True))
    return [results[index] for index in range(len(items))]
