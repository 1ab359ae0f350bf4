"""What depends on the installation: the version, the extras, and a folder for compiled code."""

import atexit
import os
import shutil
import stat
import sys
import tempfile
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
    """Give Numba a folder for this module's kernels. Without one, defining a kernel fails.

    Numba tries NUMBA_CACHE_DIR, the module's own folder and the user's cache folder. A read-only
    install run without a home, as in a container or on a cluster's node, has none of the three.
    """
    import numba  # slow to import

    def probe() -> None:
        """Stand for a kernel in the module's file. It is never compiled."""

    probe.__code__ = probe.__code__.replace(co_filename=_source_file(module))
    try:
        numba.njit(cache=True)(probe)
    except RuntimeError:
        folder = str(_temporary_cache())
        os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = folder  # workers inherit it


def _source_file(module: str) -> str:
    if module in sys.modules:
        return str(sys.modules[module].__file__)
    spec = find_spec(module)
    return spec.origin if spec and spec.origin else __file__


def _temporary_cache() -> Path:
    """Return a folder that is this user's alone, because Numba runs the code it finds there."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"lifefolio-cache-{os.getuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            is_private = found.st_uid == os.getuid() and not found.st_mode & 0o077
            if stat.S_ISDIR(found.st_mode) and is_private:
                tempfile.TemporaryFile(dir=folder).close()  # fails unless it can be written
                return folder
    warnings.warn(
        "There is no folder in which to keep compiled code, so each run compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder of your own.",
        LifefolioWarning,
        stacklevel=2,
    )
    folder = Path(tempfile.mkdtemp(prefix="lifefolio-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
