"""A lock for each kernel, so that parallel test workers do not compile the same one.

A worker that needs a kernel which another is compiling waits, and then loads it from the cache.
"""

import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def compile_once(request, tmp_path_factory):
    if not hasattr(request.config, "workerinput") or sys.platform == "win32":
        yield
        return
    import fcntl

    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.dispatcher import Dispatcher

    shared, compile_or_load = tmp_path_factory.getbasetemp().parent, Dispatcher.compile
    held = set()

    def in_turn(kernel, signature):
        name = f"{kernel.py_func.__module__}.{kernel.py_func.__name__}"
        with global_compiler_lock:  # taken first, or two threads could wait for each other
            if name in held or not name.startswith("lifefolio."):
                return compile_or_load(kernel, signature)
            with Path(shared, f"{name}.lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                held.add(name)
                try:
                    return compile_or_load(kernel, signature)
                finally:
                    held.remove(name)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Dispatcher, "compile", in_turn)
        yield
