"""Checked columns of a user's table."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, suggest


def checked_table(data: object) -> pd.DataFrame:
    """Return `data` if it is a DataFrame with rows."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"data must be a pandas DataFrame, not {data!r:.60}.")
    if data.empty:
        raise InputError("data is empty. Give a table with one row per household and age.")
    return data


def column(data: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column called `name`."""
    found = list(data.columns).count(name)
    if found == 0:
        raise InputError(f"data has no column {name}. {suggest(name, map(str, data.columns))}")
    if found > 1:
        raise InputError(f"data has {found} columns called {name}. Keep one.")
    return data[name]


def number_column(data: pd.DataFrame, name: str, *, missing: bool = False) -> Floats:
    """Return a column of finite numbers. With `missing`, an empty cell is NaN and no error."""
    given = column(data, name)
    if given.dtype.kind in "mMc":
        raise InputError(f"data: column {name} is of type {given.dtype}, but must hold numbers.")
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = np.flatnonzero(~np.isfinite(numbers) & (given.notna().to_numpy() | (not missing)))
    if bad.size:
        raise InputError(
            f"data: column {name} holds {given.iloc[bad[0]]!s:.40} in row {data.index[bad[0]]}, "
            f"but must hold finite numbers. Correct or drop such rows ({bad.size:,} in all)."
        )
    return numbers


def weight_column(data: pd.DataFrame, name: str = "weight") -> Floats:
    """Return survey weights, none of them negative. An empty cell is NaN."""
    weights = number_column(data, name, missing=True)
    bad = np.flatnonzero(weights < 0)
    if bad.size:
        raise InputError(
            f"data: column {name} holds {weights[bad[0]]:g} in row {data.index[bad[0]]}, but a "
            f"weight cannot be negative. Correct or drop such rows ({bad.size:,} in all)."
        )
    return weights


def household_codes(data: pd.DataFrame, name: str = "household") -> Integers:
    """Number the households from 0, in the order of their identifiers."""
    codes = pd.factorize(column(data, name), sort=True)[0].astype(np.int64)
    if codes.min() < 0:
        raise InputError(
            f"data: column {name} is missing in row {data.index[int(codes.argmin())]}. "
            "Give every row an identifier."
        )
    return codes


def refuse_rows(data: pd.DataFrame, bad: Flags, fault: str, advice: str = "") -> None:
    """Name the first of the `bad` rows, if there is one. `advice` ends the last sentence."""
    if bad.any():
        raise InputError(
            f"data: {fault} in row {data.index[int(bad.argmax())]}. Correct or drop such rows "
            f"({bad.sum():,} in all){advice}."
        )


@contextmanager
def naming(table: str) -> Iterator[None]:
    """Turn an error about `data` into one about the table of this name."""
    try:
        yield
    except InputError as error:
        text = str(error)
        raise InputError(
            table + text.removeprefix("data") if text.startswith("data") else text
        ) from None
