"""Checked, frozen tables of settings, read from TOML, whose errors tell the user what to do.

Pydantic does the checking, and its first complaint is reworded in terms of the user's file.
"""

import math
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, get_args

import numpy as np
import tomli_w
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from lifefolio.core.errors import InputError, suggest
from lifefolio.core.storage.files import PathLike, read_text

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
Correlation = Annotated[float, Field(ge=-1, le=1)]

_PATH_ADVICE = (
    "Between double quotes a backslash starts an escape, so write a path with /, as in "
    "\"C:/data/survey.dta\", or in single quotes, as in 'C:\\data\\survey.dta'."
)
_ESCAPED = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})


def _checked_file_name(name: str, about: ValidationInfo) -> str:
    """Refuse a Windows path whose backslashes TOML has read as a tab or a line break."""
    if (typed := name.translate(_ESCAPED)) != name:
        raise InputError(
            f'{about.field_name} is "{typed:.200}", which is read with a control character in '
            f"it. {_PATH_ADVICE}"
        )
    return name


FileName = Annotated[str, AfterValidator(_checked_file_name)]


class Settings(BaseModel):
    """A table of a settings file. Building one checks it, and raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    prefix: ClassVar[str] = ""
    """What stands before this table's keys in a message, such as "income."."""

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**{key: _python_value(value) for key, value in keys.items()})
        except ValidationError as error:
            raise InputError(_explain(type(self), error.errors())) from None
        except RecursionError:
            raise InputError("the keys are nested too deeply. Write table.key = value.") from None

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any], source: str) -> Self:
        """Build the table, naming `source` in any error."""
        try:
            return cls(**keys)
        except InputError as error:
            raise InputError(error, where=source) from None

    def to_dict(self) -> dict[str, Any]:
        """Return the keys as nested dictionaries. Unset keys are left out."""
        return self.model_dump(mode="json", exclude_none=True)

    def to_toml(self) -> str:
        """Return the text of a file that reads back as this table."""
        return tomli_w.dumps(self.to_dict())


def _python_value(value: Any) -> Any:
    """Turn lists into tuples, and NumPy's and pandas' values into Python's."""
    if isinstance(value, np.generic) or hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return tuple(item if type(item) is float else _python_value(item) for item in value)
    if type(value) is int and value.bit_length() > 1023:  # no float holds it, so no check could
        return math.inf if value > 0 else -math.inf
    if isinstance(value, Mapping):
        return {str(key): _python_value(item) for key, item in value.items()}
    return value


# Rewording Pydantic's errors

_REQUIREMENTS = {
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "tuple_type": "a list",
    "too_short": "a list of at least {min_length}",
    "model_type": "a table of keys",
    "dict_type": "a table of keys",
    "literal_error": "{expected}",
}


def _explain(table: type[Settings], errors: list[ErrorDetails]) -> str:
    # A misspelt key also shows up as a missing one, and the misspelling is the cause.
    error = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    name = str(error["loc"][0])
    key = table.prefix + name
    if error["type"] == "extra_forbidden":
        return f"{key} is not a key. {_advice_for_unknown(table, name)}"
    if error["type"] == "missing":
        return f"{key} is missing. {_advice_for_missing(table, name)}"
    # A key that takes several types fails once for each; a failed bound says the most.
    failures = [each for each in errors if each["loc"][0] == name]
    error = max(failures, key=lambda each: (len(each["loc"]), not each["type"].endswith("_type")))
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    requirement = _REQUIREMENTS.get(error["type"], "").format(**error.get("ctx", {}))
    item = "".join(f" (item {part + 1})" for part in error["loc"] if isinstance(part, int))
    value = list(error["input"]) if isinstance(error["input"], tuple) else error["input"]
    reason = f"must be {requirement}" if requirement else error["msg"].lower()
    if error["type"] in ("int_type", "float_type") and re.fullmatch(r"-?[\d.]+", str(value)):
        reason += ", without quotes" if isinstance(value, str) else ""
    return f"{key}{item} is {value!r:.60}, but {reason}."


def _subtable(table: type[Settings], name: str) -> type[Settings] | None:
    annotation = table.model_fields[name].annotation
    for option in (annotation, *get_args(annotation)):
        if isinstance(option, type) and issubclass(option, Settings):
            return option
    return None


def _advice_for_unknown(table: type[Settings], name: str) -> str:
    for other in table.model_fields:
        inner = _subtable(table, other)
        if inner is not None and name in inner.model_fields:
            return f"Put it under [{table.prefix}{other}]."
    return suggest(name, table.model_fields)


def _advice_for_missing(table: type[Settings], name: str) -> str:
    inner = _subtable(table, name)
    if inner is None:
        return "It has no default, so give it a value."
    needed = [key for key, field in inner.model_fields.items() if field.is_required()]
    return f"Add a table [{table.prefix}{name}] with {', '.join(needed)}."


# Finding and reading files

# Spaces that come with text pasted from a web page or a PDF, and that the user cannot see.
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200d\u202f\u2060\u3000\ufeff]")
# Where a backslash does no harm: in single quotes, in a valid escape, and in a comment.
_TEXT_OR_COMMENT = re.compile(
    r"""'[^']*'|"(?:[^"\\]|\\["\\btnfr]|\\u[0-9a-fA-F]{4}|\\U00[0-9a-fA-F]{6})*"|#.*"""
)


def shipped_files(folder: Path) -> dict[str, Path]:
    """Return each TOML file that comes with lifefolio in this folder, by name."""
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def shipped_or_own(source: object, folder: Path, kind: str, own: Path | None = None) -> PathLike:
    """Return the shipped file of this name, or else the user's, which is at `own` if given."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"load_{kind} takes a name or a path, not {source!r:.60}.")
    shipped, name, file = shipped_files(folder), str(source), own or source
    if isinstance(source, str) and name in shipped:
        return shipped[name]
    if Path(name).stem == name and not os.path.exists(file):  # noqa: PTH110 - never raises
        raise InputError(f"{name} is neither a file nor a shipped {kind}. {suggest(name, shipped)}")
    return file


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file in any common encoding."""
    return parse_toml(read_text(path), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Parse TOML, quoting the line of any error."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = str(error).rpartition("at line ")[2].partition(",")[0]  # tomllib's only record
        if "at end of document" in str(error) and "\\" in text.rpartition("\n")[2]:
            number = str(text.count("\n") + 1)  # a path's last backslash took the closing quote
        line = text.split("\n")[int(number) - 1] if number.isdigit() else ""
        quoted = f" The line is: {line.strip():.80}" if line.strip() else ""
        if odd := _ODD_SPACE.search(line.partition("#")[0]):
            raise InputError(
                f"{source}: line {number} has a {unicodedata.name(odd[0]).lower()} at column "
                f"{odd.start() + 1}. Delete it, or type an ordinary space.{quoted}"
            ) from None
        if "\\" in _TEXT_OR_COMMENT.sub("", line):
            raise InputError(
                f"line {number} has a backslash that TOML cannot read. {_PATH_ADVICE}{quoted}",
                where=source,
            ) from None
        raise InputError(
            f"{source}: this is not valid TOML: {error}. Write key = value, with a decimal point "
            f"in numbers and straight quotes around text.{quoted}"
        ) from None
