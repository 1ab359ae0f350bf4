"""Where compiled code is kept when Numba can write to none of its usual folders."""

import atexit
import os
import shutil
import stat
import sys
import tempfile
import warnings
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from lifefolio.core.errors import LifefolioWarning


def ensure_cache(module: str) -> None:
    """Give Numba a folder for this module's kernels. Without one, defining a kernel fails.

    Numba tries NUMBA_CACHE_DIR, the module's own folder and the user's cache folder. A read-only
    install run without a home, as in a container or on a cluster's node, has none of the three.
    """
    from numba.core import config  # slow to import
    from numba.misc.appdirs import AppDirs

    source = _source(module)
    usual = (
        config.CACHE_DIR,
        source and Path(source).parent / "__pycache__",
        AppDirs(appname="numba", appauthor=False).user_cache_dir,
    )
    if not any(folder and _is_writable(Path(folder)) for folder in usual):
        os.environ["NUMBA_CACHE_DIR"] = str(_temporary_cache())  # worker processes inherit it
        config.reload_config()


def _source(module: str) -> str | None:
    if module in sys.modules:
        return getattr(sys.modules[module], "__file__", None)
    spec = find_spec(module)
    return None if spec is None else spec.origin


def _temporary_cache() -> Path:
    """Return a folder that is this user's alone, because Numba runs the code it finds there."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"lifefolio-cache-{os.getuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            is_private = found.st_uid == os.getuid() and not found.st_mode & 0o077
            if stat.S_ISDIR(found.st_mode) and is_private and _is_writable(folder):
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


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
