"""Worker processes on this machine, and the connection to a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from lifefolio.core.errors import InputError, LifefolioWarning, whole_number
from lifefolio.core.extras import optional_module
from lifefolio.core.jobs.threads import thread_count
from lifefolio.core.limits import LIMITS, require_counts


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Yield `workers` processes that share the cores, and end with the block or this process."""
    workers = whole_number("workers", workers, 1)
    # Only the count is checked, since ulimit gives each process an allowance of its own.
    need = workers * LIMITS["workers"].each
    require_counts("these workers", need, {"workers": workers}, "Ask for fewer.")
    context = multiprocessing.get_context("spawn")  # a fork would copy locks that threads hold
    lifeline, our_end = context.Pipe(duplex=False)
    threads = max(1, thread_count() // workers)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (lifeline, threads))
    with lifeline, our_end:
        try:
            yield pool
        except BaseException:
            our_end.close()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def _start_worker(lifeline: Any, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    os.environ["LIFEFOLIO_THREADS"] = str(threads)
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()


def _end_with(lifeline: Any) -> None:
    """Wait for the pipe to close, which it does even if the parent is killed."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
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
