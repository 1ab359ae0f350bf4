"""Spreading repeated work over an executor, and starting one: processes here, or Dask."""

import multiprocessing
import os
import pickle
import platform
import queue
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar

from lifefolio.core.errors import InputError, LifefolioWarning, warn, whole_number
from lifefolio.core.installation import optional_module
from lifefolio.core.jobs import progress
from lifefolio.core.jobs.sameness import ExecutorError, SentCode
from lifefolio.core.jobs.threads import one_blas_thread, thread_count, with_thread_count
from lifefolio.core.limits import LIMITS, require_counts

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_WORKERS_ON_WINDOWS = 61


def checked_executor(executor: Executor | None) -> Executor | None:
    """Return `executor` if it is one, or None."""
    if executor is not None and (
        isinstance(executor, type) or not callable(getattr(executor, "submit", None))
    ):
        raise InputError(
            f"executor is {executor!r:.60}, but must be None or a concurrent.futures.Executor, "
            "such as ProcessPoolExecutor(4)."
        )
    if type(executor).__module__ == "distributed.client":  # its futures are of another kind
        return executor.get_executor(pure=False)  # type: ignore[union-attr, no-any-return]
    return executor


def as_finished(
    function: Callable[[Item], Result],
    items: Mapping[int, Item],
    executor: Executor | None,
    waiting: Callable[[], None],
) -> Generator[tuple[int, Result], None, None]:
    """Yield each item's number and `function(item)`, as soon as it is done.

    Without an executor the work is done here. With one, `waiting` is called every idle second,
    work that has not started is cancelled after an error or an interrupt, and the executor
    stays open.
    """
    if not items:
        return
    with one_blas_thread:
        if executor is None:
            yield from ((number, function(item)) for number, item in items.items())
            return
        try:
            yield from _gather(function, items, executor, waiting)
        except Exception as error:
            if (reason := _executor_failure(error)) is None:
                raise
            raise ExecutorError(reason) from error


def _executor_failure(error: Exception) -> str | None:
    """Explain an error that is the executor's own, and not the work's."""
    if isinstance(error, BrokenExecutor):
        return (
            "A worker process ended abruptly. If it ran out of memory, use fewer workers. In a "
            'script, start the work under if __name__ == "__main__", and in a notebook, import '
            "your functions from a file."
        )
    if isinstance(error, CancelledError) or type(error).__module__.startswith("distributed."):
        return (
            f"The executor gave up the work ({error!r:.200}). Check that "
            "the scheduler runs, and that its workers have enough memory and this version of "
            "lifefolio."
        )
    return None


def _gather(
    function: Callable[[Item], Result],
    items: Mapping[int, Item],
    executor: Executor,
    waiting: Callable[[], None],
) -> Generator[tuple[int, Result], None, None]:
    work, code = (function, next(iter(items.values()))), None
    _check_sendable(work, executor)
    if not isinstance(executor, ThreadPoolExecutor):
        code = SentCode.of(work, type(executor).__module__.startswith("distributed."))
    numbers: dict[Future[Result], int] = {}
    finished: queue.SimpleQueue[Future[Result]] = queue.SimpleQueue()
    try:
        for number, item in items.items():
            future = executor.submit(_Task(function, item, _this_process(), code))
            numbers[future] = number
            future.add_done_callback(finished.put)
        while numbers:
            try:
                future = finished.get(timeout=1)
            except queue.Empty:
                waiting()
                continue
            yield numbers.pop(future), future.result()
    finally:
        for future in numbers:
            with suppress(Exception):  # a lost cluster must not hide the first error
                future.cancel()


def _check_sendable(work: object, executor: Executor) -> None:
    if type(executor) is ProcessPoolExecutor:
        dumps = pickle.dumps
    elif type(executor).__module__.startswith("distributed."):
        dumps = import_module("cloudpickle").dumps
    else:
        return
    try:
        dumps(work)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ExecutorError(
            f"The work cannot be sent to other processes ({error}). Define each function at the "
            "top level of a file, not as a lambda or inside another, and bind its arguments with "
            "functools.partial. Or leave out the executor."
        ) from error


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


@dataclass(frozen=True, eq=False, repr=False)
class _Task:
    """One call, in a wrapper that keeps Dask from reading an item's text or tuples as a graph."""

    function: Callable[[Any], Any]
    item: Any
    sender: tuple[str, int]
    code: SentCode | None

    def __call__(self) -> Any:
        if self.sender == _this_process():  # on the caller's pool of threads, which has the cores
            return with_thread_count(1, self.function, self.item)
        os.environ.setdefault("LIFEFOLIO_THREADS", "1")
        progress.silence()
        if self.code is not None:
            self.code.check()
        with one_blas_thread:
            return self.function(self.item)


# The executors that the command line starts


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Yield `workers` processes that share the cores, and end with the block or this process."""
    workers = whole_number("workers", workers, 1)
    if sys.platform == "win32" and workers > _MOST_WORKERS_ON_WINDOWS:
        warn(
            f"Windows allows {_MOST_WORKERS_ON_WINDOWS} workers, so that many are used in place "
            f"of {workers:,}. The results are the same."
        )
        workers = _MOST_WORKERS_ON_WINDOWS
    # Only the count is checked, since ulimit gives each process an allowance of its own.
    need = workers * LIMITS["workers"].bytes_each
    require_counts("these workers", need, {"workers": workers}, "Ask for fewer.")
    context = multiprocessing.get_context("spawn")  # a fork would copy locks that threads hold
    pipe, parent_end = context.Pipe(duplex=False)
    threads = max(1, thread_count() // workers)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (pipe, threads))
    with pipe, parent_end:
        try:
            yield pool
        except BaseException:
            parent_end.close()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def _start_worker(pipe: Any, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    os.environ["LIFEFOLIO_THREADS"] = str(threads)
    threading.Thread(target=_exit_with_parent, args=(pipe,), daemon=True).start()


def _exit_with_parent(pipe: Any) -> None:
    """Wait for the pipe to close, which it does even if the parent is killed."""
    with suppress(EOFError, OSError):
        pipe.recv_bytes()
    os._exit(1)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Yield an executor on the Dask scheduler at `address`, which is left running."""
    distributed = optional_module("distributed", "A scheduler needs Dask", "use --workers")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        if not client.nthreads():
            message = f"The scheduler at {address} has no workers yet, so the run waits for one."
            warnings.warn(message, LifefolioWarning, stacklevel=3)
        yield client.get_executor(pure=False)
