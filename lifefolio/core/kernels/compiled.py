"""The decorators that compile a loop, and a few operations that only compiled code can call.

Python calls a `kernel`, which calls `routine`s and `leaf`s. All of it runs on plain `numba.njit`.
The faster versions in `numba_internals` take over if they pass their self-check.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from lifefolio.core.arrays import Floats
from lifefolio.core.installation import ensure_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-adds and nothing else, so NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}

WHY_PLAIN = ""
"""Why only plain Numba is used, or "" if its internals are."""

if os.environ.get("LIFEFOLIO_PLAIN_NUMBA", "").strip() not in ("", "0"):
    WHY_PLAIN = "LIFEFOLIO_PLAIN_NUMBA is set"
else:
    try:
        from lifefolio.core.kernels import numba_internals

        numba_internals.self_check(_OPTIONS)
    except Exception as error:
        WHY_PLAIN = repr(error)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    # Numba notices a change to the kernel's own file only. Its cache files are named after the
    # function, so a digest in the name makes it notice a change to anything that the file uses.
    function.__qualname__ += "_" + _source_digest(function.__module__)
    ensure_cache(function.__module__)
    private = {} if WHY_PLAIN else numba_internals.KERNEL_OPTIONS
    compiled = numba.njit(cache=True, nogil=True, **_OPTIONS, **private)(function)
    if not WHY_PLAIN:
        numba_internals.compile_with_rare_collections(compiled)
    return compiled  # type: ignore[no-any-return]


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    private = {} if WHY_PLAIN else numba_internals.ROUTINE_OPTIONS
    return register_jitable(**_OPTIONS, **private)(function)  # type: ignore[no-any-return]


def leaf(function: Function) -> Function:
    """Compile a routine that neither makes nor returns an array, and so counts no references."""
    private = {} if WHY_PLAIN else numba_internals.LEAF_OPTIONS
    return register_jitable(**_OPTIONS, **private)(function)  # type: ignore[no-any-return]


@cache
def _source_digest(module_name: str) -> str:
    """Hash a module's source, the constants and compiled code that it imports, and the mode."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    digest.update(b"plain" if WHY_PLAIN else Path(numba_internals.__file__).read_bytes())
    for name, value in sorted(vars(module).items()):
        home = getattr(value, "__module__", None)
        if type(value) in (int, float):
            digest.update(f"{name}={value!r}".encode())
        elif isinstance(home, str) and home.startswith("lifefolio.") and home != module_name:
            is_record = isinstance(value, type) and issubclass(value, tuple)
            if is_record:
                digest.update(repr(value._fields).encode())
            elif {"kernel", "routine", "leaf"} & vars(sys.modules[home]).keys():
                digest.update(_source_digest(home).encode())
    return digest.hexdigest()[:10]


# Numba compiles a routine again for each literal that it is passed. These hide the literal.
integer: Callable[[int], int] = np.int64  # type: ignore[assignment]
flag: Callable[[bool], bool] = np.bool_  # type: ignore[assignment]


@routine
def bits_of(number: float) -> int:
    """Reinterpret a float as an integer."""
    return np.float64(number).view(np.int64)  # type: ignore[return-value]


@routine
def float_of(bits: int | np.int64) -> float:
    """Reinterpret an integer as a float."""
    return np.int64(bits).view(np.float64)


def _plain_version(function: Function) -> Function:
    """Use this function on plain Numba, and otherwise its namesake in `numba_internals`."""
    return routine(function) if WHY_PLAIN else getattr(numba_internals, function.__name__)


@_plain_version
def write_through(array: Floats, index: int, number: float) -> None:
    """Write past the processor's caches, for output that is far larger than those.

    An ordinary write first reads the line that it falls in, which doubles the traffic to memory.
    """
    array[index] = number


@_plain_version
def finish_writes() -> None:
    """Make all that this thread wrote past the caches visible to the others."""


@leaf
def copy_through(target: Floats, source: Floats) -> None:
    """Fill a contiguous `target` from the start of `source`. Call `finish_writes` in the end."""
    for i in range(len(target)):
        write_through(target, i, source[i])
