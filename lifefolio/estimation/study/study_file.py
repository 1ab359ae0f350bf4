"""What every study file says, and its way from a path to an estimate.

`load_study` reads the file into its method's subclass of `Study`. `run_study` reads the data, gives
their columns our names, derives more, selects the rows, and hands those to `Study.estimate`.
"""

import dataclasses
import difflib
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, PrivateAttr

from lifefolio.core.errors import InputError, suggest, warn
from lifefolio.core.settings import FileName, Positive, Settings, read_toml, shipped_or_own
from lifefolio.core.storage.files import PathLike, expanded
from lifefolio.data.columns import find_column
from lifefolio.data.options import ReadOptions
from lifefolio.data.reader import read_table
from lifefolio.estimation.base.checks import MissingColumnError, checked_table
from lifefolio.estimation.base.expressions import evaluate
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.base.roles import unused_weight_notes
from lifefolio.estimation.study import SHIPPED
from lifefolio.estimation.study.methods import METHODS, Products
from lifefolio.estimation.study.roles import Origin, Roles, columns_note, trace

# An estimator runs without these, so a slip in their names would change its answer in silence.
_OPTIONAL = ("weight", "household")
_MOST_WARNINGS = 10  # as many as read_table shows
_DESIGN_COLUMNS = ("cluster", "strata", "implicate")


def listed(value: Any) -> Any:
    """Let one number, condition or table stand for a list of one."""
    return (value,) if isinstance(value, str | int | float | Mapping) else value


class DesignKeys(Settings):
    """The table `[design]`: how the survey drew and imputed its rows."""

    prefix: ClassVar[str] = "design."

    cluster: str | None = None
    implicate: str | None = None
    strata: str | None = None
    replicate_weights: Annotated[tuple[str, ...], BeforeValidator(listed)] | None = None
    replicate_scale: Positive | None = None

    def argument(self, table: pd.DataFrame) -> dict[str, Any]:
        """Return an estimator's `design`, with each column as the table spells it."""
        keys = self.to_dict()
        for key in keys.keys() & _DESIGN_COLUMNS:
            keys[key] = key_column(table, f"design.{key}", keys[key])
        if self.replicate_weights is not None:
            keys["replicate_weights"] = [
                key_column(table, "design.replicate_weights", name)
                for name in self.replicate_weights
            ]
        return keys

    def roles(self, table: pd.DataFrame) -> Roles:
        """Return the design's columns. Of the replicate weights, those are the first and last."""
        keys = self.argument(table)
        roles = [(key, keys[key]) for key in _DESIGN_COLUMNS if key in keys]
        if names := keys.get("replicate_weights"):
            roles += [(f"replicate weight {n}", names[n - 1]) for n in (1, len(names))]
        return roles


def key_column(table: pd.DataFrame, key: str, name: str) -> str:
    """Return the column that a key names, whatever its case and spaces."""
    if name in table.columns:
        return name
    with _naming_key(key, name):
        return find_column(table.columns, name)


class Study(Settings):
    """A study file. Each method adds its own arguments in a subclass, and defines `estimate`."""

    takes_weights: ClassVar[bool] = True
    warns_of_weights: ClassVar[bool] = True
    """False leaves the warning of an unused weight to an estimator that always gives it."""

    method: str
    data: FileName | None = None
    select: Annotated[tuple[str, ...], BeforeValidator(listed)] = ()
    read: ReadOptions | None = None
    columns: dict[str, str] | None = None
    derive: dict[str, str] | None = None

    _source: str = PrivateAttr("study")
    _folder: Path = PrivateAttr(Path())

    @classmethod
    def from_file(cls, keys: Mapping[str, Any], source: str, folder: Path) -> Self:
        """Build the study of a file in `folder`, which messages call `source`."""
        study = cls.from_keys(keys, source)
        study._source, study._folder = source, folder
        return study

    @property
    def source(self) -> str:
        """The name or path that the study was loaded from."""
        return self._source

    @property
    def products(self) -> Products:
        """By file name, what makes a text or a table of the result, beside the estimates."""
        return METHODS[self.method].products if self.method in METHODS else {}

    @property
    def needs_data(self) -> bool:
        """Whether the study cannot run without a table."""
        return True

    def locate(self, name: str) -> Path:
        """Return the path of a file that the study names, which is relative to the study."""
        path = self._folder / expanded(name)
        # An edited copy of a shipped study still finds the files that come with the original.
        shipped = {file.name: file for file in SHIPPED.glob("*")}
        return shipped[name] if name in shipped and not path.exists() else path

    def inputs(self) -> list[Path]:
        """Return the files that the study reads."""
        return [] if self.data is None else [self.locate(self.data)]

    def lags(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the columns that read other rows, and so must be made before `select`."""
        return table[[]]

    def roles(self, table: pd.DataFrame) -> Roles:
        """Return the columns that the method reads if they are there, apart from the weight."""
        return []

    def weight_column(self, table: pd.DataFrame) -> str | None:
        """Return the column that weights the estimate, if any."""
        return "weight" if self.takes_weights and "weight" in table.columns else None

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> Estimate[Any]:
        """Run the method on the chosen rows, which are None only if it does not need them."""
        raise NotImplementedError

    def _arguments(self) -> dict[str, Any]:
        """Return the method's own keys that are set, with `estimator` spelt as `method`."""
        keys = self.model_dump(exclude_none=True, exclude=set(Study.model_fields))
        return {"method" if key == "estimator" else key: value for key, value in keys.items()}


def load_study(source: PathLike) -> Study:
    """Load a shipped study by name, or a study file by path."""
    file, name = shipped_or_own(source, SHIPPED, "study"), str(source)
    keys = read_toml(file)
    if "method" not in keys:
        advice = f'Put it above the first table, as in method = "{next(iter(METHODS))}".'
        if "preferences" in keys:
            advice = "This looks like a model file, which a study names in its key model."
        raise InputError(f"method is missing. {advice}", where=name)
    method = keys["method"]
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method is {method!r:.60}. {suggest(str(method), METHODS)}", where=name)
    kind: type[Study] = METHODS[method].study_class()
    return kind.from_file(keys, name, expanded(file).absolute().parent)


def run_study(
    study: Study | PathLike,
    *,
    data: pd.DataFrame | PathLike | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> Estimate[Any]:
    """Run a study. `data`, a table or a file, replaces the study's own data or statistics.

    The result's notes name the columns that were used, repeat the warnings of reading the file,
    and count the rows that the study left out.
    """
    study = study if isinstance(study, Study) else load_study(study)
    file = data if isinstance(data, str | os.PathLike) else study.data if data is None else None
    try:
        table, notes = study_table(study, data)
        result = study.estimate(table, executor, checkpoint)
    except InputError as error:
        raise _in_study_terms(error, study, file) from None
    return dataclasses.replace(result, notes=(*result.notes, *notes))


def _in_study_terms(error: InputError, study: Study, file: PathLike | None) -> InputError:
    """Name the study, and the file that an estimator knows only as `data`."""
    advice = ""
    if isinstance(error, MissingColumnError) and (error.subject, error.where) == ("data", ""):
        advice = " Name yours under [columns], or make it under [derive]."
    if file is not None and error.where == "data":
        error = error.about(where=str(file))
    return type(error)(f"{error}{advice}", where=study.source)


def study_table(
    study: Study, data: pd.DataFrame | PathLike | None = None
) -> tuple[pd.DataFrame | None, list[str]]:
    """Return the table that the study's method is given, if any, and notes on how it was made."""
    if data is None and study.data is not None:
        data = study.locate(study.data)
    if data is None:
        if study.needs_data:
            raise InputError('data is missing. Name a file, as in data = "survey.csv".')
        return None, []
    if not isinstance(data, str | os.PathLike):
        given, source, log = checked_table(data), "the table", {}
    else:
        given = read_table(data, **(study.read.to_dict() if study.read else {}))
        source, log, read = Path(data).name, given.attrs, study.read or ReadOptions()
        given.index = row_names(given, read.header is not None or read.first_row is not None)
        given.attrs = {}  # pandas copies them at every step
    table, notes = prepare_rows(study, checked_table(given))
    spellings = log.get("renamed", {})
    origins = trace(given.columns, spellings, study.columns, study.derive)
    roles = study.roles(table)
    used = [columns_note(source, roles, origins), *_weight_notes(study, table, roles, origins)]
    if log:
        names = {study.weight_column(table), *(name for _, name in roles)}
        names |= {name for name in origins if name.lower() in " ".join(study.select).lower()}
        sources = {own for name in origins if name in names for own in origins[name].sources}
        used += reading_notes(log, [n for n in given.columns if spellings.get(n, n) in sources])
    return table, [*used, *notes]


def reading_notes(log: Mapping[Any, Any], used: Sequence[str]) -> list[str]:
    """Return what `read_table` skipped and warned of, given its table's `attrs`.

    It shows only its first warnings. Of the rest, those about a `used` column are given here.
    """
    path = log["source"]
    notes = [f"{Path(path).name}: skipped {what}" for what in log["skipped"]]
    for number, message in enumerate(log["warnings"]):
        if number < _MOST_WARNINGS:
            notes.append(f"{path}: {message}")
        elif any(repr(name) in message for name in used):
            notes.append(warn(f"{path}: {message}"))
    return notes


def _weight_notes(
    study: Study, table: pd.DataFrame, roles: Roles, origins: Mapping[str, Origin]
) -> list[str]:
    """Say whether the estimate is weighted, and warn if a weight seems to be forgotten."""
    if (name := study.weight_column(table)) is not None:
        return [f"The estimate is weighted by {origins.get(name, name)}."]
    if not study.takes_weights:
        return [f"The estimate is not weighted: {study.method} takes no weights."]
    notes = ["The estimate is not weighted."]
    if study.warns_of_weights and getattr(study, "weights", None) is not False:
        advice = 'write weight = "{name}" under [columns]'
        if "weights" in type(study).model_fields:
            advice += "; weights = false says that you want none"
        notes += unused_weight_notes(table, [column for _, column in roles], advice)
    return notes


def row_names(table: pd.DataFrame, has_header_option: bool = False) -> "pd.Index[Any]":
    """Name the rows so that a message leads to the right one in the file."""
    counted = pd.RangeIndex(1, len(table) + 1)
    if table.attrs["form"]["format"] in ("hdf5", "parquet", "stata", "sas", "spss"):
        return counted
    if table.attrs["skipped"] or has_header_option:
        return counted.astype(str) + " of the table"
    return counted + 1  # the header is row 1


def prepare_rows(study: Study, table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Apply `columns`, then `derive`, then make the lags, and then apply `select`.

    Return the table, and notes that count every row left out or left without a value.
    """
    renamed = {}
    for ours, theirs in (study.columns or {}).items():
        with _naming_key(f"columns.{ours}", theirs):
            renamed[ours] = table[find_column(table.columns, theirs)]
    table, notes = _with_columns(table, renamed), []
    for name, text in (study.derive or {}).items():
        with _naming_key(f"derive.{name}", text):
            table = _with_columns(table, {name: _as_numbers(evaluate(text, table))})
    _check_spelling(study, table)
    lags = study.lags(table)
    table, rows = _with_columns(table, {name: lags[name] for name in lags.columns}), len(table)
    for text in study.select:
        with _naming_key("select", text):
            table, note = _select(table, text)
        notes.append(note)
    if study.select:
        notes = [f"select keeps {len(table):,} of {rows:,} rows: {'; then '.join(notes)}."]
    if lags.columns.size:
        table, lacking = _drop_missing_lags(table, list(lags.columns))
        notes += lacking
    for name, text in (study.derive or {}).items():
        if gaps := int(table[name].isna().sum()):
            notes.append(f"{name} = {text} is missing or undefined in {gaps:,} of the rows used.")
    return table, notes


def _check_spelling(study: Study, table: pd.DataFrame) -> None:
    absent = [name for name in _OPTIONAL if name not in table.columns]
    for name in (*(study.columns or ()), *(study.derive or ())):
        for meant in difflib.get_close_matches(name.lower(), absent, n=1, cutoff=0.8):
            warn(
                f"{study.source}: the column {name} is not taken as the {meant}. If it should be, "
                f"name it {meant}."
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


def _drop_missing_lags(table: pd.DataFrame, lags: list[str]) -> tuple[pd.DataFrame, list[str]]:
    known, names = table[lags].notna().all(axis=1).to_numpy(), " or ".join(lags)
    if not known.any():
        raise InputError(
            f"{names} has no value in any of the {len(table):,} rows. A lag needs a household's "
            "row of the wave before."
        )
    note = f"Left out {np.sum(~known):,} of {len(table):,} rows, in which {names} has no value."
    return table[known], [] if known.all() else [note]


def _with_columns(table: pd.DataFrame, columns: dict[str, "pd.Series[Any]"]) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name, values in columns.items():
        table[name] = values
    return table


def _as_numbers(values: "pd.Series[Any]") -> "pd.Series[Any]":
    """Turn a condition into 0 and 1, as the model's traits and every estimator take it."""
    if values.dtype.kind != "b":
        return values
    return pd.Series(values.to_numpy(dtype=float, na_value=np.nan), values.index)


@contextmanager
def _naming_key(key: str, text: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error), where=f"{key} is {text!r:.100}") from None
