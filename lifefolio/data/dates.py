"""The usual spellings of quarters, months, days and times."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.data.options import ReadOptions

DateParts = dict[str, str]
"""The parts of a date as written. `first` and `second` are a day and a month in unknown order."""

_MONTH_NAMES = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_MONTHS = {
    word: number
    for number, name in enumerate(_MONTH_NAMES, 1)
    for word in (name, name[:3], name[:4])
}
_YEAR = r"(?P<year>[12][0-9]{3})"
_ANY_YEAR = r"'?(?P<year>[12][0-9]{3}|[0-9]{2})"
_MONTH = r"(?P<month>0?[1-9]|1[0-2])"
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_QUARTER = r"(?P<quarter>[1-4])"
_SEPARATOR = r"[-/ .:_,]{0,2}"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_TIME = (
    r"(?:(?:t|,? )(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<seconds>[0-9]{2})(?:[.,](?P<fraction>[0-9]{1,9}))?)? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|[-+][0-9]{2}(?::?[0-9]{2})?)?)?"
)
_DATE_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/.](?P<month>[0-9]{{1,2}})[-/.]{_DAY}{_TIME}",
        rf"{_YEAR}{_SEPARATOR}(?:q|qtr|quarter) ?0?{_QUARTER}",
        rf"{_YEAR}[-/ ]{_QUARTER}q",
        rf"(?:q|qtr|quarter) ?{_QUARTER}{_SEPARATOR}{_YEAR}",
        rf"q{_QUARTER}[-/ ]'(?P<year>[0-9]{{2}})",
        rf"{_QUARTER}(?:st|nd|rd|th)? ?(?:q|qtr|quarter){_SEPARATOR}{_ANY_YEAR}",
        rf"{_YEAR}(?:[-/]|[- ]?m){_MONTH}",
        rf"{_MONTH}[-/]{_YEAR}",
        rf"{_YEAR}{_SEPARATOR}{_MONTH_NAME}",
        rf"{_MONTH_NAME}{_SEPARATOR}{_ANY_YEAR}",
        rf"{_DAY}\. ?{_MONTH}\. ?{_YEAR}{_TIME}",
        rf"(?P<day>[0-9]{{2}})\.(?P<month>[0-9]{{2}})\.(?P<year>[0-9]{{2}}){_TIME}",
        rf"(?P<first>[0-9]{{1,2}})[-/](?P<second>[0-9]{{1,2}})[-/]{_ANY_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_DAY}{_SEPARATOR}{_MONTH_NAME}{_SEPARATOR}{_ANY_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_MONTH_NAME}{_SEPARATOR}{_DAY}[-/ ,]{{1,2}}{_ANY_YEAR}{_TIME}",
        rf"{_YEAR}{_SEPARATOR}{_MONTH_NAME}{_SEPARATOR}{_DAY}{_TIME}",
    )
]
_YEAR_SPAN = re.compile(r"[12][0-9]([0-9]{2})[-/]([0-9]{2})")
_DATE_NAME = re.compile(r"(^|[\W_])(date|datum|fecha|dob|birthdate)($|[\W_])|^(day|month)$")
_TWO_DIGITS = re.compile("[0-9]{2}")


def date_parts(cell: str) -> DateParts | None:
    """Return the parts of a cell that has the shape of a date."""
    if len(cell) < 50 and _TWO_DIGITS.search(cell):
        cell = " ".join(cell.lower().split())
        for pattern in _DATE_PATTERNS:
            if match := pattern.fullmatch(cell):
                return {part: text for part, text in match.groupdict().items() if text}
    return None


def are_year_spans(cells: Sequence[str]) -> bool:
    """Tell fiscal years, such as 2010-11 and 2011-12, from months."""
    spans = map(_YEAR_SPAN.fullmatch, cells)
    return len(cells) > 1 and all(s and (int(s[1]) + 1) % 100 == int(s[2]) for s in spans)


def to_dates(
    dates: Sequence[DateParts], options: ReadOptions, quote: Callable[[int], str]
) -> "pd.Index[Any]":
    """Return quarters, months or times. `quote` names the row and text of a cell in a message."""
    kinds = [_kind(date) for date in dates]
    for index, kind in enumerate(kinds):
        if kind != kinds[0]:
            raise InputError(
                f"{quote(index)}, a {kind}, but {quote(0)}, a {kinds[0]}. Use one kind, or list "
                "the column in the option text."
            )
    day_first = _day_first(dates, options, quote)
    datetimes = []
    for index, date in enumerate(dates):
        if len(date["year"]) == 2 and options.first_year is None:
            raise InputError(
                f"{quote(index)}, whose year has no century. Set the option first_year to the "
                "earliest year that it can be, or list the column in the option text."
            )
        try:
            datetimes.append(_to_datetime(date, day_first, options.first_year or 0))
        except ValueError:
            order = f" with day_first = {str(day_first).lower()}" if "first" in date else ""
            raise InputError(
                f"{quote(index)}, which is not in the calendar{order}. Correct it, or list the "
                "column in the option text."
            ) from None
    times = pd.DatetimeIndex(datetimes).as_unit("us")
    return times.to_period(kinds[0][0].upper()) if kinds[0] in ("quarter", "month") else times


def from_day_numbers(name: str, values: "pd.Series[Any]") -> "pd.Series[Any]":
    """Read numbers as days: 20140115, or a spreadsheet's count, which is right from March 1900."""
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        return values
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    if numbers.max() > 1e7:
        days = pd.to_datetime(numbers.map("{:.0f}".format), format="%Y%m%d", errors="coerce")
    else:
        seconds = (numbers.where(numbers.between(61, 100_000)) * 86_400).round()
        days = pd.to_datetime(seconds, unit="s", origin=pd.Timestamp("1899-12-30"))
    if (failed := days.isna() & values.notna()).any():
        raise InputError(
            f"column {name!r} has {values[failed].iloc[0]} in row {failed.argmax() + 1} of the "
            "table, which is not a day. Correct it, or take the column out of the option dates."
        )
    return days.dt.as_unit("us")


def may_be_day_numbers(name: str, values: "pd.Series[Any]") -> bool:
    """Return whether a column is named as a date, and counts days from 1954 to 2064."""
    if values.dtype.kind not in "if" or not _DATE_NAME.search(name.lower()):
        return False
    return bool(values.min() >= 20_000 and values.max() <= 60_000)


def _kind(date: DateParts) -> str:
    if "day" in date or "first" in date:
        return "time with a zone" if "zone" in date else "date"
    return "quarter" if "quarter" in date else "month"


def _day_first(
    dates: Sequence[DateParts], options: ReadOptions, quote: Callable[[int], str]
) -> bool:
    if options.day_first is not None:
        return options.day_first
    pairs = {
        index: (int(date["first"]), int(date["second"]))
        for index, date in enumerate(dates)
        if "first" in date
    }
    for first, second in pairs.values():
        if max(first, second) > 12:
            return first > 12
    for index, (first, second) in pairs.items():
        if first != second:
            raise InputError(
                f"{quote(index)}, and no date shows whether the day or the month comes first. "
                "Set the option day_first to true or false."
            )
    return True


def _to_datetime(date: DateParts, day_first: bool, first_year: int) -> datetime:
    year = int(date["year"])
    if year < 100:
        year = first_year + (year - first_year) % 100
    if "quarter" in date:
        return datetime(year, 3 * int(date["quarter"]), 1)
    if "first" in date:
        day, month = date["first"], date["second"]
        if not day_first:
            day, month = month, day
    else:
        day, month = date.get("day", "1"), date["month"]
    hour, minute, seconds = (int(date.get(part, 0)) for part in ("hour", "minute", "seconds"))
    if "half" in date:
        hour = hour % 12 + 12 * (date["half"] == "pm")
    micro = int(date.get("fraction", "").ljust(6, "0")[:6])
    local = datetime(year, _MONTHS.get(month) or int(month), int(day), hour, minute, seconds, micro)
    if "zone" not in date:
        return local
    offset = date["zone"] if date["zone"][0] in "+-" else "Z"
    return datetime.fromisoformat(local.isoformat() + offset).astimezone(UTC)
