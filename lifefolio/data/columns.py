"""Giving each column its name and its type.

A column becomes truth values, dates or numbers if its cells are, and otherwise stays text. Each
distinct cell is parsed once.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lifefolio.core.errors import InputError, suggest
from lifefolio.data.cells import MISSING, Cell, Number, cell_text, parse_number, trim
from lifefolio.data.dates import are_year_spans, date_parts, to_dates
from lifefolio.data.identifiers import first_altered, first_rounded, is_identifier_name
from lifefolio.data.options import ReadLog, ReadOptions

_WHOLE = re.compile(r"[-+]?[0-9]+")
_LEADING_ZERO = re.compile(r"0[0-9]+")
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_MISSING_AMONG_NUMBERS = frozenset({"none"})

_TRUTH_PAIRS = (
    ("true", "false"),
    ("yes", "no"),
    ("wahr", "falsch"),
    ("vrai", "faux"),
    ("verdadero", "falso"),
    ("ja", "nein"),
    ("oui", "non"),
    ("sí", "no"),
)
_TRUTH = {word: word == pair[0] for pair in _TRUTH_PAIRS for word in pair}
_TRUTH_LETTERS = ({"y": True, "n": False}, {"t": True, "f": False})


def normal_name(name: str) -> str:
    """Return `name` trimmed, in lower case, with an underscore for each run of spaces."""
    folded = unicodedata.normalize("NFKC", _INVISIBLE.sub("", name)).casefold()
    return "_".join(unicodedata.normalize("NFKC", folded).split())


def find_column(columns: Iterable[object], name: str) -> str:
    """Return the column called `name`, or else the only one with the same normal form."""
    names = [column for column in columns if isinstance(column, str)]
    if name in names:
        return name
    alike = [column for column in names if normal_name(column) == normal_name(name)]
    if len(alike) > 1:
        raise InputError(f"{name!r} could be {' or '.join(map(repr, alike))}. Spell it exactly.")
    if not alike:
        raise InputError(f"there is no column {name!r}. {suggest(normal_name(name), names)}")
    return alike[0]


def column_names(written: Sequence[str], keep: bool) -> list[str]:
    """Name the columns. Those that only case tells apart, such as Y and y, keep their case."""
    trimmed = [trim(name) or f"column_{index}" for index, name in enumerate(written, 1)]
    for name, count in Counter(trimmed).items():
        if count > 1:
            first, second, *_ = (index for index, other in enumerate(trimmed, 1) if other == name)
            raise InputError(
                f"columns {first} and {second} are both named {name!r}. Rename one, or give the "
                "row of the names with the option header: each then ends in its column's number."
            )
    if keep:
        return trimmed
    forms = Counter(map(normal_name, trimmed))
    return [name if forms[normal_name(name)] > 1 else normal_name(name) for name in trimmed]


class Column:
    """A column's distinct `cells` that are not missing, with their trimmed `texts`.

    `codes` has each row's index into those, or -1 if it is missing, as from `pandas.factorize`.
    """

    def __init__(
        self, name: str, cells: Any, rows: Sequence[int], options: ReadOptions, literal: bool
    ) -> None:
        """With `literal`, only blanks and the user's own markers are missing."""
        self.name, self.rows, self.options = name, rows, options
        self.codes, distinct = pd.factorize(cells)
        self.cells: list[Cell] = distinct.tolist()
        self.texts = [cell_text(cell) for cell in self.cells]
        markers = {cell_text(marker).lower() for marker in options.missing}
        self.drop(markers | ({""} if literal else MISSING))

    def drop(self, markers: set[str] | frozenset[str]) -> None:
        """Count these cells as missing."""
        kept = [index for index, text in enumerate(self.texts) if text.lower() not in markers]
        if len(kept) < len(self.texts):
            new_codes = np.full(len(self.texts) + 1, -1)
            new_codes[kept] = np.arange(len(kept))
            self.codes = new_codes[self.codes]
            self.cells = [self.cells[index] for index in kept]
            self.texts = [self.texts[index] for index in kept]
            self.__dict__.pop("numbers", None)

    @cached_property
    def numbers(self) -> list[Number | None]:
        """Each distinct cell's readings as a number."""
        return [
            parse_number(text) if isinstance(cell, str) else Number(text, text)
            for cell, text in zip(self.cells, self.texts, strict=True)
        ]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the column proves, if it holds numbers."""
        if self.share(self.numbers) < 0.5:
            return set()
        return {mark for number in self.numbers if number and (mark := number.mark)}

    def share(self, found: Sequence[object]) -> float:
        """Return the share of filled rows whose entry in `found` is not None."""
        counts = np.bincount(self.codes + 1, minlength=len(found) + 1)[1:]
        hits = np.array([item is not None for item in found], dtype=bool)
        return float(counts[hits].sum() / max(counts.sum(), 1))

    def quote(self, index: int) -> str:
        """Name the first cell that holds the distinct value at `index`."""
        row = self.rows[int(np.argmax(self.codes == index))]
        return f"column {self.name!r}, row {row} has {self.texts[index]!r:.60}"

    def to_rows(self, values: "NDArray[Any] | pd.Index[Any]") -> "pd.Series[Any]":
        """Put a value for each distinct cell in its rows. NaNs make whole numbers floats."""
        if isinstance(values, pd.Index):
            return pd.Series(values.array.take(self.codes, allow_fill=True))
        if self.codes.min(initial=0) < 0 or not len(values):
            values = np.append(values if values.dtype == object else values.astype(float), np.nan)
        return pd.Series(values[self.codes])

    def as_text(self) -> "pd.Series[Any]":
        """Return the column as trimmed text."""
        return self.to_rows(pd.Index(self.texts) if self.texts else np.array([], dtype=object))


def convert(column: Column, marks: set[str], forced: bool, log: ReadLog) -> "pd.Series[Any]":
    """Type a column. `marks` are the decimal marks proven in the file; `forced` demands numbers."""
    share = column.share(column.numbers)
    if not forced and (truth := _as_truth(column, log)) is not None:
        return truth
    if not forced and share < 0.5 and (dates := as_dates(column, log)) is not None:
        return dates
    if forced or share >= 0.5 or not column.texts:
        column.drop(_MISSING_AMONG_NUMBERS)
        if not forced and _are_identifiers(column, log):
            return column.as_text()
        if not forced:
            warn_if_rounded(column, log, as_text=False)
        return _as_numbers(column, marks, log)
    if share > 0:
        number = next(index for index, found in enumerate(column.numbers) if found)
        log.warnings.append(
            f"{column.quote(number)}, but {column.quote(column.numbers.index(None))}. Most cells "
            "are not numbers, so the column is kept as text. List it in the option text, or the "
            "words in the option missing."
        )
    composed = [unicodedata.normalize("NFC", text) for text in column.texts]
    if composed != column.texts:  # macOS writes an accent apart from its letter.
        column.texts, log.converted[column.name] = composed, "text, with its accents composed"
    return column.as_text()


def warn_if_rounded(column: Column, log: ReadLog, *, as_text: bool) -> None:
    """Warn of identifiers that lost their last digits before the file was saved."""
    rounded = first_rounded(column.name, column.cells, len(column.codes), as_text)
    if rounded is not None:
        log.warnings.append(
            f"{column.quote(rounded)}, as a spreadsheet leaves a long identifier that it has "
            "rounded, so different ones may have merged. Export the column again as text. If it "
            "holds amounts, list it in the option numbers."
        )


def as_dates(column: Column, log: ReadLog) -> "pd.Series[Any] | None":
    """Return the column as quarters, months or times, if most of it is."""
    if not any(map(date_parts, column.texts[:50])) or are_year_spans(column.texts):
        return None
    parts = [date_parts(text) for text in column.texts]
    if column.share(parts) <= 0.5:
        return None
    if None in parts:
        raise _bad_cell_error(column, parts.index(None), "a date")
    dates = to_dates([found for found in parts if found], column.options, column.quote)
    log.converted[column.name] = f"dates, such as {column.texts[0]!r} as {dates[0]}"
    is_timed = re.search("date|day|month|quarter|period|time|wave", column.name.lower())
    if is_identifier_name(column.name) and not is_timed and isinstance(dates, pd.PeriodIndex):
        log.warnings.append(
            f"{column.quote(0)}, which is read as the period {dates[0]}. If it is an identifier, "
            "list the column in the option text."
        )
    return column.to_rows(dates)


def _bad_cell_error(column: Column, index: int, kind: str) -> InputError:
    above = " If it is part of the heading, set the option header." * int(column.codes[0] == index)
    return InputError(
        f"{column.quote(index)}, which is not {kind}. Correct it, list it in the option missing, "
        f"or list the column in the option text.{above}"
    )


def _as_truth(column: Column, log: ReadLog) -> "pd.Series[Any] | None":
    if not 0 < len(column.texts) < 50:
        return None
    words = [text.lower() for text in column.texts]
    # One letter alone, such as F, is more likely a code than a truth value.
    meanings = next((pair for pair in _TRUTH_LETTERS if set(pair) == set(words)), _TRUTH)
    if not any(word in meanings for word in words):
        return None
    values = [(meanings | {"1": True, "0": False}).get(word) for word in words]
    if None in values:
        if column.share([meanings.get(word) for word in words]) > 0.5:
            log.warnings.append(
                f"{column.quote(values.index(None))}, which is neither yes nor no, so the column "
                "is kept as text. List it in the option text, or the word in the option missing."
            )
        return None
    if set(column.texts) - {"True", "False"} or column.codes.min() < 0:
        log.converted[column.name] = f"true and false, such as {column.texts[0]!r} as {values[0]}"
    return column.to_rows(np.array(values, dtype=bool))


def _are_identifiers(column: Column, log: ReadLog) -> bool:
    """Return whether reading the column as numbers could change or merge its values."""
    texts = column.texts
    zeros = [index for index, text in enumerate(texts) if _LEADING_ZERO.fullmatch(text)]
    if zeros and not any(number and number.point != number.comma for number in column.numbers):
        log.converted[column.name] = f"kept as text for the leading zero of {texts[zeros[0]]!r}"
        if max(map(len, texts)) <= 2 or None in column.numbers:
            log.warnings.append(
                f"{column.quote(zeros[0])}, so the column is kept as text. List it in the option "
                "numbers or the option text."
            )
        return True
    long = first_altered(column.name, texts, has_gaps=column.codes.min(initial=0) < 0)
    if long is not None:
        log.converted[column.name] = "kept as text, because a number would lose digits"
        log.warnings.append(
            f"{column.quote(long)}, which would lose digits as a number, so the column is kept "
            "as text. List it in the option numbers or the option text."
        )
    return long is not None


def _exceeds(whole: str, limit: int) -> bool:
    return len(whole) > 20 or abs(int(whole)) > limit


def _as_numbers(column: Column, marks: set[str], log: ReadLog) -> "pd.Series[Any]":
    if None in column.numbers:
        raise _bad_cell_error(column, column.numbers.index(None), "a number")
    numbers = [number for number in column.numbers if number]
    _check_units(column, numbers)
    mark = column.options.decimal or _decimal_mark(column, numbers, marks, log)
    readings = [number.point if mark == "." else number.comma for number in numbers]
    if None in readings:
        raise InputError(
            f"{column.quote(readings.index(None))}, which is not a number with the decimal mark "
            f"{mark!r}. Correct it, set the option decimal, or list the column in the option text."
        )
    literals = [reading for reading in readings if reading]
    whole = all(_WHOLE.fullmatch(text) and not _exceeds(text, 2**63 - 1) for text in literals)
    values = np.array(list(map(int if whole else float, literals)))
    for index in np.flatnonzero(np.isinf(values)):
        if "inf" not in literals[index].lower():
            raise _bad_cell_error(column, int(index), "a number that floating point can hold")
    changed = [i for i, text in enumerate(literals) if text.lower() != column.texts[i].lower()]
    if changed:
        example = f"{column.texts[changed[0]]!r} as {values[changed[0]]}"
        log.converted[column.name] = f"numbers, such as {example}"
    return column.to_rows(values)


def _check_units(column: Column, numbers: Sequence[Number]) -> None:
    first = next((index for index, number in enumerate(numbers) if number.unit), None)
    if first is None:
        return
    unit = numbers[first].unit
    for index, number in enumerate(numbers):
        # A bare amount among dollars is dollars, but a bare 5 among percents may be 5 or 0.05.
        bare = not number.unit and (unit != "%" or float(number.point or number.comma or 0) == 0)
        if number.unit != unit and not bare:
            raise InputError(
                f"{column.quote(index)}, but {column.quote(first)}. Use one unit, or list the "
                "column in the option text."
            )


def _decimal_mark(column: Column, numbers: Sequence[Number], marks: set[str], log: ReadLog) -> str:
    """Decide on the column's own evidence, then on the file's, then on its delimiter."""
    proofs = [mark for number in numbers if (mark := number.mark)]
    if proofs:
        return max(".,", key=proofs.count)
    index = next((i for i, number in enumerate(numbers) if number.point != number.comma), None)
    if index is None:
        return "."
    delimiter = log.form.get("delimiter")
    if len(marks) == 1 and (delimiter != "," or marks == {"."}):
        return next(iter(marks))
    number = numbers[index]
    ambiguity = f"{column.quote(index)}, which can be {number.point} or {number.comma}."
    advice = 'Set the option decimal to "." or ",".'
    has_point = "." in column.texts[index]
    if "," in marks or not (delimiter == "," or (has_point and delimiter != ";")):
        raise InputError(f"{ambiguity} {advice}")
    if not (number.unit == "$" or (has_point and delimiter == ",")):
        log.warnings.append(f"{ambiguity} It is read as {number.point}. {advice}")
    return "."
