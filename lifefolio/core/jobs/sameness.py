"""The check that a worker would run the same code as the process that sends it the work.

A function travels by its name alone, so a worker runs whatever it knows by that name.
"""

import os
import pickle
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType
from typing import Any, Self

from lifefolio.core.errors import InputError
from lifefolio.core.installation import package_version
from lifefolio.core.jobs.reach import definitions, is_own, source_hash

# What this worker has been found to share with a sender. The work itself may change it later,
# as when it fills a cache, and that is no edit.
_AGREED: set[tuple[str, str]] = set()


class ExecutorError(InputError):
    """A fault of the workers and not of the study, whose checkpoint therefore stays."""


@dataclass(frozen=True)
class SentCode:
    """The sender's lifefolio, and its definitions of the user's functions and classes."""

    version: str
    source: str
    roots: tuple[Any, ...]
    hashes: dict[str, str]

    @classmethod
    def of(cls, work: object, sends_scripts: bool) -> Self:
        """Describe `work`. With `sends_scripts`, as in Dask, a script's code travels whole."""
        with Path(os.devnull).open("wb") as nowhere, suppress(Exception):
            finder = _Finder(nowhere)
            finder.dump(work)  # what cannot be sent is for the executor to report
        roots = tuple(finder.found.values())
        hashes = {
            name: found
            for name, found in definitions(roots).items()
            if not (sends_scripts and (name.startswith("__main__.") or "<" in name))
        }
        return cls(package_version(), source_hash("lifefolio"), roots, hashes)

    def check(self) -> None:
        """Refuse the work, in a worker, unless all of it is the same here."""
        if (self.version, self.source) != (package_version(), source_hash("lifefolio")):
            other = " with other source code" if self.version == package_version() else ""
            raise ExecutorError(
                f"A worker runs lifefolio {package_version()}{other}, and this process runs "
                f"{self.version}. Install the same version everywhere, and start both again."
            )
        if unknown := self.hashes.items() - _AGREED:
            if differing := sorted(dict(unknown - definitions(self.roots).items())):
                names = ", ".join(name.removeprefix("__main__.") for name in differing[:5])
                raise ExecutorError(
                    f"A worker has another definition or value of {names} than this process, so "
                    "its results would differ. After an edit, start a new pool or restart the "
                    "cluster's workers. Pass a value that is set while the script runs as an "
                    "argument, with functools.partial. Or leave out the executor."
                )
            _AGREED.update(unknown)


class _Finder(pickle.Pickler):
    """Goes through the work as pickle would, and collects the user's functions and classes."""

    def __init__(self, file: Any) -> None:
        super().__init__(file, protocol=5)
        self.found: dict[int, Any] = {}

    def persistent_id(self, value: Any) -> int | None:
        if isinstance(value, FunctionType | type) or (
            callable(value) and hasattr(value, "__wrapped__")
        ):
            if is_own(getattr(value, "__module__", None)):
                self.found[id(value)] = value
            return 0
        return None
