"""Every use of the private parts of Numba and llvmlite, and the check that they still work.

Only `compiled` imports this module. If the import or `self_check` raises anything, it takes a plain
version of each part instead. Nothing here changes what a kernel computes.
"""

import gc
import hashlib
import pickle
import platform
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import caching, serialize
from numba.core.base import BaseContext
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUTargetOptions
from numba.extending import intrinsic, register_jitable

from lifefolio.core.installation import ensure_cache, report_unsaved, require_writable

# Compiling faster


class _UnassembledLibrary(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _optimize_functions(self, module: Any) -> None:
        """Do as Numba does, but build no passes for the functions that are only declared."""
        if numba.version_info.short >= (0, 62):  # 0.61 makes its passes from the real module
            module.data_layout = self._codegen._data_layout
            defined = [function for function in module.functions if not function.is_declaration]
            module = SimpleNamespace(functions=defined)
        super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        """Leave this to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LinkOnly(Compiler):  # type: ignore[misc]
    """Compile a routine into a library that can be linked but not run, which halves a first call.

    Numba optimises and assembles every function together with all that it calls, so a routine five
    calls deep is compiled five times. Here it stays LLVM source until a kernel links it in.
    """

    def define_pipelines(self) -> Any:
        self.state.library = _UnassembledLibrary(self.state.targetctx.codegen(), "routine")
        return super().define_pipelines()


KERNEL_OPTIONS: dict[str, Any] = {"no_cfunc_wrapper": True}
ROUTINE_OPTIONS = dict(KERNEL_OPTIONS)
if numba.version_info.short <= (0, 68):  # the last tested: a crash in LLVM could not be caught
    ROUTINE_OPTIONS["pipeline_class"] = _LinkOnly
LEAF_OPTIONS = ROUTINE_OPTIONS | {"_nrt": False}  # no reference counts

_RARE_COLLECTIONS = (10_000, 10, 1_000)


def compile_with_rare_collections(dispatcher: Any) -> None:
    """Hold back the garbage collector, whose full rounds take a tenth of a compilation."""
    usual: Callable[[Any], Any] = dispatcher.compile

    def compile_signature(signature: Any) -> Any:
        before = gc.get_threshold()
        if before[0] == 0 or before == _RARE_COLLECTIONS:  # it is off, or another thread compiles
            return usual(signature)
        gc.set_threshold(*_RARE_COLLECTIONS)
        try:
            return usual(signature)
        finally:
            gc.set_threshold(*before)

    dispatcher.compile = compile_signature


# Running faster. `compiled` documents both beside their plain versions.


@intrinsic  # type: ignore[untyped-decorator]
def write_through(typing_context: Any, array: Any, index: Any, number: Any) -> Any:
    if (array.ndim, array.layout, array.dtype.bitwidth) != (1, "C", 64):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word, data = ir.IntType(64), context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), word.as_pointer())
        store = builder.store(builder.bitcast(arguments[2], word), address)
        store.set_metadata("nontemporal", builder.module.add_metadata([ir.IntType(32)(1)]))

    return types.none(array, types.int64, array.dtype), generate


@intrinsic  # type: ignore[untyped-decorator]
def finish_writes(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.fence("seq_cst")

    return types.none(), generate


# A cache that never stops a run

_PROTECTED = ("lifefolio", "quantecon")  # the packages whose cached kernels we run
_code_in_use: dict[Any, dict[str, bytes]] = {}  # the checksums, by function and key


class _CheckedFiles:
    """A function's files in the cache. One that is damaged, or is another's, counts as absent.

    Numba numbers a function's files through one index, without a lock, so two processes can give
    one number to code for different processors or arguments. Here each has an index of its own,
    and its code is stored with a checksum of the code and of what it was compiled for.
    """

    def __init__(self, folder: str, name: str, source_stamp: Any, used: dict[str, bytes]) -> None:
        self._folder, self._name, self._source_stamp = folder, name, source_stamp
        self._used = used

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # unpickling damaged bytes can raise anything
            checksum, code = self._files(key).load(key)
            if checksum == self._checksum(key, code):
                self._used[repr(key)] = checksum
                return pickle.loads(code)
        return None

    def save(self, key: Any, data: Any) -> None:
        files, code = self._files(key), serialize.dumps(data)
        self._used[repr(key)] = checksum = self._checksum(key, code)
        files.flush()  # the old index may be damaged
        files.save(key, (checksum, code))

    def flush(self) -> None:
        for index in Path(self._folder).glob(f"{self._name}.*.nbi"):
            index.unlink(missing_ok=True)

    def _files(self, key: Any) -> Any:
        name = f"{self._name}.{hashlib.sha256(repr(key).encode()).hexdigest()[:10]}"
        return caching.IndexDataCacheFile(self._folder, name, self._source_stamp)

    def _checksum(self, key: Any, code: bytes) -> bytes:
        purpose = repr([key, self._source_stamp, numba.__version__])
        return hashlib.sha256(purpose.encode() + code).digest()


def protect_caches() -> None:
    """Give `_CheckedFiles` to the kernels of `_PROTECTED` that are defined from now on."""
    usual_start, usual_save = caching.Cache.__init__, caching.Cache.save_overload

    def start(cache: Any, py_func: Any, *more: Any, **keywords: Any) -> None:
        if str(py_func.__module__).partition(".")[0] not in _PROTECTED:
            usual_start(cache, py_func, *more, **keywords)
            return
        try:
            usual_start(cache, py_func, *more, **keywords)
        except RuntimeError:  # no folder can be written
            cache._cache_path = None
            cache.disable()
        else:
            _check_files(cache)

    def save(cache: Any, *arguments: Any, **keywords: Any) -> None:
        try:
            usual_save(cache, *arguments, **keywords)
        except OSError as error:
            if not isinstance(cache._cache_file, _CheckedFiles):
                raise
            report_unsaved(cache.cache_path, error)

    caching.Cache.__init__, caching.Cache.save_overload = start, save
    # Numba's own test of a folder tries two billion names where Windows denies access.
    caching._CacheLocator.ensure_cache_path = lambda self: require_writable(self.get_cache_path())


def _check_files(cache: Any) -> None:
    stamp, used = cache._cache_file._source_stamp, _code_in_use.setdefault(cache._py_func, {})
    if not isinstance(cache, caching.FunctionCache):
        # A ufunc's wrapper links to one compilation of its function, and aborts with any other.
        stamp, used = (stamp, sorted(used.values())), {}
    cache._cache_file = _CheckedFiles(cache.cache_path, cache._impl.filename_base, stamp, used)


# The self-check


def self_check(public_options: dict[str, Any]) -> None:
    """Raise an exception unless all of the above works with this Numba.

    The trial has to compile, so a pass is remembered: as an empty file beside the cached kernels,
    named after all that the trial depends on.
    """
    ensure_cache(__name__)
    fingerprint = _fingerprint()
    try:
        cache = caching.FunctionCache(_fingerprint)
    except RuntimeError:  # no folder can be written
        _run_trial(public_options)
        return
    _check_files(cache)
    passed = Path(cache.cache_path, f"numba_internals.{fingerprint}.passed")
    if not passed.exists():
        _run_trial(public_options)
        with suppress(OSError):
            _try_files(cache._cache_file)
            passed.touch()


def _try_files(files: _CheckedFiles) -> None:
    """Store something and read it back, under a key that no other process uses."""
    key = uuid.uuid4().hex
    files.save(key, "code")
    found, stored = files.load(key), files._files(key)
    Path(stored._data_path(stored._data_name(1))).unlink()
    Path(stored._index_path).unlink()
    if found != "code":
        raise RuntimeError("the cache lost what the trial stored")


def _fingerprint() -> str:
    """Hash the versions, this file and the private parts. A part that is gone raises an error."""
    options = [CPUTargetOptions._nrt.flag_name, CPUTargetOptions.no_cfunc_wrapper.flag_name]
    methods = [
        JITCodeLibrary.get_pointer_to_function,
        JITCodeLibrary._optimize_functions,
        JITCodeLibrary._optimize_final_module,
        JITCodeLibrary._finalize_final_module,
        Compiler.define_pipelines,
        BaseContext.make_array,
        caching.IndexDataCacheFile.load,
        caching.IndexDataCacheFile.save,
        caching._CacheLocator.ensure_cache_path,
        ir.IRBuilder.bitcast,
        ir.IRBuilder.fence,
        ir.Instruction.set_metadata,
    ]
    code = [(method.__code__.co_code, method.__code__.co_names) for method in methods]
    versions = [numba.__version__, llvmlite.__version__, sys.version, platform.machine()]
    text = repr([options, code, versions]).encode()
    return hashlib.sha256(text + Path(__file__).read_bytes()).hexdigest()[:16]


def _run_trial(public_options: dict[str, Any]) -> None:
    """Double some numbers in a kernel that uses every part."""

    def double(source: Any, target: Any) -> None:
        for i in range(len(source)):
            write_through(target, i, 2.0 * source[i])

    def double_into(arrays: Any) -> Any:
        source, target = arrays
        double(source, target)
        finish_writes()
        return arrays[1]

    register_jitable(**public_options, **LEAF_OPTIONS)(double)
    register_jitable(**public_options, **ROUTINE_OPTIONS)(double_into)
    trial = numba.njit(**public_options, **KERNEL_OPTIONS)(lambda arrays: double_into(arrays))
    compile_with_rare_collections(trial)
    source, target = np.linspace(-3.0, 4.0, 19), np.zeros(19)
    references = sys.getrefcount(source), sys.getrefcount(target)
    if not np.array_equal(trial((source, target)), 2 * source):
        raise RuntimeError("the trial kernel gave wrong numbers")
    if (sys.getrefcount(source), sys.getrefcount(target)) != references:
        raise RuntimeError("the trial kernel miscounted references")
