"""Giving each column of cells its type. Each distinct cell is looked at once."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lifefolio.core.errors import InputError
from lifefolio.data import cells as known
from lifefolio.data.dates import are_year_spans, spell_date, to_dates
from lifefolio.data.numbers import Number, parse_number
from lifefolio.data.options import ReadOptions
from lifefolio.data.record import Record

EXACT_INTEGERS = 2**53
"""Above this, neighbouring whole numbers share a float."""

_WHOLE = re.compile(r"[-+]?[0-9]+")
_LEADING_ZERO = re.compile(r"0[0-9]+")


class Column:
    """The distinct cells of a column that are not missing, and the rows that each is in."""

    def __init__(
        self, name: str, cells: Any, rows: Sequence[int], options: ReadOptions, literal: bool
    ) -> None:
        """With `literal`, only blanks and the user's own markers are missing."""
        self.name, self.rows, self.options = name, rows, options
        self.codes, distinct = pd.factorize(cells)
        self.cells: list[known.Cell] = distinct.tolist()
        self.texts = [known.cell_text(cell) for cell in self.cells]
        markers = {known.cell_text(marker).lower() for marker in options.missing}
        self.drop(markers | ({""} if literal else known.MISSING))

    def drop(self, markers: set[str] | frozenset[str]) -> None:
        """Count these cells as missing."""
        kept = [place for place, text in enumerate(self.texts) if text.lower() not in markers]
        if len(kept) < len(self.texts):
            places = np.full(len(self.texts) + 1, -1)
            places[kept] = np.arange(len(kept))
            self.codes = places[self.codes]
            self.cells = [self.cells[place] for place in kept]
            self.texts = [self.texts[place] for place in kept]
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

    def quote(self, place: int) -> str:
        """Name the first cell that holds the distinct value at `place`."""
        row = self.rows[int(np.argmax(self.codes == place))]
        return f"column {self.name!r}, row {row} has {self.texts[place]!r:.60}"

    def spread(self, values: "NDArray[Any] | pd.Index[Any]") -> "pd.Series[Any]":
        """Put a value for each distinct cell in its rows. Gaps make whole numbers floats."""
        if isinstance(values, pd.Index):
            return pd.Series(values.array.take(self.codes, allow_fill=True))
        if self.codes.min(initial=0) < 0 or not len(values):
            values = np.append(values if values.dtype == object else values.astype(float), np.nan)
        return pd.Series(values[self.codes])

    def as_text(self) -> "pd.Series[Any]":
        """Return the column as trimmed text."""
        return self.spread(pd.Index(self.texts) if self.texts else np.array([], dtype=object))


def convert(column: Column, marks: set[str], forced: bool, record: Record) -> "pd.Series[Any]":
    """Type a column. `marks` are the decimal marks proven in the file; `forced` demands numbers."""
    share = column.share(column.numbers)
    if not forced and (truth := _as_truth(column, record)) is not None:
        return truth
    if not forced and share < 0.5 and (dates := as_dates(column, record)) is not None:
        return dates
    if forced or share >= 0.5 or not column.texts:
        column.drop(known.MISSING_AMONG_NUMBERS)
        if not forced and _are_identifiers(column, record):
            return column.as_text()
        return _as_numbers(column, marks, record)
    if share > 0:
        number = next(place for place, found in enumerate(column.numbers) if found)
        record.doubts.append(
            f"{column.quote(number)}, but {column.quote(column.numbers.index(None))}. Most cells "
            "are not numbers, so the column is kept as text. List it in the option text, or the "
            "words in the option missing."
        )
    return column.as_text()


def as_dates(column: Column, record: Record) -> "pd.Series[Any] | None":
    """Return the column as quarters, months or times, if most of it is."""
    if not any(map(spell_date, column.texts[:50])) or are_year_spans(column.texts):
        return None
    spellings = [spell_date(text) for text in column.texts]
    if column.share(spellings) <= 0.5:
        return None
    if None in spellings:
        raise _stray(column, spellings.index(None), "a date")
    dates = to_dates([found for found in spellings if found], column.options, column.quote)
    record.converted[column.name] = f"dates, such as {column.texts[0]!r} as {dates[0]}"
    return column.spread(dates)


def _stray(column: Column, place: int, kind: str) -> InputError:
    above = " If it is part of the heading, set the option header." * int(column.codes[0] == place)
    return InputError(
        f"{column.quote(place)}, which is not {kind}. Correct it, list it in the option missing, "
        f"or list the column in the option text.{above}"
    )


def _as_truth(column: Column, record: Record) -> "pd.Series[Any] | None":
    if not 0 < len(column.texts) < 50:
        return None
    words = [text.lower() for text in column.texts]
    # One letter alone, such as F, is more likely a code than a truth value.
    meanings = next((pair for pair in known.TRUTH_LETTERS if set(pair) == set(words)), known.TRUTH)
    if not any(word in meanings for word in words):
        return None
    values = [(meanings | {"1": True, "0": False}).get(word) for word in words]
    if None in values:
        if column.share([meanings.get(word) for word in words]) > 0.5:
            record.doubts.append(
                f"{column.quote(values.index(None))}, which is neither yes nor no, so the column "
                "is kept as text. List it in the option text, or the word in the option missing."
            )
        return None
    if set(column.texts) - {"True", "False"} or column.codes.min() < 0:
        record.converted[column.name] = (
            f"true and false, such as {column.texts[0]!r} as {values[0]}"
        )
    return column.spread(np.array(values, dtype=bool))


def _are_identifiers(column: Column, record: Record) -> bool:
    """Return whether reading the column as numbers could change or merge its values."""
    texts = column.texts
    zeros = [place for place, text in enumerate(texts) if _LEADING_ZERO.fullmatch(text)]
    if zeros and not any(number and number.point != number.comma for number in column.numbers):
        record.converted[column.name] = f"kept as text for the leading zero of {texts[zeros[0]]!r}"
        if max(map(len, texts)) <= 2 or None in column.numbers:
            record.doubts.append(
                f"{column.quote(zeros[0])}, so the column is kept as text. List it in the option "
                "numbers or the option text."
            )
        return True
    if not all(map(_WHOLE.fullmatch, texts)):
        return False
    limit = EXACT_INTEGERS if column.codes.min(initial=0) < 0 else 2**63 - 1
    long = next((place for place, text in enumerate(texts) if _exceeds(text, limit)), None)
    if long is not None:
        record.converted[column.name] = "kept as text, because a number would lose digits"
        record.doubts.append(
            f"{column.quote(long)}, which would lose digits as a number, so the column is kept "
            "as text. List it in the option numbers or the option text."
        )
    return long is not None


def _exceeds(whole: str, limit: int) -> bool:
    return len(whole) > 20 or abs(int(whole)) > limit


def _as_numbers(column: Column, marks: set[str], record: Record) -> "pd.Series[Any]":
    if None in column.numbers:
        raise _stray(column, column.numbers.index(None), "a number")
    numbers = [number for number in column.numbers if number]
    _check_units(column, numbers)
    mark = column.options.decimal or _decimal_mark(column, numbers, marks, record)
    readings = [number.point if mark == "." else number.comma for number in numbers]
    if None in readings:
        raise InputError(
            f"{column.quote(readings.index(None))}, which is not a number with the decimal mark "
            f"{mark!r}. Correct it, set the option decimal, or list the column in the option text."
        )
    plain = [reading for reading in readings if reading]
    whole = all(_WHOLE.fullmatch(text) and not _exceeds(text, 2**63 - 1) for text in plain)
    values = np.array(list(map(int if whole else float, plain)))
    for place in np.flatnonzero(np.isinf(values)):
        if "inf" not in plain[place].lower():
            raise _stray(column, int(place), "a number that floating point can hold")
    changed = [p for p, text in enumerate(plain) if text.lower() != column.texts[p].lower()]
    if changed:
        example = f"{column.texts[changed[0]]!r} as {values[changed[0]]}"
        record.converted[column.name] = f"numbers, such as {example}"
    return column.spread(values)


def _check_units(column: Column, numbers: Sequence[Number]) -> None:
    first = next((place for place, number in enumerate(numbers) if number.unit), None)
    if first is None:
        return
    unit = numbers[first].unit
    for place, number in enumerate(numbers):
        # A bare amount among dollars is dollars, but a bare 5 among percents may be 5 or 0.05.
        bare = not number.unit and (unit != "%" or float(number.point or number.comma or 0) == 0)
        if number.unit != unit and not bare:
            raise InputError(
                f"{column.quote(place)}, but {column.quote(first)}. Use one unit, or list the "
                "column in the option text."
            )


def _decimal_mark(
    column: Column, numbers: Sequence[Number], marks: set[str], record: Record
) -> str:
    """Decide on the column's own evidence, then on the file's, then on its delimiter."""
    proofs = [mark for number in numbers if (mark := number.mark)]
    if proofs:
        return max(".,", key=proofs.count)
    place = next((p for p, number in enumerate(numbers) if number.point != number.comma), None)
    if place is None:
        return "."
    delimiter = record.form.get("delimiter")
    if len(marks) == 1 and (delimiter != "," or marks == {"."}):
        return next(iter(marks))
    number = numbers[place]
    doubt = f"{column.quote(place)}, which can be {number.point} or {number.comma}."
    advice = 'Set the option decimal to "." or ",".'
    has_point = "." in column.texts[place]
    if "," in marks or not (delimiter == "," or (has_point and delimiter != ";")):
        raise InputError(f"{doubt} {advice}")
    if not (number.unit == "$" or (has_point and delimiter == ",")):
        record.doubts.append(f"{doubt} It is read as {number.point}. {advice}")
    return "."
