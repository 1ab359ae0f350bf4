"""Fingerprints of the inputs of a study, which are the same in every process and release.

`released.toml` records the modules and keys of the first release. A digest is spelt in those, so
that neither a moved module nor a new key at its default makes a checkpoint "a different study".
"""

import dataclasses
import functools
import hashlib
import pickle
import sys
import sysconfig
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.settings import Settings

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def digest(value: object) -> str:
    """Return a fingerprint that changes with the contents of `value`.

    A user's function counts with its code, defaults, closure and the globals that it names.
    An installed function counts by its name and closure. This is the rule of version 1 of the
    checkpoint, and must stay as it is. `reach.fingerprint` is the stricter one.
    """
    return _digest(value, ()).hex()


def _digest(value: object, containers: tuple[int, ...]) -> bytes:
    if id(value) in containers:  # it holds itself, as a recursive function does
        return bytes(16)
    value = value.item() if isinstance(value, np.generic) else value
    state = hashlib.sha256()
    if isinstance(value, bytes):
        state.update(b"bytes" + value)
    elif value is None or isinstance(value, str | int | float | complex | range | PurePath | Enum):
        state.update(b"atom" + ascii(value).encode())
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        state.update(f"array{value.dtype}{value.shape}".encode())
        state.update(value.tobytes())
    else:
        inside = (*containers, id(value))
        digests = [_digest(part, inside) for part in parts(value)]
        state.update(b"".join(sorted(digests) if isinstance(value, set | frozenset) else digests))
    return state.digest()[:16]


def parts(value: Any) -> tuple[Any, ...]:
    """Take a value apart into all that identifies it. Stored digests depend on every tag here."""
    if isinstance(value, list | tuple | set | frozenset):
        return ("set" if isinstance(value, set | frozenset) else "list", *value)
    if isinstance(value, Mapping):
        return ("mapping", *value.items())
    if isinstance(value, np.ndarray):
        return ("objects", value.shape, *value.flat)
    if isinstance(value, pd.DataFrame):
        return ("table", value.index, *value.items())
    if isinstance(value, pd.Series | pd.Index):
        labels = value.index if isinstance(value, pd.Series) else None
        if isinstance(value.dtype, np.dtype) and not value.dtype.hasobject:
            return ("column", labels, value.to_numpy())
        return ("column", labels, str(value.dtype), ascii(value.tolist()))
    if isinstance(value, Settings):
        return (type(value), _keys(value))
    if isinstance(value, CodeType):
        return (value.co_code, value.co_consts, value.co_names)
    if isinstance(value, ModuleType):
        return ("module", value.__name__)
    if isinstance(value, functools.partial):
        return ("partial", value.func, value.args, value.keywords)
    if isinstance(value, MethodType):
        return ("method", value.__func__, value.__self__)
    if isinstance(value, FunctionType | type):
        return (_module(value), value.__qualname__, *_definition(value))
    return (type(value), _state(value))


@functools.cache
def _released() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("released.toml").read_text(encoding="utf-8"))


def _is_ours(value: FunctionType | type) -> bool:
    return (value.__module__ or "").partition(".")[0] == "lifefolio"


def _module(value: FunctionType | type) -> str:
    """Name the module of a function or class, in a way that moving our own code does not change."""
    if not _is_ours(value):
        return value.__module__
    return str(_released()["modules"].get(value.__qualname__.partition(".")[0], "lifefolio"))


def _is_new(kind: type, key: str) -> bool:
    """Whether one of our tables gained this key after the first release."""
    return _is_ours(kind) and key not in _released()["keys"].get(kind.__qualname__, ())


def _keys(table: Settings) -> dict[str, Any]:
    """Return a table's keys, less the new ones that are at their defaults."""
    keys = table.to_dict()
    for key, field in type(table).model_fields.items():
        value = getattr(table, key)
        if _is_new(type(table), key) and value == field.get_default(call_default_factory=True):
            keys.pop(key, None)
        elif isinstance(value, Settings):
            keys[key] = _keys(value)
        elif isinstance(value, tuple) and value and isinstance(value[0], Settings):
            keys[key] = [_keys(item) for item in value]
    return keys


def _fields(record: Any) -> Iterator[Any]:
    """Yield a dataclass's values. A public one's new fields count, by name, off their defaults."""
    kind = type(record)
    for field in dataclasses.fields(record):
        value = getattr(record, field.name, None)
        if kind.__qualname__ not in _released()["keys"] or not _is_new(kind, field.name):
            yield value
        elif digest(value) != digest(field.default):
            yield (field.name, value)


def _definition(value: FunctionType | type) -> Iterator[Any]:
    """Yield the closure and, unless it is installed, the code and the globals that it names."""
    if isinstance(value, FunctionType):
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # the cell is still empty
                yield cell.cell_contents
    if _is_installed(value.__module__):
        return
    if isinstance(value, type):
        yield [item for item in vars(value).values() if isinstance(item, FunctionType)]
        yield value.__bases__
        return
    yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
    scope = value.__globals__
    yield {name: scope[name] for name in _names(value.__code__) if name in scope}


def _is_installed(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    if package == "lifefolio" or package in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package != "__main__" and file.startswith(_INSTALLED)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _state(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return list(_fields(value))
    if callable(value) and hasattr(value, "__wrapped__"):  # cached or compiled
        return value.__wrapped__
    if hasattr(value, "__dict__") and (state := vars(value)):
        cached = functools.cached_property
        return {
            name: item
            for name, item in state.items()
            if not isinstance(getattr(type(value), name, None), cached)
        }
    with suppress(Exception):  # a lock or an open file counts by its type alone
        return pickle.dumps(value, protocol=5)  # only hashed, and never loaded
    return None
