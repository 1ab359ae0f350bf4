"""The strict fingerprint: a value, with all that the user's code in it can reach.

Functions and classes count with their definitions. What they look up by name (a global, an
attribute of the user's module, a variable of the environment) goes into a table under that name,
which is filled until nothing new turns up. Data and our own objects are taken apart as in `digest`.
"""

import copyreg
import dis
import functools
import hashlib
import inspect
import io
import logging
import os
import random
import re
import sys
import sysconfig
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from enum import Enum
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.jobs.digest import digest, parts
from lifefolio.core.settings import Settings

_PYTHON = (sysconfig.get_path("stdlib"), str(Path(sys.base_exec_prefix, "DLLs")))
_ATOMS = (type(None), bytes, str, int, float, complex, range, PurePath, np.generic)
_CONTAINERS = (list, tuple, set, frozenset, Mapping, np.ndarray, pd.DataFrame, pd.Series, pd.Index)
_LOCKS = (type(threading.Lock()), type(threading.RLock()), threading.Condition, threading.Event)
_WITHOUT_EFFECT = (*_LOCKS, threading.Semaphore, logging.Logger, Executor)
_ANY_NAME = {"getattr", "vars", "__dict__", "attrgetter", "getmembers", "eval", "exec"}
_KNOWN_BY_VERSION = {"numpy", "scipy", "pandas", "numba", "matplotlib", "statsmodels", "sklearn"}
_DATA_FILE = re.compile(
    r".{1,250}\.(csv|tsv|dta|parquet|feather|xlsx?|sav|sas7bdat|json|toml|ya?ml|np[yz]|mat|zip)",
    re.IGNORECASE,
)


class Fingerprint(NamedTuple):
    """A hash of the whole, and the names of the types in it whose state cannot be read."""

    hash: str
    unreadable: tuple[str, ...]


def fingerprint(value: object) -> Fingerprint:
    """Return what changes with `value`, and with anything that the user's code in it names."""
    walk = _Walk()
    whole = walk.hash_whole(value)
    walk.follow_names()
    outside = walk.libraries() | walk.data_files() if walk.has_own_code else {}
    named = sorted((walk.named | outside).items())
    return Fingerprint(digest((whole, named)), tuple(sorted(walk.unreadable)))


def definitions(roots: Iterable[Any]) -> dict[str, str]:
    """Return a hash, by name, of each of these functions and classes and of what they name."""
    walk = _Walk()
    for root in roots:
        name = getattr(root, "__qualname__", type(root).__qualname__)
        walk.pending.append((f"{_module_name(root.__module__)}.{name}", root))
    walk.follow_names()
    return walk.named | walk.libraries()


def is_own(module: str | None) -> bool:
    """Whether a module is the user's: neither ours, Python's, nor a copy in site-packages."""
    package = _module_name(module).partition(".")[0]
    if package in ("lifefolio", "__main__"):
        return package == "__main__"
    places = _places(package)
    if not places:
        return package not in sys.stdlib_module_names
    if package in sys.stdlib_module_names and str(places[0]).startswith(_PYTHON):
        return False
    return not {"site-packages", "dist-packages"} & set(places[0].parts)


def _module_name(module: object) -> str:
    if not isinstance(module, str) or module.startswith(("_cython_", "pybind11_")):
        return "builtins"  # the types of compiled functions have no module of their own
    return "__main__" if module == "__mp_main__" else module  # as a worker calls it


def _places(package: str) -> list[Path]:
    """Return a package's folders, or a lone module's file."""
    found = getattr(sys.modules.get(package), "__dict__", {})
    return [Path(place) for place in found.get("__path__") or [found.get("__file__")] if place]


@functools.cache
def source_hash(package: str) -> str:
    """Return a hash of an imported package's Python files, as they were when first asked."""
    state = hashlib.sha256()
    for place in _places(package):
        for file in sorted(place.rglob("*.py"), key=Path.as_posix) if place.is_dir() else [place]:
            with suppress(OSError):
                state.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return state.hexdigest()[:32]


class _Walk:
    """Hashes values, and gathers what the user's code among them looks up."""

    def __init__(self) -> None:
        self.named: dict[str, str] = {}
        self.pending: list[tuple[str, object]] = []
        self.unreadable: set[str] = set()
        self.has_own_code = False
        self._seen: dict[int, tuple[object, str]] = {}  # the object is kept, so that its id is too
        self._followed: set[tuple[str, int]] = set()
        self._modules: dict[str, ModuleType] = {}
        self._words = {"__getattr__"}  # all that may be the name of a module's attribute
        self._packages: set[str] = set()
        self._files: set[str] = set()
        self._folders = {Path()}

    def hash_whole(self, value: object) -> str:
        try:
            return self._hash(value)
        except RecursionError:
            self.unreadable.add(f"deeply nested {type(value).__name__}")
            return ""

    def follow_names(self) -> None:
        """Fill `named`. A module counts by those attributes that any of the code mentions."""
        taken: set[str] = set()
        while True:
            for module_name, module in sorted(self._modules.items()):
                for name, value in sorted(vars(module).items()):
                    label = f"{module_name}.{name}"
                    is_named = name in self._words or self._words & _ANY_NAME
                    if is_named and label not in taken and not _is_bookkeeping(name, value):
                        taken.add(label)
                        self.pending.append((label, value))
            if not self.pending:
                return
            batch, self.pending = self.pending, []
            for label, value in sorted(batch, key=lambda entry: entry[0]):
                if (label, id(value)) not in self._followed:
                    self._followed.add((label, id(value)))
                    self._seen = {}  # so that one entry's hash does not depend on the others
                    found, earlier = self.hash_whole(value), self.named.get(label)
                    self.named[label] = found if earlier in (None, found) else earlier + found

    def libraries(self) -> dict[str, str]:
        """Return the version, or else a hash of the source, of each installed package met."""
        return {
            f"the package {package}": str(sys.modules[package].__version__)
            if package in _KNOWN_BY_VERSION
            else source_hash(package)
            for package in self._packages - sys.stdlib_module_names - {"lifefolio"}
            if package in sys.modules
        }

    def data_files(self) -> dict[str, str]:
        """Return a hash of each file of data that is named in full, or beside its folder."""
        found = {}
        for file in {folder / name for folder in self._folders for name in self._files}:
            with suppress(OSError, ValueError, RuntimeError):
                if file.expanduser().is_file():
                    with file.expanduser().open("rb") as opened:
                        content = hashlib.file_digest(opened, "sha256").hexdigest()
                    found[f"the file {file}"] = content
        return found

    def _hash(self, value: Any) -> str:
        if isinstance(value, _ATOMS) and not self._has_own_type(value):
            if isinstance(value, str | PurePath) and _DATA_FILE.fullmatch(str(value)):
                self._files.add(str(value))
            elif isinstance(value, PurePath):
                self._folders.add(Path(value))
            return digest(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            hashes = [self._hash(part) for part in self._parts(value)]
            ordered = sorted(hashes) if isinstance(value, set | frozenset) else hashes
            self._seen[id(value)] = value, digest(" ".join(ordered))
        return self._seen[id(value)][1]

    def _has_own_type(self, value: object) -> bool:
        module = type(value).__module__
        return module != "builtins" and is_own(module)

    def _is_own(self, module: str | None) -> bool:
        """Say whether a module is the user's, and keep a note of it either way."""
        if is_own(module):
            self.has_own_code = True
            return True
        self._packages.add(_module_name(module).partition(".")[0])
        return False

    def _parts(self, value: Any) -> tuple[Any, ...]:
        """Take a value apart. Stored checkpoints depend on every tag here."""
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            if self._is_own(value.__name__):
                self._modules[_module_name(value.__name__)] = value
            return ("module", _module_name(value.__name__))
        if isinstance(value, CodeType):
            names = (value.co_names, value.co_varnames, value.co_argcount, value.co_kwonlyargcount)
            return (value.co_code, value.co_exceptiontable, value.co_consts, *names)
        if isinstance(value, Enum):
            return (type(value), value.name, value.value)
        if value is os.environ or value is np.random.mtrand._rand or value is random._inst:
            return ("the process's", type(value))
        if self._has_own_type(value):
            inherited = (base.__module__ for base in type(value).__mro__[:-1])
            base = () if all(map(is_own, inherited)) else self._contents(value)
            return (type(value), _attributes(value), *base)
        return self._contents(value)

    def _contents(self, value: Any) -> tuple[Any, ...]:
        """Take apart what is held by a type that is not the user's."""
        kind = type(value)
        if isinstance(value, _ATOMS) or (isinstance(value, np.ndarray) and value.dtype != object):
            return (digest(value),)
        if isinstance(value, (*_CONTAINERS, functools.partial, MethodType, Settings)):
            return (*parts(value), *_labels(value))
        if isinstance(value, property):
            return ("property", value.fget, value.fset, value.fdel)
        if isinstance(value, staticmethod | classmethod):
            return (kind, value.__func__)
        if isinstance(value, functools.cached_property):
            return (kind, value.func)
        if isinstance(value, _WITHOUT_EFFECT) or _is_output(value):
            return ("without effect",)
        if _module_name(kind.__module__).partition(".")[0] == "lifefolio":
            return parts(value)
        if callable(value) and hasattr(value, "__wrapped__"):  # cached or compiled
            return (kind, value.__wrapped__)
        try:
            reducer: Any = copyreg.dispatch_table.get(kind)
            recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:  # whatever its author raises to forbid a copy
            self.unreadable.add(kind.__name__)
            return (kind,)
        if isinstance(recipe, str):
            return (kind, _module_name(getattr(value, "__module__", None)), recipe)
        if self._has_own_type(value):  # its attributes are counted already
            recipe = (*recipe[:2], *recipe[3:])
        return (kind, *(list(part) if isinstance(part, Iterator) else part for part in recipe))

    def _class(self, kind: type) -> tuple[Any, ...]:
        name = (_module_name(kind.__module__), kind.__qualname__)
        if not self._is_own(name[0]):
            return name if name[0] == "builtins" else parts(kind)[:2]
        members = {
            name: item
            for name, item in sorted(vars(kind).items())
            if not _is_bookkeeping(name, item)
        }
        return (*name, members, kind.__bases__, type(kind))

    def _function(self, function: FunctionType) -> tuple[Any, ...]:
        closure = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # the cell is still empty
                closure.append(cell.cell_contents)
        module = function.__globals__.get("__name__", "__main__")  # a wrapper copies __module__
        if not self._is_own(module):
            home, name = parts(function)[:2]
            return (_module_name(home), name, closure)
        for code in _nested(function.__code__):
            self._look_up(code, function.__globals__, _module_name(module))
        defaults = (function.__defaults__, function.__kwdefaults__)
        return (function.__qualname__, function.__code__, *defaults, closure, vars(function))

    def _look_up(self, code: CodeType, scope: dict[str, Any], module: str) -> None:
        """Queue the globals, imports and variables of the environment that this code names."""
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        texts = [constant for constant in code.co_consts if isinstance(constant, str)]
        names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        if names & {"globals", "eval", "exec"}:
            names |= {name for name, item in scope.items() if not _is_bookkeeping(name, item)}
        names.update(re.findall(r"@(\w+)", " ".join(texts)))  # as in DataFrame.query
        self.pending += [
            (f"{module}.{name}", scope[name]) for name in names & scope.keys() if name != "__name__"
        ]
        self._words.update(code.co_names, texts)
        if {"environ", "getenv"} & set(code.co_names):
            keys = [*texts, *(scope[name] for name in names if isinstance(scope.get(name), str))]
            self.named |= {f"${key}": digest(os.environ[key]) for key in keys if key in os.environ}
        if "argv" in code.co_names:
            self.named["sys.argv"] = digest(sys.argv[1:])
        for place, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                level, members = (earlier.argval for earlier in steps[place - 2 : place])
                with suppress(Exception):  # the code itself will meet the error, or handle it
                    name = resolve_name("." * level + step.argval, scope.get("__package__"))
                    self._import(name, members or ())

    def _import(self, name: str, members: Iterable[str]) -> None:
        """Import what a function would, so that it counts before the first call as after it."""
        for each in (name.partition(".")[0], name):
            self.pending.append((f"the module {each}", import_module(each)))
        if is_own(name) and hasattr(sys.modules[name], "__path__"):
            for member in members:
                if not hasattr(sys.modules[name], member) and find_spec(f"{name}.{member}"):
                    import_module(f"{name}.{member}")


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_bookkeeping(name: str, item: object) -> bool:
    """Whether Python put this into a class or a module, such as its file or a cache."""
    is_code = isinstance(item, FunctionType | staticmethod | classmethod | property)
    return name == "_abc_impl" or (name.startswith("__") and name.endswith("__") and not is_code)


def _is_output(value: object) -> bool:
    if value is sys.stdout or value is sys.stderr:
        return True
    return isinstance(value, io.IOBase) and str(getattr(value, "mode", "")) in (
        "w",
        "a",
        "wb",
        "ab",
    )


def _labels(value: object) -> tuple[Any, ...]:
    """Return what `parts` leaves out of a container, although code can read it."""
    if isinstance(value, defaultdict):
        return (value.default_factory,)
    if isinstance(value, pd.Series | pd.Index):
        names = list(value.names) if isinstance(value, pd.Index) else value.name
        if isinstance(value.dtype, pd.CategoricalDtype):
            return (names, value.dtype.categories, value.dtype.ordered)
        return (names,)
    return ()


def _attributes(value: object) -> dict[str, object]:
    """Return an object's attributes, those in slots too, less those that it caches."""
    kind = type(value)
    found = {
        name: item
        for name, item in getattr(value, "__dict__", {}).items()
        if not isinstance(inspect.getattr_static(kind, name, None), functools.cached_property)
    }
    for base in kind.__mro__:
        for name, slot in vars(base).items():
            if isinstance(slot, MemberDescriptorType) and "__slots__" in vars(base):
                with suppress(AttributeError):  # the slot is still empty
                    found[name] = slot.__get__(value)
    return dict(sorted(found.items()))
