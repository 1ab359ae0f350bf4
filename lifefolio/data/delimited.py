"""Text files: their encoding, their delimiter, and their rows of cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import decoded
from lifefolio.data.cells import is_value
from lifefolio.data.layout import SAMPLE
from lifefolio.data.options import ReadOptions
from lifefolio.data.record import Record

HEAD = 1 << 18
"""How many characters are enough to tell a file's form."""

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)  # Excel's own first line
# Western text has accents here and there. Other scripts, and UTF-8, come out as runs or as signs.
_NOT_WESTERN = re.compile("[À-ÿ]{4}|[ÂÃ][\u00a1-¿]|[a-z][¡-©«-±³¶-¹»-¿ˆ˜‡†‰ƒŸ][a-z]")


def to_text(content: bytes, options: ReadOptions, record: Record) -> str:
    """Decode a file, and warn where the guess of Windows-1252 looks wrong."""
    found = decoded(content, options.encoding)
    if found is None and (place := content.find(b"\0")) >= 0 and content.count(0) < 10:
        line = content.count(b"\n", 0, place) + 1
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
    text, record.form["encoding"] = found
    guessed = found[1] == "cp1252" and not options.encoding
    if guessed:
        _refuse_broken_utf8(content)
    if guessed and (odd := _NOT_WESTERN.search(text)):
        line = text.count("\n", 0, odd.end()) + 1
        record.doubts.append(
            f"the file is not UTF-8, and as Windows-1252 line {line} has {odd[0]!r}. If that is "
            "wrong, set the option encoding."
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


def find_delimiter(head: str) -> str:
    """Return the delimiter that splits most rows and leaves the fewest others inside cells."""
    if declared := _DECLARED.match(head):
        return declared[1]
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


def sample_rows(head: str, delimiter: str) -> list[list[str]]:
    """Return the first rows, forgiving any quote."""
    reader = csv.reader(io.StringIO(head[: HEAD // 2]), delimiter=delimiter, skipinitialspace=True)
    return list(islice(reader, SAMPLE))


def split_rows(text: str, delimiter: str) -> list[list[str]]:
    """Return every row. A quote that is never closed would swallow rows, so it is an error."""
    if declared := _DECLARED.match(text):
        text = text[declared.end() - 1 :]
    try:
        return _split(text, delimiter)
    except InputError:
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
