"""Writing a DataFrame as CSV, Stata, HDF5 or Parquet, chosen by the file's extension."""

import re
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.core.files import PathLike, replacing

STATA_TRUTH = "1 if true, 0 if false"
"""Stata has no type for truth values, so this variable label marks them."""

# Text that already looks guarded gets one more apostrophe, so that reading can take one away.
_FORMULA = re.compile(r"'*(?:[\t\r]|[\s\x00-\x1f]*[-=+@])")


def check_table_path(path: PathLike) -> str:
    """Return the extension of `path` if it can be written. Call this before any long work."""
    extension = Path(path).suffix.lower()
    if extension not in _WRITERS:
        found = f"ends in {extension}" if extension else "has no extension"
        raise InputError(f"{path}: the name {found}. End it in one of: {', '.join(_WRITERS)}.")
    if extension == ".parquet":
        try:
            import_module("pyarrow")
        except ImportError:
            raise InputError(
                f"{path}: Parquet needs pyarrow. In lifefolio's folder, run "
                'pip install ".[files]", or write .csv, .dta or .h5.'
            ) from None
    return extension


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write `table` safely. Named index levels become columns, and an unnamed index is left out."""
    write = _WRITERS[check_table_path(path)]
    named = [name for name in table.index.names if name is not None]
    if named:
        table = table.reset_index(named, allow_duplicates=True)
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{path}: two columns are named {repeated!r}. Rename one.")
    with replacing(path) as temporary:
        try:
            write(table, temporary)
        except (ValueError, TypeError, NotImplementedError) as error:
            raise InputError(f"{path}: {' '.join(str(error).split())}") from error


def spreadsheet_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguarded_text(cell: str) -> str:
    """Undo `spreadsheet_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _as_text(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Spell dates and categories out, with empty text for a gap."""
    return column.astype(str).astype(object).where(column.notna(), "")


def _write_csv(table: pd.DataFrame, file: Path) -> None:
    table = table.copy(deep=False)
    for name in table.columns:
        if table[name].dtype.kind in "OU" and not isinstance(table[name].dtype, pd.PeriodDtype):
            table[name] = table[name].map(spreadsheet_text)
    header = [str(spreadsheet_text(name)) for name in table.columns]
    table.to_csv(file, index=False, header=header, encoding="utf-8", lineterminator="\n")


def _write_stata(table: pd.DataFrame, file: Path) -> None:
    table = table.copy(deep=False)
    labels: dict[Any, str] = {}
    for name in table.columns:
        column = table[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            table[name] = column = pd.Series(column.to_numpy(), index=column.index)
        if isinstance(column.dtype, pd.PeriodDtype):
            table[name] = _as_text(column)
        elif column.dtype == bool:
            table[name], labels[name] = column.astype("int8"), STATA_TRUTH
    # pandas renames columns and rounds huge integers to suit Stata, and says so over many lines.
    with warnings.catch_warnings(record=True) as changes:
        warnings.simplefilter("always")
        table.to_stata(file, write_index=False, version=118, variable_labels=labels)
    for change in changes:
        warnings.warn(" ".join(str(change.message).split()), LifefolioWarning, stacklevel=3)


def _write_parquet(table: pd.DataFrame, file: Path) -> None:
    table.to_parquet(file, engine="pyarrow", index=False)


def _write_hdf5(table: pd.DataFrame, file: Path) -> None:
    import h5py

    from lifefolio.core import hdf5

    with hdf5.creating(file, hdf5.TABLE) as store:
        store.attrs.create("columns", list(table.columns), dtype=h5py.string_dtype())
        for name in table.columns:
            if "/" in name or name in ("", "."):
                raise InputError(f"HDF5 cannot hold a column named {name!r}. Rename it.")
            values = table[name].to_numpy()
            dated = table[name].dtype.kind == "M" or isinstance(table[name].dtype, pd.PeriodDtype)
            if values.dtype.kind in "biuf":
                store.create_dataset(name, data=values)
            elif dated or all(isinstance(value, str) for value in table[name].dropna()):
                text = _as_text(table[name]).to_numpy()
                stored = store.create_dataset(name, data=text, dtype=h5py.string_dtype())
                if dated:
                    stored.attrs["dtype"] = str(table[name].dtype)
            else:
                raise InputError(
                    f"column {name!r} must hold only numbers, only true and false, only dates or "
                    "only text. Convert it, or write .csv or .parquet."
                )


_WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    ".csv": _write_csv,
    ".dta": _write_stata,
    ".h5": _write_hdf5,
    ".parquet": _write_parquet,
}
