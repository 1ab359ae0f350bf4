"""What depends on the installation: the version, the extras, and a folder for compiled code."""

import atexit
import logging
import os
import shutil
import stat
import sys
import tempfile
import uuid
import warnings
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lifefolio.core.errors import InputError, LifefolioWarning

EXTRAS = {
    "distributed": "cluster",
    "pyarrow": "files",
    "pyreadstat": "files",
    "python_calamine": "files",
}

_unsaved: set[str] = set()  # the folders in which compiled code could not be kept


@cache
def package_version() -> str:
    """Return the version of lifefolio."""
    return metadata.version("lifefolio")


def optional_module(name: str, need: str, otherwise: str) -> Any:
    """Import `name`, or say what needs it, how to install it and what would do without it."""
    try:
        return import_module(name)
    except ImportError as error:
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == name
        fault = "" if is_absent else f", which fails to load ({error!s:.200})"
        # lifefolio is not on PyPI, where its name could fetch a stranger's package.
        command = f'pip install ".[{EXTRAS[name]}]"'
        raise InputError(
            f"{need}{fault}. In your clone of lifefolio, run {command}, or {otherwise}."
        ) from None


def ensure_cache(module: str) -> None:
    """Give Numba a folder for this module's kernels, which it can write.

    Numba tries NUMBA_CACHE_DIR, the module's own folder and the user's cache folder. It hangs on
    one to which Windows denies access, so they are tried here first. A read-only install run
    without a home, as in a container or on a cluster's node, has none of the three.
    """
    import numba  # slow to import

    chosen, own = numba.config.CACHE_DIR, Path(_source_file(module)).with_name("__pycache__")
    if _is_writable(chosen or own):
        return
    folder: Path | None = _user_cache()
    if not (folder and folder.is_absolute() and _is_writable(folder)):
        folder = _temporary_cache()
    if folder is not None:
        os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = str(folder)  # workers inherit it


def require_writable(folder: str | Path) -> None:
    """Make `folder`, and raise an `OSError` unless a file can be made in it.

    `tempfile` will not do: on Windows it takes a denial to mean that the name is in use.
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    probe = Path(folder, f"{uuid.uuid4().hex[:16]}.tmp")
    os.close(os.open(probe, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))
    with suppress(OSError):  # a virus scanner may hold it
        probe.unlink()


def report_unsaved(folder: str, error: Exception) -> None:
    """Say once that compiled code was not kept. It is logged, as a warning can be made an error."""
    if not _unsaved:
        logging.getLogger("lifefolio").warning(
            "Compiled code could not be kept in %s (%s), so the next run compiles it again. "
            "Make room there, or set NUMBA_CACHE_DIR to another folder.",
            folder,
            error,
        )
    _unsaved.add(folder)


def _is_writable(folder: str | Path) -> bool:
    try:
        require_writable(folder)
    except OSError:
        return False
    return True


def _user_cache() -> Path:
    """Return Numba's folder in the user's cache. It is a relative path if there is no home."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111, since `Path.home` raises without one
    caches = {
        "win32": Path(os.environ.get("LOCALAPPDATA") or home / "AppData/Local", "numba/Cache"),
        "darwin": home / "Library/Caches/numba",
    }
    usual = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache", "numba")
    return caches.get(sys.platform, usual)


def _source_file(module: str) -> str:
    if module in sys.modules:
        return str(sys.modules[module].__file__)
    spec = find_spec(module)
    return spec.origin if spec and spec.origin else __file__


def _temporary_cache() -> Path | None:
    """Return a folder that is this user's alone, because Numba runs the code it finds there."""
    if hasattr(os, "getuid"):
        with suppress(OSError):
            folder = Path(tempfile.gettempdir(), f"lifefolio-cache-{os.getuid()}")
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            is_private = found.st_uid == os.getuid() and not found.st_mode & 0o077
            if stat.S_ISDIR(found.st_mode) and is_private:
                require_writable(folder)
                return folder
    warnings.warn(
        "There is no folder in which to keep compiled code, so each run compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder of your own.",
        LifefolioWarning,
        stacklevel=2,
    )
    try:
        folder = Path(tempfile.mkdtemp(prefix="lifefolio-"))
    except OSError:
        return None
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
