"""What all of our HDF5 files share: a stamp of their format, and safe writing and reading."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from lifefolio.core.errors import InputError
from lifefolio.core.files import PathLike, existing_file, replacing
from lifefolio.core.limits import naming, require_file
from lifefolio.core.version import package_version


class Format(NamedTuple):
    """A kind of stored file, and the newest version of it that this release knows."""

    name: str
    version: int
    growth: int = 2
    """The memory that reading takes, over the size of the arrays."""


SOLUTION = Format("lifefolio-solution", 1, growth=4)
TABLE = Format("lifefolio-table", 1)


@contextmanager
def writing(path: PathLike, kind: Format) -> Iterator[h5py.File]:
    """Yield a new, stamped file, which replaces `path` only when it is whole."""
    with replacing(path) as temporary, creating(temporary, kind) as store:
        yield store


@contextmanager
def creating(file: Path, kind: Format) -> Iterator[h5py.File]:
    """Yield a new, stamped file at a path that the caller will rename."""
    with h5py.File(file, "w", track_order=True) as store:
        store.attrs["format"] = kind.name
        store.attrs["format_version"] = kind.version
        store.attrs["package_version"] = package_version()
        yield store


@contextmanager
def reading(path: PathLike, kind: Format) -> Iterator[h5py.File]:
    """Yield a file of this kind. Damage found while it is read is an `InputError`."""
    file = existing_file(path)
    if not h5py.is_hdf5(file):
        raise InputError(f"{path}: this is not an HDF5 file, so it is no {kind.name} file.")
    try:
        with h5py.File(file, "r") as store:
            _check_stamp(store, kind, path)
            with naming(path):
                require_file(_declared_bytes(store), kind.growth)
            yield store
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{path}: the file is cut short or damaged ({error}). Copy or write it again."
        ) from error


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
        raise InputError(f"{path}: this is not a {kind.name} file: {found}.")
    version = store.attrs["format_version"]
    if not isinstance(version, np.integer) or version < 1:
        raise ValueError(f"format_version is {version}")
    if version > kind.version:
        raise InputError(
            f"{path}: format_version is {version}, but lifefolio {package_version()} reads up to "
            f"{kind.version}. Upgrade lifefolio to open it."
        )
