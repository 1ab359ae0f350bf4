"""Text files: their encoding, their delimiter, and their cells.

`split_rows` can read any file. `read_clean` is the fast path, through pandas' parser, and gives up
wherever that parser could lose or change something.
"""

import csv
import io
import re
import warnings
from collections import Counter
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import decoded
from lifefolio.data.cells import MISSING, cell_text, is_filled, is_value, is_word, parse_number
from lifefolio.data.code_pages import odd_word
from lifefolio.data.dates import date_parts
from lifefolio.data.headers import continues_names, gives_years, subheading
from lifefolio.data.identifiers import are_long_and_whole, has_tenth_member, is_identifier_name
from lifefolio.data.layout import SAMPLE, find_header, is_note
from lifefolio.data.options import ReadLog, ReadOptions

HEAD = 1 << 18
"""How many characters are enough to tell a file's form."""

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)  # Excel's own first line
_QUOTED = re.compile(r'"(?:\\"|[^"])*"')


def to_text(content: bytes, options: ReadOptions, log: ReadLog) -> str:
    """Decode a file, and warn where the guess of Windows-1252 looks wrong."""
    found = decoded(content, options.encoding)
    if found is None and (offset := content.find(b"\0")) >= 0 and content.count(0) < 10:
        line = content.count(b"\n", 0, offset) + 1
        raise InputError(f"line {line} has a zero byte, which no text has. Delete it.")
    if found is None and content.count(0) == 0 and not options.encoding:
        _refuse_broken_utf8(content)
    if found is None:
        raise InputError(
            f"this is not {options.encoding} text. Correct the option encoding."
            if options.encoding
            else "this is neither a known kind of table nor UTF-8, UTF-16 or Windows-1252 text. "
            "Save it as CSV, xlsx, Stata or Parquet, or set the option encoding."
        )
    text, log.form["encoding"] = found
    guessed = found[1] == "cp1252" and not options.encoding
    if guessed:
        _refuse_broken_utf8(content)
    if guessed and (odd := odd_word(io.StringIO(text))):
        line = text.count("\n", 0, text.find(odd)) + 1
        log.warnings.append(
            f"the file is not UTF-8, and as Windows-1252 line {line} has {odd!r:.60}. If that "
            "is wrong, set the option encoding."
        )
    return text.rstrip("\x1a")  # DOS ends a file with Ctrl-Z.


def _refuse_broken_utf8(content: bytes) -> None:
    """Refuse UTF-8 with a few foreign bytes, because any one encoding would garble it."""
    text = content.decode(errors="replace")
    broken = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 2 * broken:
        line = text.count("\n", 0, text.find("\ufffd")) + 1
        raise InputError(
            f"the file is UTF-8, but line {line} has a byte that is not. Retype that line, or set "
            "the option encoding."
        )


def refuse_markup(head: str) -> None:
    """Refuse text that is no table, such as the page that a failed download leaves."""
    if re.match(r'\s*(<(!doctype|html|\?xml|table)|[\[{]\s*[{"]|%PDF)', head, re.IGNORECASE):
        raise InputError("this is a web page, XML, JSON or PDF. Save its table as CSV or xlsx.")


def find_delimiter(head: str, log: ReadLog) -> str:
    """Return the delimiter that splits most rows and leaves the fewest others inside cells."""
    if declared := _DECLARED.match(head):
        return declared[1]
    if _is_spaced(head, log):
        return " "
    scores = {}
    for delimiter in _DELIMITERS:
        rows = sample_rows(head, delimiter)
        rows = [row for row in rows if any(row)]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # Many lines of title can stand over a short table, but the table ends the sample.
        if 2 * widths.total() > len(rows) or max(widths.values(), default=0) > 2:
            others = set(_DELIMITERS) - {delimiter}
            cells = [cell for row in rows for cell in row]
            unsplit = sum(bool(others & set(cell)) and not is_value(cell) for cell in cells)
            scores[delimiter] = (unsplit / len(cells), -max(widths.values()))
    best = min(scores, key=scores.__getitem__, default=",")
    lines = head.split("\n", SAMPLE)[:SAMPLE]
    one_column = "," not in lines[0] and all(is_value(line) for line in lines[1:] if line)
    return ";" if best == "," and scores and one_column else best


def _is_spaced(head: str, log: ReadLog) -> bool:
    """Return whether spaces part the columns. Warn where they may, or may be inside one column."""
    lines = [line for line in head.split("\n", SAMPLE)[:SAMPLE] if line.strip()]
    bare = [_QUOTED.sub('"', line) for line in lines]
    delimited = [bool(re.search(r"[;\t|]|,(?![0-9])|(?<![0-9]),", line)) for line in bare]
    if 2 * sum(delimited) >= len(lines):
        return False
    rows = [line.split() for line in bare]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    records = [
        at
        for at, row in enumerate(rows)
        if len(row) == width and at and (any(map(is_value, row)) or set(row) == {'"'})
    ]
    if width < 2 or not records or any(delimited[at] for at in (records[0] - 1, *records)):
        return False
    names = rows[records[0] - 1]
    if len(names) not in (width, width - 1) or 2 * len(records) < len(rows) - records[0]:
        return False
    if set(names) == {'"'}:
        return True
    numeric = sum(
        all(cell.lower() in MISSING or is_value(cell) for cell in column)
        for column in zip(*(rows[at] for at in records), strict=True)
    )
    whole = [lines[at] for at in records]
    if not numeric or len(names) < 2 or all(date_parts(line.strip()) for line in whole):
        return False
    if not all(map(is_value, whole)) and (numeric > 1 or len(names) == width > 2):
        return True
    if len(names) == width == len(rows[-1]):
        log.warnings.append(
            f"{whole[0].strip()!r:.60} is read as one cell. If spaces part the columns, set the "
            'option delimiter to " ", and if not, to ";".'
        )
    return False


def name_row_names(rows: list[list[str]], head: str, delimiter: str, log: ReadLog) -> None:
    """Mend in place a header that lacks the first column, as R's write.table leaves it."""
    records = [row for row in rows[1:] if row]
    if not records or any(len(row) != len(rows[0]) + 1 for row in records):
        return
    names = [row[0] for row in records]
    if len(set(names)) < len(names) or not any(row[-1].strip() for row in records):
        return
    is_quoted = all(line.startswith('"') for line in head.split("\n", 2)[:2])
    is_counted = names == [str(number) for number in range(1, len(names) + 1)]
    only_words = all(map(is_word, filter(None, rows[1])))
    is_header = only_words or (names[-1].isdigit() and is_word(names[0]))
    if is_header and not is_counted:  # The short first row is a title.
        return
    # Otherwise each row may hold a number with an unquoted comma.
    if delimiter == "," and not (is_quoted and all(map(str.isdigit, names))):
        return
    if not is_quoted:
        log.warnings.append(
            "the header has one cell fewer than every row, so the first column is taken for R's "
            "row names. If that is wrong, add the missing name to the file."
        )
    if is_counted:
        log.skipped.append("the first column: R's row numbers")
        for row in records:
            del row[0]
    else:
        rows[0].insert(0, "")


def sample_rows(head: str, delimiter: str) -> list[list[str]]:
    """Return the first rows, forgiving any quote."""
    reader = csv.reader(io.StringIO(head[: HEAD // 2]), delimiter=delimiter, skipinitialspace=True)
    return list(islice(reader, SAMPLE))


def split_rows(text: str, delimiter: str) -> list[list[str]]:
    """Return every row. A quote that is never closed would swallow rows, so it is an error."""
    if declared := _DECLARED.match(text):
        text = text[declared.end() - 1 :]
    if delimiter == " ":  # Aligned columns are padded at both ends.
        text = "\n".join(line.strip(" ") for line in text.split("\n"))
    try:
        return _split(text, delimiter)
    except InputError:
        if delimiter == " ":  # R writes a quote inside a cell after a backslash.
            return _split(text.replace('\\"', '""'), delimiter)
        return _split(re.sub(f'" +(?={re.escape(delimiter)}|\n|$)', '"', text), delimiter)


def _split(text: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    lines = io.StringIO(text)
    try:
        rows.extend(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(
            f"row {len(rows) + 1} has a quote that is not closed at the end of its cell. Close it, "
            'and write a quote inside a cell as "".'
        ) from None
    return rows


# The fast path

_COMMON_MISSING = ["", ".", "NA", "N/A", "NaN", "nan"]
_BLOCK = 1 << 18  # bytes; small enough that the scan stays in the cache


def read_clean(
    content: bytes, sample: list[list[str]], delimiter: str, text: set[int]
) -> "list[pd.Series[Any]] | None":
    """Return the columns below a header in row 1, as numbers or as cells; or None if in doubt.

    `content` is UTF-8 with plain line ends. Columns at the indices in `text` come as cells.
    """
    names = sample[0]
    filled = [index for index, row in enumerate(sample) if any(map(is_filled, row))]
    if len(filled) < len(sample) or not all(map(is_word, names)) or find_header(sample, filled):
        return None
    if any(len(row) != len(names) for row in sample[:-1]):
        return None
    records = sample[1:-1]
    if (
        subheading(records, ReadOptions())
        or gives_years(records)
        or continues_names(names, records)
    ):
        return None
    numeric = _numeric_columns(sample, delimiter) - text
    lines, delimiters, leading_zero = _scan(content, delimiter)
    table = _parse_with_pandas(content, delimiter, len(names), numeric)
    if table is None:
        return None
    misread = {i for i in numeric if _may_be_misread(names[i], table[i], leading_zero)}
    dotted = {i for i in numeric - misread if _has_two_decimals(table[i].to_numpy()[:SAMPLE])}
    if dotted and has_tenth_member(content):
        misread |= dotted
    if misread:
        numeric -= misread
        table = _parse_with_pandas(content, delimiter, len(names), numeric)
    if table is None or len(table) != lines - 1:
        return None
    text_columns = [table[index] for index in range(len(names)) if index not in numeric]
    in_quotes = "".join(names).count(delimiter)
    if b'"' in content:
        in_quotes += sum("".join(column.dropna()).count(delimiter) for column in text_columns)
    # pandas pads a short row in silence.
    if delimiters - in_quotes != lines * (len(names) - 1) or _has_empty_row(table, numeric):
        return None
    last = ["" if pd.isna(cell) else str(cell) for cell in table.iloc[-1]]
    if (table[0] == names[0]).any() or is_note(last, names, sample[1]):
        return None
    return [table[index] for index in range(len(names))]


def bare_decimals(cells: Any, decimal: str | None) -> "tuple[pd.Series[Any], str] | None":
    """Return a column of bare decimals and the mark that it proves; or None if it is not one."""
    numbers = [parse_number(cell) for cell in cells[:SAMPLE] if isinstance(cell, str)]
    marks = {mark for number in numbers if number and (mark := number.mark)}
    if len(marks) != 1 or decimal not in (None, *marks):
        return None
    mark = marks.pop()
    missing = pd.Series(cells, dtype=object).isin(_COMMON_MISSING).to_numpy()
    values = np.full(len(cells), np.nan)
    try:
        joined = ";".join(cells[~missing]).encode()
        if joined.translate(None, b"0123456789eE+-;" + mark.encode()):
            return None
        if joined.count(b";") >= len(cells) - missing.sum():  # A cell holds a semicolon.
            return None
        values[~missing] = list(map(float, joined.replace(b",", b".").split(b";")))
    except (TypeError, ValueError):
        return None
    if np.isinf(values).any() or are_long_and_whole(values):
        return None
    may_count_members = b".0" not in joined and has_tenth_member(joined)
    return None if may_count_members else (pd.Series(values), mark)


def _numeric_columns(sample: list[list[str]], delimiter: str) -> set[int]:
    numeric, marks = set(), set()
    for index, cells in enumerate(zip(*sample[1:-1], strict=True)):
        numbers = {cell: parse_number(cell) for cell in cells if cell not in _COMMON_MISSING}
        if all(number and number.point == cell for cell, number in numbers.items()):
            numeric.add(index)
            marks |= {number.mark for number in numbers.values() if number}
    if delimiter != "," and "." not in marks:  # 1.234 may then be above a thousand.
        return set()
    return numeric


@cache
def _precision() -> dict[str, Any]:
    """Ask for the slower exact parser only from a pandas whose usual one misses the last digit."""
    probe = np.random.default_rng(0).lognormal(0, 20, 200)
    lines = io.StringIO("\n".join(map(repr, probe.tolist())))
    exact = np.array_equal(pd.read_csv(lines, header=None)[0], probe)
    return {} if exact else {"float_precision": "round_trip"}


def _parse_with_pandas(
    content: bytes, delimiter: str, width: int, numeric: set[int]
) -> pd.DataFrame | None:
    missing: Any = {index: _COMMON_MISSING if index in numeric else [""] for index in range(width)}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # see `_may_be_misread`
            table: pd.DataFrame = pd.read_csv(
                io.BytesIO(content),
                sep=delimiter,
                header=0,
                names=list(range(width)),
                dtype={index: object for index in range(width) if index not in numeric},
                keep_default_na=False,
                na_values=missing,
                skipinitialspace=True,
                **_precision(),
            )
    except (ValueError, OverflowError):
        return None
    return table


def _scan(content: bytes, delimiter: str) -> tuple[int, int, bool]:
    """Count lines and delimiters, and say whether any cell starts like 07."""
    data = np.frombuffer(content, np.uint8)
    lines, delimiters, leading_zero = int(not content.endswith(b"\n")), 0, False
    for start in range(0, len(data), _BLOCK):
        block = data[start : start + _BLOCK + 2]
        ends, splits = block == ord("\n"), block == ord(delimiter)
        lines += int(np.count_nonzero(ends[:_BLOCK]))
        delimiters += int(np.count_nonzero(splits[:_BLOCK]))
        opens = ends | splits | (block <= ord('"'))  # also after a space, a tab or a quote
        zeros = opens[:-2] & (block[1:-1] == ord("0")) & (block[2:] - np.uint8(ord("0")) < 10)
        leading_zero = leading_zero or bool(zeros.any())
    return lines, delimiters, leading_zero


def _may_be_misread(name: str, column: "pd.Series[Any]", leading_zero: bool) -> bool:
    """Return whether pandas may have lost something: a word, a leading zero or a digit."""
    if column.dtype not in (np.int64, np.float64):
        return True
    values = column.to_numpy()
    if values.dtype == np.int64:
        return leading_zero
    if np.isinf(values).any() or is_identifier_name(name):
        return True
    if (np.abs(values[:SAMPLE] - np.rint(values[:SAMPLE])) > 0).any():
        return False
    is_whole = not (np.abs(values - np.rint(values)) > 0).any()
    return is_whole and (leading_zero or are_long_and_whole(values))


def _has_two_decimals(values: Any) -> bool:
    """Return whether numbers could be a household's number, a point and a member's, as in 100.1."""
    hundredths = 100 * (values[np.isfinite(values)] % 1)
    return bool(
        len(hundredths)
        and ((hundredths > 9.9) & (abs(hundredths - hundredths.round()) < 1e-3)).all()
    )


def _has_empty_row(table: pd.DataFrame, numeric: set[int]) -> bool:
    if numeric:
        no_number = np.logical_and.reduce([table[index].isna() for index in numeric])
        rows = table[no_number].drop(columns=list(numeric)).drop_duplicates()
    else:
        rows = table.drop_duplicates()
    for row in rows.to_numpy():
        if not any(isinstance(cell, str) and cell_text(cell) for cell in row):
            return True
    return False
