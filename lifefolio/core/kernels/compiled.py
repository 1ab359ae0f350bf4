"""How kernels are compiled and cached."""

import gc
import hashlib
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from lifefolio.core.kernels.cache import ensure_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-adds and nothing else, so NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_LAST_TESTED_NUMBA = (0, 68)  # for link_only
_RARE_COLLECTIONS = (10_000, 10, 1_000)

# Numba compiles a routine again for each literal that it is passed. These hide the literal.
integer: Callable[[int], int] = np.int64  # type: ignore[assignment]
flag: Callable[[bool], bool] = np.bool_  # type: ignore[assignment]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the lock."""
    # Numba notices a change to the kernel's own file only. Its cache files are named after the
    # function, so a digest in the name makes it notice a change to anything that the file uses.
    function.__qualname__ += "_" + _digest(function.__module__)
    ensure_cache(function.__module__)
    compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        compiled.compile = partial(_with_rare_collections, compiled.compile)
    return compiled  # type: ignore[no-any-return]


def _with_rare_collections(build: Callable[[Any], Any], signature: Any) -> Any:
    """Hold back the garbage collector, whose full rounds take a tenth of a compilation."""
    before = gc.get_threshold()
    if before[0] == 0 or before == _RARE_COLLECTIONS:  # it is off, or another thread compiles
        return build(signature)
    gc.set_threshold(*_RARE_COLLECTIONS)
    try:
        return build(signature)
    finally:
        gc.set_threshold(*before)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return _register(function)


def leaf(function: Function) -> Function:
    """Compile a routine that neither makes nor returns an array, and so counts no references."""
    return _register(function, _nrt=False)


def _register(function: Function, **options: Any) -> Function:
    options.update(_OPTIONS)
    if numba.version_info.short <= _LAST_TESTED_NUMBA:
        from lifefolio.core.kernels.link_only import LinkOnly

        options["pipeline_class"] = LinkOnly
    return numba.extending.register_jitable(**options)(function)  # type: ignore[no-any-return]


@cache
def _digest(module_name: str) -> str:
    """Hash a module's source, and the constants and compiled code that it imports."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    for name, value in sorted(vars(module).items()):
        home = getattr(value, "__module__", None)
        if type(value) in (int, float):
            digest.update(f"{name}={value!r}".encode())
        elif isinstance(home, str) and home.startswith("lifefolio.") and home != module_name:
            is_record = isinstance(value, type) and issubclass(value, tuple)
            if is_record:
                digest.update(repr(value._fields).encode())
            elif {"kernel", "routine", "leaf"} & vars(sys.modules[home]).keys():
                digest.update(_digest(home).encode())
    return digest.hexdigest()[:10]
