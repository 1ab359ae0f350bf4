"""A long run: its work spread over an executor, its progress shown, and its results kept."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Self, TypeVar

from lifefolio.core.errors import whole_number
from lifefolio.core.jobs.checkpoint import Checkpoint
from lifefolio.core.jobs.digest import digest
from lifefolio.core.jobs.parallel import as_finished, checked_executor
from lifefolio.core.jobs.progress import Meter
from lifefolio.core.storage.files import PathLike

Item = TypeVar("Item")
Result = TypeVar("Result")


class Job:
    """Use it as `with Job(...) as job: results = job.map(function, items)`.

    A resumed run starts from the top and gets stored results, so the caller must be deterministic,
    and `identity` must name all that the results depend on besides the items.

    Args:
        title: What the line of progress calls the run.
        identity: The named parts of the study. A checkpoint in which one differs is refused.
        executor: Where to do the work. The results do not depend on it.
        checkpoint: The file to resume from, if it exists, and to keep results in.
    """

    def __init__(
        self,
        title: str,
        identity: Mapping[str, object],
        executor: Executor | None = None,
        checkpoint: PathLike | None = None,
    ) -> None:
        self._executor = checked_executor(executor)
        self._store = None if checkpoint is None else Checkpoint(checkpoint, identity)
        self._meter = Meter(title)
        self._history = ""

    def __enter__(self) -> Self:
        self._meter.open()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._store is not None:
                self._store.write()
        finally:
            self._meter.close()

    def expect(self, total: int) -> None:
        """Give or revise an estimate of the number of items in all calls of `map`, past too."""
        self._meter.expect(whole_number("total", total, 0))

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        stage: str = "",
        *,
        name: str | None = None,
    ) -> list[Result]:
        """Return `function(item)` for each item, in order. Results must be plain values.

        Those are None, numbers, text, arrays, Series, and lists, tuples or dicts of them.
        A checkpoint files them under `name`, which is the function's own unless it is given.
        """
        pending, store = dict(enumerate(items)), self._store
        self._meter.begin(stage, len(pending))
        results: dict[int, Result] = {}
        if store is not None:
            keys = self._keys(name or _name(function), pending, stage)
            for number, key in enumerate(keys):
                if key in store:
                    results[number] = store[key]
                    del pending[number]
                    self._meter.advance(computed=False)
        with closing(as_finished(function, pending, self._executor, self._waiting)) as finished:
            for number, result in finished:
                results[number] = result
                if store is not None:
                    store[keys[number]] = result
                self._meter.advance(computed=True)
        return [results[number] for number in range(len(results))]

    def _keys(self, name: str, items: Mapping[int, object], stage: str) -> list[str]:
        """Key each item on all earlier calls too, whose results may be bound into `function`."""
        keys = [digest((self._history, stage, name, entry)) for entry in items.items()]
        self._history = digest((self._history, keys))
        return keys

    def _waiting(self) -> None:
        if self._store is not None:
            self._store.write_if_due()


def _name(function: object) -> str:
    while isinstance(function, partial):
        function = function.func
    return str(getattr(function, "__qualname__", type(function).__qualname__))
