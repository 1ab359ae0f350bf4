"""What every study file says: where the data are, and which columns and rows to use."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import pandas as pd
from pydantic import BeforeValidator, PrivateAttr, ValidationInfo

from lifefolio.core.errors import InputError
from lifefolio.core.settings import Settings
from lifefolio.core.storage.files import PathLike, expanded
from lifefolio.data.options import ReadOptions
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.study import shelf

Products = Mapping[str, Callable[[Any], str | pd.DataFrame]]


def listed(value: Any) -> Any:
    """Let one number, condition or table stand for a list of one."""
    return (value,) if isinstance(value, str | int | float | Mapping) else value


def dotted(table: Any) -> Any:
    """Flatten nested tables, so that a dotted key means the same with and without quotes."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for name, value in table.items():
        inner = dotted(value).items() if isinstance(value, Mapping) else [("", value)]
        for rest, item in inner:
            key = f"{name}.{rest}" if rest else name
            if key in flat:
                raise InputError(f"{key} is given twice. Keep one.")
            flat[key] = item
    return flat


def _column_or_false(value: Any, about: ValidationInfo) -> Any:
    if value is False or value is None or (isinstance(value, str) and value):
        return value
    raise InputError(
        f"{about.field_name} is {value!r:.60}, but must be a column's name in quotes, or false."
    )


ColumnOrFalse = Annotated[str | bool | None, BeforeValidator(_column_or_false)]


def weights_column(given: str | bool | None, data: pd.DataFrame) -> str | None:
    """Return the column that the key `weights` names. Unset, it is `weight` if there is one."""
    if given is None and "weight" in data.columns:
        return "weight"
    return given if isinstance(given, str) else None


class Study(Settings):
    """A study file. Each method adds its own arguments in a subclass, and defines `estimate`."""

    products: ClassVar[Products] = {}
    """By file name, the text or table that the method makes of its result, beside the estimates."""

    method: str
    data: str | None = None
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
    def needs_data(self) -> bool:
        """Whether the study cannot run without a table."""
        return True

    def locate(self, name: str) -> Path:
        """Return the path of a file that the study names, which is relative to the study."""
        path = self._folder / expanded(name)
        # An edited copy of a shipped study still finds the files that come with the original.
        shipped = {file.name: file for file in shelf.SHIPPED.glob("*")}
        return shipped[name] if name in shipped and not path.exists() else path

    def inputs(self) -> list[Path]:
        """Return the files that the study reads."""
        return [] if self.data is None else [self.locate(self.data)]

    def lags(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the columns that read other rows, and so must be made before `select`."""
        return table[[]]

    def estimate(
        self, data: pd.DataFrame | None, executor: Executor | None, checkpoint: PathLike | None
    ) -> Estimate[Any]:
        """Run the method on the chosen rows, which are None only if it does not need them."""
        raise NotImplementedError
