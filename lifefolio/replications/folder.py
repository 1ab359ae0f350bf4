"""The user's folder of data: finding a table by its name, and checking its columns."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import pandas as pd

import lifefolio as lf
from lifefolio.estimation.base.checks import naming, number_column

ENDINGS = (".csv", ".csv.gz", ".dta", ".xlsx", ".parquet")


class DataFolder:
    """Keeps the name of each file that it found."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.found: dict[str, str] = {}

    def find(self, stem: str, suffixes: Sequence[str] = ("",)) -> Path | None:
        """Return the first table whose name is the stem and one of the suffixes, in any case."""
        names = [f"{stem}{suffix}{ending}" for suffix in suffixes for ending in ENDINGS]
        files = sorted(self.path.glob("*")) if self.path else []
        for name, path in product(names, files):
            if path.name.lower() == name and path.is_file():
                self.found[stem] = path.name
                return path
        return None


def with_columns(table: pd.DataFrame, path: Path, columns: Sequence[str]) -> pd.DataFrame:
    """Return a table that has these columns, as numbers but for `household` and `period`."""
    if "period" not in table:
        table = table.rename(columns={"quarter": "period"})
    if absent := [name for name in columns if name not in table]:
        raise lf.InputError(f"{path} has no column {absent[0]}. Give {', '.join(columns)}.")
    if empty := [name for name in columns if table[name].isna().all()]:
        raise lf.InputError(f"{path} has nothing in column {empty[0]}. Fill it in.")
    numbers = [name for name in columns if name not in ("household", "period")]
    with naming(str(path)):
        return table.assign(**{name: number_column(table, name, missing=True) for name in numbers})
