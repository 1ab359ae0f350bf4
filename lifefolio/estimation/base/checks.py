"""Checks of what a user gives an estimator: its arguments, its columns, and its unusable rows.

Each check returns the value that it checked. A fault in a table is raised about "data", which a
caller that knows the table by another name changes with `naming`.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from numbers import Real

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, suggest, warn
from lifefolio.core.limits import limited
from lifefolio.core.streams import checked_seed


class MissingColumnError(InputError):
    """A table lacks a column, which a study file could name or derive."""


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r:.60}. {suggest(str(value), choices)}")
    return value


def flag(name: str, value: object) -> bool:
    """Return True or False. Text such as "no" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r:.60}, but must be True or False.")
    return bool(value)


def finite_number(name: str, value: object, example: str = "") -> float:
    """Return one finite number."""
    if not math.isfinite(number := _number(value)):
        hint = f", such as {example}" if example else ""
        raise InputError(f"{name} is {value!r:.60}, but must be a finite number{hint}.")
    return number


def number_within(name: str, value: object, low: float, high: float) -> float:
    """Return a number from `low` to `high`, both included."""
    if not low <= (number := _number(value)) <= high:
        raise InputError(f"{name} is {value!r:.60}, but must be a number from {low:g} to {high:g}.")
    return number


def fraction(name: str, value: object, example: str) -> float:
    """Return a number strictly between 0 and 1."""
    if not 0 < (number := _number(value)) < 1:
        raise InputError(
            f"{name} is {value!r:.60}, but must lie between 0 and 1, such as {example}."
        )
    return number


def fractions(name: str, values: Floats) -> Floats:
    """Return an array of numbers that are each strictly between 0 and 1, such as ranks."""
    if (bad := values[~((values > 0) & (values < 1))]).size:
        raise InputError(f"{name} holds {bad[0]:g}, but each must lie strictly between 0 and 1.")
    return values


def checked_level(level: object) -> float:
    """Return the coverage of an interval."""
    return fraction("level", level, "0.95")


def checked_terms(name: str, terms: object) -> str:
    """Return the right side of a formula."""
    if not isinstance(terms, str) or "~" in terms or not terms.strip():
        raise InputError(
            f'{name} is {terms!r:.60}, but must be the terms of a formula, such as "age + C(year)".'
        )
    return terms


def bootstrap_count(bootstrap: object) -> int:
    """Return the number of bootstrap samples, which is 0 if none was asked for."""
    return 0 if bootstrap is None else limited("bootstrap", bootstrap, 2, "replicates")


def resumable_seed(seed: int | None, checkpoint: object) -> int:
    """Return the seed of a run that may keep its draws in a `checkpoint`."""
    if checkpoint is not None and seed is None:
        raise InputError("checkpoint needs a seed, or a resumed run would draw other numbers.")
    return checked_seed(seed)


def _number(value: object) -> float:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def checked_table(data: object) -> pd.DataFrame:
    """Return `data` if it is a DataFrame with rows."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"must be a pandas DataFrame, not {data!r:.60}.", subject="data")
    if data.empty:
        raise InputError(
            "is empty. Give a table with one row per household and age.", subject="data"
        )
    return data


def column(data: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column called `name`."""
    found = list(data.columns).count(name)
    if found == 0:
        hint = suggest(name, map(str, data.columns))
        raise MissingColumnError(f"has no column {name}. {hint}", subject="data")
    if found > 1:
        raise InputError(f"has {found} columns called {name}. Keep one.", subject="data")
    return data[name]


def number_column(data: pd.DataFrame, name: str, *, missing: bool = False) -> Floats:
    """Return a column of finite numbers. With `missing`, an empty cell is NaN and no error."""
    given = column(data, name)
    if given.dtype.kind in "mMc":
        raise InputError(
            f"column {name} is of type {given.dtype}, but must hold numbers.", where="data"
        )
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := ~np.isfinite(numbers) & (given.notna().to_numpy() | (not missing))).any():
        fault = f"column {name} holds {given.iloc[bad.argmax()]!s:.40}"
        refuse_rows(data, bad, fault, ", but must hold finite numbers")
    return numbers


def weight_column(data: pd.DataFrame, name: str = "weight") -> Floats:
    """Return survey weights, none of them negative. An empty cell is NaN."""
    weights = number_column(data, name, missing=True)
    if (bad := weights < 0).any():
        fault = f"column {name} holds {weights[bad][0]:g}"
        refuse_rows(data, bad, fault, ", but a weight cannot be negative")
    return weights


def household_codes(data: pd.DataFrame, name: str = "household") -> Integers:
    """Number the households from 0, in the order of their identifiers."""
    codes = pd.factorize(column(data, name), sort=True)[0].astype(np.int64)
    if codes.min() < 0:
        raise InputError(
            f"column {name} is missing in row {data.index[int(codes.argmin())]}. "
            "Give every row an identifier.",
            where="data",
        )
    return codes


def refuse_rows(
    data: pd.DataFrame, bad: Flags, fault: str, reason: str = "", *, advice: str = ""
) -> None:
    """Name the first of the `bad` rows, if any. `reason` and `advice` end the two sentences."""
    if bad.any():
        raise InputError(
            f"{fault} in row {data.index[int(bad.argmax())]}{reason}. Correct or drop such rows "
            f"({bad.sum():,} in all){advice}.",
            where="data",
        )


@contextmanager
def naming(table: str, *, instead_of: str = "data") -> Iterator[None]:
    """Turn an error about `data` into one about the table of this name."""
    try:
        yield
    except InputError as error:
        if error.where == instead_of:
            raise error.about(where=table) from None
        if error.subject == instead_of and not error.where:
            raise error.about(subject=table) from None
        raise


class Exclusions:
    """The one way that an estimator leaves rows of `data` out, and says how many and why.

    Each row counts under its first reason. `purpose` says what the rows are left out of.
    """

    def __init__(self, data: pd.DataFrame, purpose: str = "") -> None:
        self._data, self._purpose = data, f" of {purpose}" if purpose else ""
        self._reasons: list[str] = []
        self._unasked = False
        self.kept: Flags = np.ones(len(data), dtype=bool)

    def add(self, rows: Flags, reason: str, *, asked: bool = False) -> None:
        """Leave out `rows`, where `reason` holds. What the user `asked` for draws no warning."""
        new = np.flatnonzero(rows & self.kept)
        if new.size:
            first = "" if asked else f" (first in row {self._data.index[new[0]]})"
            self._reasons.append(f"{new.size:,} where {reason}{first}")
            self._unasked |= not asked
            self.kept[new] = False

    def add_missing(self, names: Iterable[str]) -> None:
        """Leave out the rows in which any of these columns is empty."""
        for name in names:
            self.add(column(self._data, name).isna().to_numpy(), f"{name} is missing")

    def report(self) -> tuple[str, ...]:
        """Warn, and return the note for the result, if any. Refuse to leave out every row."""
        if not self._reasons:
            return ()
        reasons = "; ".join(self._reasons)
        if not self.kept.any():
            raise InputError(f"every row is left out{self._purpose}: {reasons}.", where="data")
        note = (
            f"{np.sum(~self.kept):,} of {self.kept.size:,} rows were left out{self._purpose}: "
            f"{reasons}."
        )
        if self._unasked:
            warn(note)
        return (note,)
