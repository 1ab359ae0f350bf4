"""The decorators that compile a loop, and a few operations that only compiled code can call.

Python calls a `kernel`, which calls `routine`s and `leaf`s. All of it runs on plain `numba.njit`.
The faster versions in `numba_internals` take over if they pass their self-check.
"""

import hashlib
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, update_wrapper
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name
from numba.extending import register_jitable, typeof_impl

from lifefolio.core.arrays import Floats
from lifefolio.core.installation import ensure_cache, report_unsaved
from lifefolio.core.jobs.threads import one_blas_thread
from lifefolio.core.kernels.interrupts import aside, guarded

Function = TypeVar("Function", bound=Callable[..., Any])

# "contract" allows fused multiply-adds and nothing else, so NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}

_BRIEF_SECONDS = 0.1  # an interrupt may wait for a call as short as this


def _why_plain() -> str:
    if os.environ.get("LIFEFOLIO_PLAIN_NUMBA", "").strip() not in ("", "0"):
        return "LIFEFOLIO_PLAIN_NUMBA is set"
    try:
        from lifefolio.core.kernels import numba_internals

        numba_internals.self_check(_OPTIONS)
        numba_internals.protect_caches()
    except Exception as error:
        return repr(error)
    return ""


WHY_PLAIN = guarded(aside, _why_plain)
"""Why only plain Numba is used, or "" if its internals are."""

if not WHY_PLAIN:
    from lifefolio.core.kernels import numba_internals


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    # Numba notices a change to the kernel's own file only. Its cache files are named after the
    # function, so a digest in the name makes it notice a change to anything that the file uses.
    function.__qualname__ += "_" + _source_digest(function.__module__)
    ensure_cache(function.__module__)
    options = {"nogil": True, **_OPTIONS, **({} if WHY_PLAIN else numba_internals.KERNEL_OPTIONS)}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written
        dispatcher = numba.njit(**options)(function)
    if not WHY_PLAIN:
        numba_internals.compile_with_rare_collections(dispatcher)
    dispatcher.compile = partial(aside, _compile_despite_cache, dispatcher, dispatcher.compile)
    return _Kernel(dispatcher)  # type: ignore[return-value]


class _Kernel:
    """Numba's dispatcher, called so that an interrupt neither crashes it nor waits long for it.

    A call runs `aside`, which costs a thread, unless one on arrays of about its size was brief.
    """

    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher, self._brief_size = dispatcher, -1
        update_wrapper(self, dispatcher.py_func)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        call = partial(self.dispatcher, *arguments, **keywords)
        size, start = _array_size(arguments), time.perf_counter()
        if size <= 2 * self._brief_size:
            result = guarded(call)
        else:
            result = guarded(aside, one_blas_thread.extend_to, call)
        is_brief = time.perf_counter() - start < _BRIEF_SECONDS
        self._brief_size = max(size, self._brief_size) if is_brief else -1
        return result

    def __getattr__(self, name: str) -> Any:
        return getattr(self.dispatcher, name)

    def __reduce__(self) -> str:
        return str(self.__name__)


# To another kernel, a kernel is its dispatcher.
typeof_impl.register(_Kernel)(lambda value, context: typeof_impl(value.dispatcher, context))


def _array_size(arguments: tuple[Any, ...]) -> int:
    """Count the numbers in the arrays among `arguments`, and among their fields."""
    size = 0
    for argument in arguments:
        for part in argument if isinstance(argument, tuple) else (argument,):
            if type(part) is np.ndarray:
                size += part.size
    return size


def _compile_despite_cache(dispatcher: Any, usual: Callable[[Any], Any], signature: Any) -> Any:
    """Load or compile a kernel. If plain Numba fails on its files, delete them and compile."""
    try:
        return usual(signature)
    except Exception as error:
        folder = dispatcher.stats.cache_path
        if folder is None or type(error).__module__.startswith("numba"):  # a fault of the source
            raise
        if signature in dispatcher.signatures:
            report_unsaved(folder, error)
        else:
            name = dispatcher.py_func.__qualname__.rpartition(".")[2]
            for file in Path(folder).glob(f"*.{name}-*"):
                with suppress(OSError):
                    file.unlink()
    try:
        return usual(signature)
    except OSError as error:  # it is compiled by now, and only saving it failed
        report_unsaved(folder, error)
        return usual(signature)


def import_with_kernels(name: str) -> Any:
    """Import a package that defines cached kernels as it loads, and may compile them."""
    ensure_cache(name)
    return guarded(aside, import_module, name)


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
    digest.update(_processor() if WHY_PLAIN else Path(numba_internals.__file__).read_bytes())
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


def _processor() -> bytes:
    """Name the processor, since plain Numba can mix up the files of two that share a cache."""
    chosen = [os.environ.get(name) for name in ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES")]
    return repr([get_host_cpu_name(), *chosen]).encode()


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
