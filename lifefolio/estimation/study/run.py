"""Running a study: reading its table, and handing that to its method."""

import dataclasses
import os
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import PathLike
from lifefolio.data.reader import read_table
from lifefolio.estimation.base.columns import checked_table
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.study.base import Study
from lifefolio.estimation.study.loader import load_study
from lifefolio.estimation.study.rows import prepare


def run_study(
    study: Study | PathLike,
    *,
    data: pd.DataFrame | PathLike | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> Estimate[Any]:
    """Run a study. `data`, a table or a file, replaces the study's own data or statistics.

    The result's notes count the rows that the study left out.
    """
    study = study if isinstance(study, Study) else load_study(study)
    file = data if isinstance(data, str | os.PathLike) else study.data if data is None else None
    try:
        table, notes = study_table(study, data)
        result = study.estimate(table, executor, checkpoint)
    except InputError as error:
        message = str(error)
        if message.startswith("data has no column "):
            message += " Name yours under [columns], or make it under [derive]."
        if file is not None and message.startswith("data: "):
            message = f"{file}{message.removeprefix('data')}"
        raise type(error)(f"{study.source}: {message}") from None
    return dataclasses.replace(result, notes=(*result.notes, *notes))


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
        return prepare(study, checked_table(data))
    table = read_table(data, **(study.read.to_dict() if study.read else {}))
    skipped = [f"{Path(data).name}: skipped {what}" for what in table.attrs["skipped"]]
    table.index = row_names(table, bool(study.read and study.read.header is not None))
    table.attrs = {}  # pandas copies them at every step
    table, notes = prepare(study, checked_table(table))
    return table, [*skipped, *notes]


def row_names(table: pd.DataFrame, has_header_option: bool = False) -> "pd.Index[Any]":
    """Name the rows so that a message leads to the right one in the file."""
    counted = pd.RangeIndex(1, len(table) + 1)
    if table.attrs["form"]["format"] in ("hdf5", "parquet", "stata"):
        return counted
    if table.attrs["skipped"] or has_header_option:
        return counted.astype(str) + " of the table"
    return counted + 1  # the header is row 1
