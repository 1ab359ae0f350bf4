"""What the studies of a panel and its returns share."""

from pathlib import Path
from typing import Literal

import pandas as pd

from lifefolio.core.errors import InputError, suggest
from lifefolio.data.reader import read_table
from lifefolio.estimation.study.base import Study


class ReturnsStudy(Study):
    """`data` is the panel, and `returns` a second file."""

    returns: str
    return_columns: dict[Literal["period", "stock_return", "bond_return"], str] | None = None

    def inputs(self) -> list[Path]:
        return [*super().inputs(), self.locate(self.returns)]

    def _returns(self) -> pd.DataFrame:
        table, names = read_table(self.locate(self.returns)), self.return_columns or {}
        for ours, theirs in names.items():
            if theirs not in table.columns:
                raise InputError(
                    f"return_columns.{ours} is {theirs!r}, which is not a column of "
                    f"{self.returns}. {suggest(theirs, map(str, table.columns))}"
                )
        return table.assign(**{str(ours): table[theirs] for ours, theirs in names.items()})
