"""What all of our HDF5 files share: a stamp of their format, and safe writing and reading."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from lifefolio.core.errors import InputError
from lifefolio.core.installation import package_version
from lifefolio.core.limits import naming_file, require_file
from lifefolio.core.storage.files import PathLike, existing_file, replacing, uninterrupted


class Format(NamedTuple):
    """A kind of stored file, and the newest version of it that this release knows."""

    name: str
    version: int
    growth: int = 2
    """The memory that reading takes, over the size of the arrays."""


SOLUTION = Format("lifefolio-solution", 1, growth=4)
TABLE = Format("lifefolio-table", 1)

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError)


@contextmanager
def writing(path: PathLike, kind: Format) -> Iterator[h5py.File]:
    """Yield a new, stamped file, which replaces `path` only when it is whole."""
    with replacing(path) as temporary, extending(temporary, kind) as store:
        yield store


@contextmanager
def extending(file: Path, kind: Format) -> Iterator[h5py.File]:
    """Yield the store in a file that the caller will rename. An empty file is stamped first.

    The HDF5 library crashes the process after a write fails. So it hears of no full disk and no
    Ctrl-C: both are raised here once it has closed the file. Keep the block short.
    """
    is_new = file.stat().st_size == 0
    with uninterrupted(), _DeferredErrorFile(file, "r+") as opened:
        try:
            with h5py.File(opened, "w" if is_new else "r+", track_order=True) as store:
                if is_new:
                    store.attrs["format"] = kind.name
                    store.attrs["format_version"] = kind.version
                    store.attrs["package_version"] = package_version()
                yield store
        finally:
            if opened.failure is not None:
                raise opened.failure


class _DeferredErrorFile(io.FileIO):
    """A file that records its first failure without raising it, and then writes no more."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        rest = whole = memoryview(content).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def reading(path: PathLike, kind: Format) -> Iterator[h5py.File]:
    """Yield a file of this kind. Damage found while it is read is an `InputError`."""
    file = existing_file(path)
    if not _has_signature(file):
        raise InputError(
            f"this is not an HDF5 file, so it is no {kind.name} file.", where=str(path)
        )
    try:
        # Given a name, the library would lock the file, which many clusters' disks refuse. No lock
        # is needed, since our files are replaced whole and never changed in place.
        with file.open("rb") as opened, h5py.File(opened, "r") as store:
            _check_stamp(store, kind, path)
            with naming_file(path):
                require_file(_declared_bytes(store), kind.growth)
            yield store
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"the file is cut short or damaged ({error}). Copy or write it again.", where=str(path)
        ) from error


def _has_signature(file: Path) -> bool:
    """Look where the format allows its signature: at byte 0, 512, 1024, 2048 and so on."""
    offset = 0
    with file.open("rb") as opened:
        while (found := opened.read(len(_SIGNATURE))) and found != _SIGNATURE:
            offset = opened.seek(max(512, 2 * offset))
    return bool(found)


def _declared_bytes(store: h5py.File) -> int:
    """Return the size of all arrays once read, which a compressed or sparse file hides."""
    sizes = []

    def measure(_: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset):  # numbers are widened to 8 bytes
            sizes.append(math.prod(item.shape or ()) * max(item.dtype.itemsize, 8))

    store.visititems(measure)
    return sum(sizes)


def _check_stamp(store: h5py.File, kind: Format, path: PathLike) -> None:
    name = store.attrs.get("format")
    if not isinstance(name, str) or name != kind.name:
        found = "it has no format attribute" if name is None else f"its format is {name!s:.60}"
        raise InputError(f"this is not a {kind.name} file: {found}.", where=str(path))
    version = store.attrs["format_version"]
    if not isinstance(version, np.integer) or version < 1:
        raise ValueError(f"format_version is {version}")
    if version > kind.version:
        raise InputError(
            f"format_version is {version}, but lifefolio {package_version()} reads up to "
            f"{kind.version}. Upgrade lifefolio to open it.",
            where=str(path),
        )
