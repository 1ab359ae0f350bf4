"""From a user's table to a study's: our column names, derived columns, and the chosen rows."""

import difflib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.data.names import find_column
from lifefolio.estimation.study.base import Study
from lifefolio.estimation.study.expressions import evaluate

# An estimator runs without these, so a slip in their names would change its answer in silence.
_OPTIONAL = ("weight", "household")


def prepare(study: Study, table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the study's table, and notes that count every row left out or left without a value."""
    renamed = {}
    for ours, theirs in (study.columns or {}).items():
        with _about(f"columns.{ours}", theirs):
            renamed[ours] = table[find_column(table.columns, theirs)]
    table, notes = _with(table, renamed), []
    for name, text in (study.derive or {}).items():
        with _about(f"derive.{name}", text):
            table = _with(table, {name: _plain(evaluate(text, table))})
    _check_spelling(study, table)
    lags = study.lags(table)
    table, rows = _with(table, {name: lags[name] for name in lags.columns}), len(table)
    for text in study.select:
        with _about("select", text):
            table, note = _select(table, text)
        notes.append(note)
    if study.select:
        notes = [f"select keeps {len(table):,} of {rows:,} rows: {'; then '.join(notes)}."]
    if lags.columns.size:
        table, lacking = _with_known(table, list(lags.columns))
        notes += lacking
    for name, text in (study.derive or {}).items():
        if gaps := int(table[name].isna().sum()):
            notes.append(f"{name} = {text} is missing or undefined in {gaps:,} of the rows used.")
    return table, notes


def _check_spelling(study: Study, table: pd.DataFrame) -> None:
    absent = [name for name in _OPTIONAL if name not in table.columns]
    for name in (*(study.columns or ()), *(study.derive or ())):
        for meant in difflib.get_close_matches(name.lower(), absent, n=1, cutoff=0.8):
            warnings.warn(
                f"{study.source}: the column {name} is not taken as the {meant}. If it should be, "
                f"name it {meant}.",
                LifefolioWarning,
                stacklevel=4,
            )


def _select(table: pd.DataFrame, text: str) -> tuple[pd.DataFrame, str]:
    holds = evaluate(text, table)
    if holds.dtype.kind != "b":
        raise InputError("this is not true or false. Write a condition, such as age >= 20.")
    unknown, kept = int(holds.isna().sum()), holds.fillna(False).to_numpy(bool)
    if not kept.any():
        raise InputError(f"none of the {len(table):,} rows that reach this condition meets it.")
    note = f"{text} leaves out {np.sum(~kept):,}"
    return table[kept], note + (f" ({unknown:,} for a missing value)" if unknown else "")


def _with_known(table: pd.DataFrame, lags: list[str]) -> tuple[pd.DataFrame, list[str]]:
    known, names = table[lags].notna().all(axis=1).to_numpy(), " or ".join(lags)
    if not known.any():
        raise InputError(
            f"{names} has no value in any of the {len(table):,} rows. A lag needs a household's "
            "row of the wave before."
        )
    note = f"Left out {np.sum(~known):,} of {len(table):,} rows, in which {names} has no value."
    return table[known], [] if known.all() else [note]


def _with(table: pd.DataFrame, columns: dict[str, "pd.Series[Any]"]) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name, values in columns.items():
        table[name] = values
    return table


def _plain(values: "pd.Series[Any]") -> "pd.Series[Any]":
    """Turn a condition into 0 and 1, as the model's traits and every estimator take it."""
    if values.dtype.kind != "b":
        return values
    return pd.Series(values.to_numpy(dtype=float, na_value=np.nan), values.index)


@contextmanager
def _about(key: str, text: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key} is {text!r:.100}: {error}") from None
