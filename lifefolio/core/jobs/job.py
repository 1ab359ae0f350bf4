"""A long run: its work spread over an executor, its progress shown, and its results kept."""

import base64
import json
import os
import struct
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, warn, whole_number
from lifefolio.core.installation import package_version
from lifefolio.core.jobs.digest import digest
from lifefolio.core.jobs.parallel import as_finished, checked_executor
from lifefolio.core.jobs.progress import Meter
from lifefolio.core.jobs.reach import fingerprint
from lifefolio.core.jobs.sameness import ExecutorError
from lifefolio.core.storage import hdf5
from lifefolio.core.storage.files import PathLike, discard

Item = TypeVar("Item")
Result = TypeVar("Result")

CHECKPOINT = hdf5.Format("lifefolio-checkpoint", 2)
_SECONDS_BETWEEN_WRITES = 2.0
_WORK_PER_WRITE = 20  # a large file is written less often, so that writing takes under 5%
_MAKE_IT_INSIDE = "Create or open it inside the function that uses it."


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
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint, identity)
        self._meter = Meter(title)
        self._history = ""

    def __enter__(self) -> Self:
        self._meter.open()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            if self._checkpoint is not None:
                self._checkpoint.close(error)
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
        pending, checkpoint = dict(enumerate(items)), self._checkpoint
        self._meter.begin(stage, len(pending))
        results: dict[int, Result] = {}
        if checkpoint is not None:
            keys = self._keys(name or _function_name(function), pending, stage)
            for number, key in enumerate(keys):
                if key in checkpoint:
                    results[number] = checkpoint[key]
                    del pending[number]
                    self._meter.advance(computed=False)
        with closing(as_finished(function, pending, self._executor, self._waiting)) as finished:
            for number, result in finished:
                results[number] = result
                if checkpoint is not None:
                    checkpoint[keys[number]] = result
                self._meter.advance(computed=True)
        return [results[number] for number in range(len(results))]

    def _keys(self, name: str, items: Mapping[int, object], stage: str) -> list[str]:
        """Key each item on all earlier calls too, whose results may be bound into `function`."""
        keys = [digest((self._history, stage, name, entry)) for entry in items.items()]
        self._history = digest((self._history, keys))
        return keys

    def _waiting(self) -> None:
        if self._checkpoint is not None:
            self._checkpoint.write_if_due()


def _function_name(function: object) -> str:
    while isinstance(function, partial):
        function = function.func
    return str(getattr(function, "__qualname__", type(function).__qualname__))


class Checkpoint:
    """A file of one study's results, by key. It is created at once, so a bad path fails early."""

    def __init__(self, path: PathLike, identity: Mapping[str, object]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f'checkpoint is {path!r:.60}, but must be None or a path, such as "run.h5".'
            )
        self._path = path
        prints = {name: fingerprint(part) for name, part in identity.items()}
        self._identity = {name: found.hash for name, found in prints.items()}
        self._unreadable = "; ".join(
            f"{name} uses an object whose state cannot be read ({', '.join(found.unreadable)})"
            for name, found in prints.items()
            if found.unreadable
        )
        self._format = CHECKPOINT
        self._refused = self._has_warned = False
        self._begun_by = package_version()
        self._results: dict[str, bytes] = {}
        self._due = 0.0
        self._is_new = not (Path(path).expanduser().is_file() and self._resume(identity))
        self._changed = self._is_new
        self._write()
        if self._is_new and self._unreadable:
            warn(f"{path}: this run cannot be resumed, since {self._unreadable}. {_MAKE_IT_INSIDE}")

    def __contains__(self, key: str) -> bool:
        return key in self._results

    def __getitem__(self, key: str) -> Any:
        return unpack(self._results[key])

    def __setitem__(self, key: str, result: object) -> None:
        self._results[key] = pack(result)
        self._changed = True
        self.write_if_due()

    def write_if_due(self) -> None:
        """Write the file, unless that was tried a moment ago. After a failure, the run goes on."""
        if time.monotonic() < self._due:
            return
        try:
            self._write()
        except InputError as error:
            if not isinstance(error.__cause__, PermissionError) and not self._has_warned:
                self._has_warned = True  # a file that is only held open will soon be free
                warn(f"{error} The run goes on, and will try to write its checkpoint later.")

    def close(self, error: BaseException | None) -> None:
        """Keep the work, but let no refused study stand in the way of its correction."""
        refused = isinstance(error, InputError) and not isinstance(error, ExecutorError)
        if self._is_new and (refused or (isinstance(error, Exception) and not self._results)):
            discard(self._path)
            return
        if refused != self._refused:
            self._refused, self._changed = refused, True
        try:
            self._write()
        except InputError as failure:
            warn(f"{failure} The checkpoint lacks the latest results, which are not affected.")

    def _write(self) -> None:
        """Write the file if it lacks a result."""
        if not self._changed:
            return
        started = time.monotonic()
        lines = b"\n".join(key.encode() + b" " + packed for key, packed in self._results.items())
        try:
            with hdf5.writing(self._path, self._format) as store:
                store.attrs["identity"] = json.dumps(self._identity)
                store.attrs["begun_by"] = self._begun_by
                store.attrs["count"] = len(self._results)
                store.attrs["digest"] = digest(lines)
                store.attrs["refused"] = int(self._refused)
                store["results"] = np.frombuffer(lines, np.uint8)
            self._changed = False
        finally:
            now = time.monotonic()
            self._due = now + max(_SECONDS_BETWEEN_WRITES, _WORK_PER_WRITE * (now - started))

    def _resume(self, identity: Mapping[str, object]) -> bool:
        """Read the results. Return False if they are of another study, which was refused."""
        with hdf5.reading(self._path, CHECKPOINT) as store:
            version, ours = int(store.attrs["format_version"]), self._identity
            if version == 1:
                ours = {name: digest(part) for name, part in identity.items()}
            obstacle = self._obstacle(ours, json.loads(store.attrs["identity"]), version)
            refused = bool(store.attrs.get("refused", False))
            if obstacle and refused:
                return False
            if obstacle:
                raise InputError(obstacle, where=str(self._path))
            lines = store["results"][()].tobytes()
            if digest(lines) != store.attrs["digest"]:
                raise ValueError("its results do not match their checksum")
            for line in lines.splitlines():
                key, _, packed = line.partition(b" ")
                self._results[key.decode()] = packed
            self._begun_by = str(store.attrs["begun_by"])
        # An old file stays of its version, since its results never passed the stricter check.
        self._identity, self._format = ours, CHECKPOINT._replace(version=version)
        self._refused = refused
        self._warn_of_age()
        return True

    def _obstacle(self, ours: dict[str, str], stored: dict[str, str], version: int) -> str:
        """Say why the stored results cannot be used, if they cannot."""
        if differing := [name for name in ours | stored if ours.get(name) != stored.get(name)]:
            return (
                "this checkpoint is of a different study, which differs in: "
                f"{', '.join(differing)}. Undo the change to resume, or delete the file or name "
                "another to start afresh."
            )
        if self._unreadable and version > 1:
            return (
                f"this checkpoint cannot be shown to be of the same study, since "
                f"{self._unreadable}. {_MAKE_IT_INSIDE} Delete the file to start afresh."
            )
        return ""

    def _warn_of_age(self) -> None:
        doubts = []
        if self._begun_by != package_version():
            doubts.append(
                f"lifefolio {self._begun_by} began this checkpoint, and this is "
                f"{package_version()}. Its results are used as they are, without any correction "
                "made since."
            )
        if self._format.version == 1:
            doubts.append(
                "This checkpoint is of version 1, which does not notice every edit to what your "
                "own functions use, such as a constant of a class or a module."
            )
        if doubts:
            warn(f"{self._path}: {' '.join(doubts)} To compute the results again, delete the file.")


# Plain values as bytes and back, bit for bit, in a form that cannot hold code


def pack(value: object) -> bytes:
    """Return None, a number, text, an array, a Series, or a list, tuple or dict of them."""
    return json.dumps(_to_json(value), separators=(",", ":")).encode()


def unpack(content: bytes) -> Any:
    """Return what `pack` was given."""
    return _from_json(json.loads(content))


def _to_json(value: Any) -> Any:
    """Return a value that JSON holds exactly, or else a list of a tag and the value's parts."""
    kind = type(value)
    if value is None or kind in (bool, int, str):
        return value
    if kind is float:
        return ["float", struct.pack(">d", value).hex()]
    if kind in (list, tuple):
        return [kind.__name__, *map(_to_json, value)]
    if kind is dict:
        return ["dict", *map(_to_json, value.items())]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcUMm":
        # The order in memory is kept, because it decides the order of later sums.
        order: Any = "F" if np.isfortran(np.asarray(value)) else "C"
        content = base64.b64encode(np.asarray(value).tobytes(order)).decode()
        tag = "array" if isinstance(value, np.ndarray) else "scalar"
        return [tag, value.dtype.str, value.shape, order, content]
    if kind is pd.Series:
        return ["series", *map(_to_json, (*_column(value), value.index))]
    if kind is pd.MultiIndex:
        levels = [value.get_level_values(level) for level in range(value.nlevels)]
        return ["levels", *map(_to_json, levels)]
    if kind in (pd.Index, pd.RangeIndex):
        return ["index", *map(_to_json, _column(value))]
    raise TypeError(f"A checkpoint holds only plain values, and {kind.__name__} is not one.")


def _column(column: Any) -> tuple[Any, str, Any]:
    numeric = isinstance(column.dtype, np.dtype) and not column.dtype.hasobject
    return column.to_numpy() if numeric else column.tolist(), str(column.dtype), column.name


def _from_json(tagged: Any) -> Any:
    if not isinstance(tagged, list):
        return tagged
    tag, *parts = tagged
    if tag == "float":
        return struct.unpack(">d", bytes.fromhex(parts[0]))[0]
    if tag in ("array", "scalar"):
        dtype, shape, order, content = parts
        array = np.ndarray(shape, _plain_type(dtype), base64.b64decode(content), order=order)
        return array.copy(order) if tag == "array" else array[()]
    parts = [_from_json(part) for part in parts]
    if tag == "series":
        return pd.Series(parts[0], parts[3], dtype=parts[1], name=parts[2])
    if tag == "index":
        return pd.Index(parts[0], dtype=parts[1], name=parts[2], tupleize_cols=False)
    if tag == "levels":
        return pd.MultiIndex.from_arrays(parts)
    return {"list": list, "tuple": tuple, "dict": dict}[tag](parts)


def _plain_type(name: str) -> np.dtype[Any]:
    dtype = np.dtype(name)
    if dtype.hasobject:  # its bytes would be read as addresses
        raise ValueError(f"an array has the type {name}")
    return dtype
