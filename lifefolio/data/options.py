"""What a user can say about a file where the file itself does not, and the log of a reading."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from lifefolio.core.settings import Settings


class ReadOptions(Settings):
    """The options of `read_table`, and a study file's `[read]` table. Unset ones are detected."""

    prefix: ClassVar[str] = "read."

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | Annotated[int, Field(ge=1)] | None = None
    """A sheet's name, or its position counted from 1."""
    header: Annotated[int, Field(ge=0)] | None = None
    """The row of the column names, counted from 1 as a spreadsheet does; 0 if there is none."""
    header_rows: Annotated[int, Field(ge=1, le=20)] | None = None
    """How many rows, from `header` down, are joined into the names."""
    first_row: Annotated[int, Field(ge=1)] | None = None
    last_row: Annotated[int, Field(ge=1)] | None = None
    day_first: bool | None = None
    first_year: Annotated[int, Field(ge=1000, le=9900)] | None = None
    """The earliest year that two digits can stand for."""
    text: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    dates: tuple[str, ...] = ()
    """Columns of numbers that are days: a spreadsheet's 41654, or 20140115."""
    missing: tuple[str | float, ...] = ()
    keep_names: bool = False
    keep_empty_rows: bool = False
    value_labels: bool = False
    """Whether the value labels of Stata and SPSS replace their codes."""

    @field_validator("text", "numbers", "dates", "missing", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int | float) else value

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        value = "\t" if value in ("tab", "\\t") else value
        if value is not None and (len(value) != 1 or value in '"\r\n\0' or value.isalnum()):
            raise ValueError(
                f'read.delimiter is {value!r}, but must be one sign, such as ";", or "tab".'
            )
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            "a".encode("utf-8" if value is None else value)
        except (LookupError, ValueError):
            raise ValueError(
                f'read.encoding is {value!r}, but must name an encoding, such as "cp1250".'
            ) from None
        return value

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.header and self.last_row and self.last_row < self.header:
            raise ValueError(
                f"read.last_row is {self.last_row}, but cannot be above read.header, "
                f"which is {self.header}."
            )
        if self.header and self.first_row and self.first_row <= self.header:
            raise ValueError(
                f"read.first_row is {self.first_row}, but must be below read.header, "
                f"which is {self.header}."
            )
        if self.header_rows and not self.header:
            raise ValueError("read.header_rows needs read.header, the first row of the names.")
        return self


@dataclass
class ReadLog:
    """What was skipped, converted or doubted in one file. It ends up in `DataFrame.attrs`."""

    form: dict[str, str] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    converted: dict[str, str] = field(default_factory=dict)
    renamed: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def name_rows(rows: Sequence[int]) -> str:
    """Return "row 3" or "rows 3, 7, 8, 9, 12 and 40 more"."""
    more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:5]))}{more}"
