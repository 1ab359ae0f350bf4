"""Plain values as bytes and back, bit for bit, in a form that cannot hold code."""

import base64
import json
import struct
from typing import Any

import numpy as np
import pandas as pd


def pack(value: object) -> bytes:
    """Return None, a number, text, an array, a Series, or a list, tuple or dict of them."""
    return json.dumps(_tagged(value), separators=(",", ":")).encode()


def unpack(content: bytes) -> Any:
    """Return what `pack` was given."""
    return _restored(json.loads(content))


def _tagged(value: Any) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, str):
        return value
    if kind is float:
        return ["float", struct.pack(">d", value).hex()]
    if kind in (list, tuple):
        return [kind.__name__, *map(_tagged, value)]
    if kind is dict:
        return ["dict", *map(_tagged, value.items())]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcUMm":
        # The order in memory is kept, because it decides the order of later sums.
        order: Any = "F" if np.isfortran(np.asarray(value)) else "C"
        content = base64.b64encode(np.asarray(value).tobytes(order)).decode()
        tag = "array" if isinstance(value, np.ndarray) else "scalar"
        return [tag, value.dtype.str, value.shape, order, content]
    if kind is pd.Series:
        return ["series", *map(_tagged, (*_column(value), value.index))]
    if kind is pd.MultiIndex:
        levels = [value.get_level_values(level) for level in range(value.nlevels)]
        return ["levels", *map(_tagged, levels)]
    if kind in (pd.Index, pd.RangeIndex):
        return ["index", *map(_tagged, _column(value))]
    raise TypeError(f"A checkpoint holds only plain values, and {kind.__name__} is not one.")


def _column(column: Any) -> tuple[Any, str, Any]:
    numeric = isinstance(column.dtype, np.dtype) and not column.dtype.hasobject
    return column.to_numpy() if numeric else column.tolist(), str(column.dtype), column.name


def _restored(tagged: Any) -> Any:
    if not isinstance(tagged, list):
        return tagged
    tag, *parts = tagged
    if tag == "float":
        return struct.unpack(">d", bytes.fromhex(parts[0]))[0]
    if tag in ("array", "scalar"):
        dtype, shape, order, content = parts
        array = np.ndarray(shape, _plain_type(dtype), base64.b64decode(content), order=order)
        return array.copy(order) if tag == "array" else array[()]
    parts = [_restored(part) for part in parts]
    if tag == "series":
        return pd.Series(parts[0], parts[3], dtype=parts[1], name=parts[2])
    if tag == "index":
        return pd.Index(parts[0], dtype=parts[1], name=parts[2], tupleize_cols=False)
    if tag == "levels":
        return pd.MultiIndex.from_arrays(parts)
    return {"list": list, "tuple": tuple, "dict": dict}[tag](parts)


def _plain_type(name: str) -> np.dtype[Any]:
    dtype = np.dtype(name)
    if dtype.hasobject:  # its bytes would be read as addresses
        raise ValueError(f"an array has the type {name}")
    return dtype
