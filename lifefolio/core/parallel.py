"""The one way that repeated work is spread over an executor."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from typing import TypeVar

from lifefolio.core.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], executor: Executor | None = None
) -> Generator[Result, None, None]:
    """Yield `function(item)` in the items' order, each as soon as it and those before it are done.

    Without an executor the work is done here. With one, work that has not started is cancelled
    after an error or an interrupt, and the executor stays open. A pool of processes needs a
    function and items that pickle.
    """
    if executor is None:
        return (function(item) for item in items)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor is {executor!r:.60}, but must be None or a concurrent.futures.Executor, "
            "such as ProcessPoolExecutor(4)."
        )
    return _gather(function, items, executor)


def _gather(
    function: Callable[[Item], Result], items: Iterable[Item], executor: Executor
) -> Generator[Result, None, None]:
    futures: list[Future[Result]] = []
    try:
        futures.extend(executor.submit(function, item) for item in items)
        futures.reverse()
        while futures:
            yield futures[-1].result()
            futures.pop()
    finally:
        for future in futures:
            future.cancel()
