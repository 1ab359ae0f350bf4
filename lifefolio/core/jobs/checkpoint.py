"""A file of the finished work of one study."""

import json
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lifefolio.core.errors import InputError, warn
from lifefolio.core.extras import package_version
from lifefolio.core.jobs.digest import digest
from lifefolio.core.jobs.packing import pack, unpack
from lifefolio.core.storage import hdf5
from lifefolio.core.storage.files import PathLike

CHECKPOINT = hdf5.Format("lifefolio-checkpoint", 1)
_SECONDS_BETWEEN_WRITES = 2.0
_WORK_PER_WRITE = 20  # a large file is written less often, so that writing takes under 5%


class Checkpoint:
    """Results by key. Opening it reads the file, or creates it so that a bad path fails early."""

    def __init__(self, path: PathLike, identity: Mapping[str, object]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f'checkpoint is {path!r:.60}, but must be None or a path, such as "run.h5".'
            )
        self._path = path
        self._identity = {name: digest(part) for name, part in identity.items()}
        self._begun_by = package_version()
        self._results: dict[str, bytes] = {}
        self._due = 0.0
        self._changed = not Path(path).expanduser().is_file()
        if self._changed:
            self.write()
        else:
            self._read()

    def __contains__(self, key: str) -> bool:
        return key in self._results

    def __getitem__(self, key: str) -> Any:
        return unpack(self._results[key])

    def __setitem__(self, key: str, result: object) -> None:
        self._results[key] = pack(result)
        self._changed = True
        self.write_if_due()

    def write_if_due(self) -> None:
        """Write the file, unless that was done a moment ago."""
        if time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        """Write the file if it lacks a result."""
        if not self._changed:
            return
        started = time.monotonic()
        lines = b"\n".join(key.encode() + b" " + packed for key, packed in self._results.items())
        with hdf5.writing(self._path, CHECKPOINT) as store:
            store.attrs["identity"] = json.dumps(self._identity)
            store.attrs["begun_by"] = self._begun_by
            store.attrs["count"] = len(self._results)
            store.attrs["digest"] = digest(lines)
            store["results"] = np.frombuffer(lines, np.uint8)
        self._changed = False
        now = time.monotonic()
        self._due = now + max(_SECONDS_BETWEEN_WRITES, _WORK_PER_WRITE * (now - started))

    def _read(self) -> None:
        with hdf5.reading(self._path, CHECKPOINT) as store:
            self._check_study(json.loads(store.attrs["identity"]))
            lines = store["results"][()].tobytes()
            if digest(lines) != store.attrs["digest"]:
                raise ValueError("its results do not match their checksum")
            for line in lines.splitlines():
                key, _, packed = line.partition(b" ")
                self._results[key.decode()] = packed
            self._begun_by = str(store.attrs["begun_by"])
        if self._begun_by != package_version():
            warn(
                f"{self._path}: lifefolio {self._begun_by} began this checkpoint, and this is "
                f"{package_version()}. Its results are used as they are, without any correction "
                "made since. To compute them again, delete the file."
            )

    def _check_study(self, stored: dict[str, str]) -> None:
        ours = self._identity
        differing = [name for name in ours | stored if ours.get(name) != stored.get(name)]
        if differing:
            raise InputError(
                f"{self._path}: this checkpoint is of a different study, which differs in: "
                f"{', '.join(differing)}. Undo the change to resume, or delete the file or name "
                "another to start afresh."
            )
