"""Ctrl-C, and any other signal whose handler raises, while compiled code or threads run.

Python runs a handler wherever the main thread next runs Python code. Numba runs some as it hands
back an array, and crashes if that raises. Its compiler, and the locks of a pool of threads, lose
such an exception or hang. So `guarded` keeps the exception until the call is over, and the work
under it ends early at its next `stop_if_interrupted`.
"""

import atexit
import ctypes
import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from itertools import compress
from types import FrameType
from typing import Any, TypeVar

Result = TypeVar("Result")

# `signal` wraps these in enums, which would add 50 µs to each call of a kernel.
_handlers = import_module("_signal")
_SIGNALS = sorted(map(int, signal.valid_signals()))
_POLL_SECONDS = 0.05  # a wait is not woken on Windows, nor by a signal that another thread takes


class _Stopped(BaseException):
    """Ends the work under a guard, which then raises the handler's exception in its place."""


class _Guard:
    """What the signal handlers raised during one call."""

    error: BaseException | None = None
    is_over = False

    def handle(self, handler: Callable[..., Any], number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            if self.is_over:
                raise
            if self.error is None:
                self.error = error


class _Thread(threading.local):
    guard: _Guard | None = None  # of the call for which this thread works


_this_thread = _Thread()
_working_aside: set[threading.Thread] = set()


def guarded(function: Callable[..., Result], *arguments: Any) -> Result:
    """Return `function(*arguments)`. Handlers run meanwhile, but what they raise waits for it."""
    if _this_thread.guard is not None or threading.current_thread() is not threading.main_thread():
        stop_if_interrupted()
        return function(*arguments)
    guard, swapped = _Guard(), []
    try:
        for number in compress(_SIGNALS, map(callable, map(_handlers.getsignal, _SIGNALS))):
            handler = _handlers.getsignal(number)
            stand_in = partial(guard.handle, handler)
            swapped.append((number, handler, stand_in))
            _handlers.signal(number, stand_in)
        _this_thread.guard = guard
        return function(*arguments)
    finally:
        _this_thread.guard = None
        try:
            for number, handler, stand_in in swapped:
                if _handlers.getsignal(number) is stand_in:  # a handler may have set another
                    _handlers.signal(number, handler)
        finally:
            guard.is_over = True
        if guard.error is not None:
            raise guard.error from guard.error.__cause__


def stop_if_interrupted() -> None:
    """End this thread's part in a guarded call, if a handler has raised."""
    guard = _this_thread.guard
    if guard is not None and guard.error is not None:
        raise _Stopped


def aside(function: Callable[..., Result], *arguments: Any) -> Result:
    """Return `function(*arguments)`, which is long and cannot be stopped, from another thread.

    An interrupt ends the wait, and leaves that thread to finish unheeded. Outside a guarded call
    there is no interrupt to wait for, and this is a plain call.
    """
    if _this_thread.guard is None:
        return function(*arguments)
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)
        finally:
            _working_aside.discard(thread)

    thread = threading.Thread(target=work, name="lifefolio", daemon=True)
    _working_aside.add(thread)
    try:
        thread.start()
    except RuntimeError:  # the system allows no more threads
        work()
    result = result_of(future)
    if thread.ident is not None:
        thread.join()  # or a fork could follow while it still lives
    return result


def result_of(future: Future[Result]) -> Result:
    """Wait for a thread's result, or for an interrupt."""
    while not future.done():
        stop_if_interrupted()
        with suppress(TimeoutError):
            future.exception(_POLL_SECONDS)
    return future.result()


@contextmanager
def thread_pool(count: int) -> Iterator[ThreadPoolExecutor]:
    """Open, in a guarded call, a pool whose threads stop with that call."""
    pool = ThreadPoolExecutor(
        count, initializer=setattr, initargs=(_this_thread, "guard", _this_thread.guard)
    )
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@atexit.register
def _exit_safely() -> None:
    """Keep the C library's `exit` from destroying LLVM under a thread that still compiles."""
    threads = [thread for thread in list(_working_aside) if thread.is_alive()]
    if not threads:
        return
    gc.freeze()  # the last collections would walk through all that the compiler holds
    if sys.platform == "win32":  # it ends the threads first
        return
    library = ctypes.CDLL(None)
    if hasattr(library, "on_exit"):  # once Python has shut down, leave at once with its status
        library.on_exit(library["_exit"], None)
    else:
        for thread in threads:
            thread.join()
