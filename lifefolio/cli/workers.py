"""The options of commands that run long, and the executor that they ask for."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifefolio.core.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor

Workers = Annotated[
    int | None,
    typer.Option("--workers", min=1, metavar="N", help="Work in N processes on this machine."),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Work on this Dask scheduler's cluster."),
]
CheckpointPath = Annotated[
    Path | None,
    typer.Option(
        "--checkpoint",
        metavar="FILE",
        help="Keep finished work in this file, and resume from it if it exists.",
    ),
]


@contextmanager
def executor_for(workers: int | None, scheduler: str | None) -> "Iterator[Executor | None]":
    """Yield the executor of --workers or --scheduler, or None to work in this process."""
    if workers is not None and scheduler is not None:
        raise InputError("Give --workers or --scheduler, not both: a cluster has its own workers.")

    from lifefolio.core.jobs.workers import dask_executor, process_pool

    if scheduler is not None:
        with dask_executor(scheduler) as executor:
            yield executor
    elif workers is not None and workers != 1:
        with process_pool(workers) as executor:
            yield executor
    else:
        yield None
