"""Formats that store each column's type: Stata, Parquet and our HDF5."""

import datetime
import decimal
import io
import warnings
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.installation import optional_module
from lifefolio.core.limits import require_file
from lifefolio.core.storage.files import PathLike
from lifefolio.data.columns import EXACT_INTEGERS
from lifefolio.data.formats import GROWTH
from lifefolio.data.options import ReadOptions
from lifefolio.data.record import Record
from lifefolio.data.table_writer import STATA_TRUTH

_STATA_PERIODS = {"%tq": "Q", "%tm": "M"}


def read_hdf5(path: PathLike) -> pd.DataFrame:
    """Read a table that `write_table` stored."""
    from lifefolio.core.storage import hdf5

    columns = {}
    with hdf5.reading(path, hdf5.TABLE) as store:
        for name in store.attrs["columns"]:
            stored = store[name]
            column = pd.Series((stored.asstr() if stored.dtype.kind == "O" else stored)[:])
            if "dtype" in stored.attrs:
                column = column.where(column != "").astype(stored.attrs["dtype"])
            columns[name] = column
        if len({len(column) for column in columns.values()}) > 1:
            raise ValueError("its columns differ in length")
    return pd.DataFrame(columns)


def read_parquet(content: bytes) -> pd.DataFrame:
    """Read Parquet. Named index levels become columns."""
    optional_module("pyarrow", "Parquet needs pyarrow", "save the table as CSV")
    stated = import_module("pyarrow.parquet").read_metadata(io.BytesIO(content))
    groups = map(stated.row_group, range(stated.num_row_groups))
    encoded = sum(group.total_byte_size for group in groups)
    require_file(max(8 * stated.num_rows * stated.num_columns, encoded), GROWTH)
    table = pd.read_parquet(io.BytesIO(content), engine="pyarrow")
    named = [name for name in table.index.names if name is not None and name not in table]
    return (table.reset_index(named) if named else table).reset_index(drop=True)


def read_stata(content: bytes, options: ReadOptions, record: Record) -> pd.DataFrame:
    """Read Stata's format. Labelled values keep their codes, as they do in Stata's regressions."""
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always", UnicodeWarning)
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            table: pd.DataFrame = reader.read(convert_categoricals=False)  # type: ignore[attr-defined]
            label_sets, meanings = reader.value_labels(), reader.variable_labels()
            # pandas has no public way to these two lists.
            label_names = getattr(reader, "_lbllist", list(table))
            displays = getattr(reader, "_fmtlist", [""] * table.shape[1])
    record.doubts += sorted({" ".join(str(remark.message).split()) for remark in remarks})
    for name, label_name, display in zip(table.columns, label_names, displays, strict=True):
        labels = {int(code): text for code, text in label_sets.get(label_name, {}).items()}
        column = table[name]
        if display[:3] in _STATA_PERIODS:
            table[name] = column.dt.to_period(_STATA_PERIODS[display[:3]])
        elif display.startswith("%ty"):
            table[name] = column.dt.year
        elif meanings.get(name) == STATA_TRUTH and column.isin((0, 1)).all():
            table[name] = column.astype(bool)
        elif labels:
            record.value_labels[name] = labels
            if options.value_labels:
                table[name] = column.map(labels).fillna(column.map("{:.15g}".format, "ignore"))
    return table


def widen(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Give numbers 64 bits, because the square of an age overflows a byte without a word."""
    dtype = column.dtype
    if dtype.kind == "i" or (dtype.kind == "u" and "64" not in dtype.name):
        if column.hasnans:  # Long identifiers would lose digits as floats.
            return column if (column.abs() > EXACT_INTEGERS).any() else column.astype(np.float64)
        return column.astype(np.int64)
    if dtype.kind == "f":
        return column.astype(np.float64)
    if dtype.kind == "M":
        return column.dt.as_unit("us") if not column.dt.nanosecond.any() else column
    first = next(iter(column.dropna()), None) if dtype == np.dtype(object) else None
    if isinstance(first, decimal.Decimal | bool):
        return column.astype(np.float64)
    if isinstance(first, datetime.date):
        return pd.to_datetime(column).dt.as_unit("us")
    return column
