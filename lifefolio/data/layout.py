"""Finding the table in a grid of cells: its header, its last row, and what lies around it.

Rows are named by their index in the grid, from 0, and in messages from 1. `filled` lists those
that hold anything, and `body` those below the header that are still taken for data.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifefolio.core.errors import InputError
from lifefolio.data.cells import Cell, cell_text, is_filled, is_value, is_word
from lifefolio.data.headers import (
    Row,
    completed_from_above,
    continues_names,
    gives_years,
    joined_names,
    repeated_names,
    subheading,
)
from lifefolio.data.options import ReadLog, ReadOptions, name_rows

SAMPLE = 200
"""How many rows at either end are searched for the header and for notes."""

_NOTE = re.compile(r"(notes?|sources?|quelle|fuente)\s*[:.]|[#*†©]+\s|\(\d+ rows?", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|average", re.IGNORECASE)
_YEAR = re.compile(r"[12][0-9]{3}")


class RawTable(NamedTuple):
    """A table's names as written, its columns of cells, and each row's number in the file."""

    names: list[str]
    columns: list[NDArray[np.object_]]
    rows: list[int]


def find_table(grid: Sequence[Row], options: ReadOptions, log: ReadLog) -> RawTable:
    """Cut the table out of `grid`, and record all that is left behind."""
    filled = [index for index, row in enumerate(grid) if any(map(is_filled, row))]
    if not filled:
        raise InputError("the file is empty.")
    if options.header is None:
        header = find_header(grid, filled[:SAMPLE])
    else:
        header = options.header - 1
        if header >= 0 and header not in filled:
            raise InputError(f"the option header is {options.header}, but that row is empty.")
    names, top, bottom = _names(grid, filled, header, options, log)
    for index in (index for index in filled if index < top):
        could_be_data = options.header is None and _could_be_data(grid[index])
        _skip(grid, index, "above the header", "header" if could_be_data else "", log)
    body = [index for index in filled if index > bottom]
    start = _first_record(grid, body, header, options, log)
    headings = [grid[index] for index in (*range(max(top, 0), bottom + 1), *body[:start])]
    header, body = body[start - 1] if start else bottom, body[start:]
    body = _without_notes(grid, body, names, options, log)
    if options.first_row:  # The rows above it may be records, and so may their copies.
        headings = headings[: bottom + 1 - max(top, 0)]
    repeats = _repeated_headings(grid, body, headings)
    if repeats and len(names) > 1:
        log.skipped.append(f"{name_rows(sorted(index + 1 for index in repeats))}: the header again")
        body = [index for index in body if index not in repeats]
    empty = sorted(set(range(header + 1, body[-1] if body else 0)).difference(filled))
    trailing = _empty_at_end(grid, body, header, options)
    if options.keep_empty_rows:
        body = sorted({*body, *empty, *trailing})
    elif len(names) == 1:  # Where one column has a gap, writers put "" to tell it from no row.
        body = sorted({*body, *(index for index in empty + trailing if grid[index])})
        _skip_empty([index for index in empty if not grid[index]], log, could_be_data=True)
    else:
        _skip_empty(empty + trailing, log, could_be_data=False)
    return _extract_columns(grid, body, names, log)


def _names(
    grid: Sequence[Row], filled: list[int], header: int, options: ReadOptions, log: ReadLog
) -> tuple[list[Cell], int, int]:
    """Return the names, with the first and the last row that they come from."""
    if header < 0:
        return [""] * max(len(grid[index]) for index in filled), header, header
    names, top, bottom = list(grid[header]), header, header
    below = [grid[index] for index in filled[:SAMPLE] if index > header]
    if options.header_rows:
        bottom = header + options.header_rows - 1
        names = joined_names(grid[top : bottom + 1])
    elif not options.first_row and header + 1 in filled[:SAMPLE] and continues_names(names, below):
        bottom = header + 1
        names = joined_names(grid[top : bottom + 1])
        log.warnings.append(
            f"rows {top + 1} and {bottom + 1} are joined into names, such as {names[-1]!r:.60}. "
            f"Set the option header to {top + 1}, and header_rows to 2, or to 1 if row "
            f"{bottom + 1} is data."
        )
    else:
        names, top = completed_from_above(grid, header)
    if top < bottom:
        log.skipped.append(f"rows {top + 1} to {bottom + 1}: joined into the names")
    if options.header is None:
        _check_header(names, header + 1, log)
    elif repeated := repeated_names(names):
        texts = enumerate(map(cell_text, names), 1)
        names = [f"{text}_{place}" if text in repeated else text for place, text in texts]
        log.warnings.append(
            f"several columns are named {min(repeated)!r:.60}, so each name ends in its column's "
            "number. If the names take more than one row, set the option header_rows."
        )
    return names, top, bottom


def _first_record(
    grid: Sequence[Row], body: list[int], header: int, options: ReadOptions, log: ReadLog
) -> int:
    """Return how many rows at the top of the body are no data."""
    if options.first_row:
        if above := [index + 1 for index in body if index + 1 < options.first_row]:
            log.skipped.append(f"{name_rows(above)}: above first_row")
        return len(above)
    if header < 0:
        return 0
    rows = [grid[index] for index in body[:SAMPLE] if index < (options.last_row or len(grid))]
    rows = [row for row in rows if row != grid[header]]
    while len(rows) > 1 and is_note(rows[-1], grid[header], rows[0]):
        rows.pop()
    start = 0
    while start < 4 and rows and rows[0] is grid[body[start]]:
        if not (kind := subheading(rows, options)):
            break
        _skip(grid, body[start], f"taken for {kind}", "first_row", log)
        rows, start = [row for row in rows if row != rows[0]], start + 1
    if rows and gives_years(rows):
        log.warnings.append(
            f"row {body[start] + 1} is read as data, but its numbers all look like years. Set the "
            "option first_row to the row where the data start."
        )
    return start


def _repeated_headings(grid: Sequence[Row], body: list[int], headings: list[Row]) -> set[int]:
    """Return the rows where the header starts again, as at the top of each printed page."""
    repeats: set[int] = set()
    for index in body:
        row = grid[index]
        if row in headings and (row == headings[0] or index - 1 in repeats or _only_words(row)):
            repeats.add(index)
    return repeats


def find_header(grid: Sequence[Row], filled: Sequence[int]) -> int:
    """Return the first row that spans most of the table, unless a better one follows at once."""
    rows = [grid[index] for index in filled]
    counts = [len(_filled(row)) for row in rows]
    width = sorted(counts)[len(counts) * 3 // 4]
    first = next(at for at, count in enumerate(counts) if 2 * count > width)
    row = rows[first]
    if first and counts[first - 1] == width - 1 and not _only_words(row):
        above = rows[first - 1]
        if len(above) == len(row) and not is_filled(above[0]):
            return filled[first - 1]  # An index without a name, and one column.
    could_be_names = counts[first] >= width - 1 and is_word(_filled(row)[-1])
    for later in range(first + 1, min(first + 20, len(rows))):
        candidate = rows[later]
        if not _only_words(candidate):
            if could_be_names and 2 * counts[later] > width:
                break  # The data have begun.
            continue
        over_values = later + 1 < len(rows) and any(map(is_value, rows[later + 1]))
        if over_values and candidate != row and counts[later] >= max(counts[first], width):
            apart = filled[later] > filled[later - 1] + 1 or later > first + 1
            is_title = _NOTE.match(cell_text(_filled(row)[0])) or len(row) < len(candidate)
            if counts[later] > counts[first] or apart or is_title or width == 1:
                return filled[later]
            break
    return filled[first]


def _only_words(row: Row) -> bool:
    return all(map(is_word, _filled(row)))


def _filled(row: Row) -> list[Cell]:
    return [cell for cell in row if is_filled(cell)]


def _could_be_data(row: Row) -> bool:
    cells = _filled(row)
    is_note_line = _NOTE.match(cell_text(cells[0])) or cell_text(cells[0]).endswith(":")
    return not is_note_line and (len(cells) > 1 or is_value(cells[0]))


def _check_header(row: Row, number: int, log: ReadLog) -> None:
    cells = _filled(row)
    values = [cell_text(cell) for cell in cells if is_value(cell)]
    advice = "Set the option header to the row of the names, or to 0 if there is none."
    if values and not any(map(is_word, cells)):
        raise InputError(f"row {number} has values such as {values[0]!r}, and no names. {advice}")
    if odd := [value for value in values if not _YEAR.match(value)]:
        log.warnings.append(f"row {number} is read as names, but has {odd[0]!r}. {advice}")


def _skip(grid: Sequence[Row], index: int, where: str, option: str, log: ReadLog) -> None:
    """Record a skipped row. With an `option` that would keep it, also warn."""
    text = " | ".join(map(cell_text, _filled(grid[index])))
    log.skipped.append(f"row {index + 1}, {where}: {text:.200}")
    if option:
        log.warnings.append(
            f"row {index + 1}, {where}, is skipped: {text!r:.80}. If it belongs to the table, set "
            f"the option {option}."
        )


def _skip_empty(indices: Sequence[int], log: ReadLog, *, could_be_data: bool) -> None:
    if indices:
        rows = name_rows([index + 1 for index in indices])
        log.skipped.append(f"{rows}: empty")
        if could_be_data:
            log.warnings.append(
                f"skipped as empty: {rows}. In a single column, these may be missing values: "
                "if so, set the option keep_empty_rows."
            )


def _empty_at_end(
    grid: Sequence[Row], body: Sequence[int], header: int, options: ReadOptions
) -> list[int]:
    """Return the rows of empty cells that follow the table, if nothing else does."""
    last = body[-1] if body else header
    rest = range(last + 1, min(len(grid), options.last_row or len(grid)))
    return [] if any(_filled(grid[index]) for index in rest) else [i for i in rest if grid[i]]


def _without_notes(
    grid: Sequence[Row], body: list[int], names: Row, options: ReadOptions, log: ReadLog
) -> list[int]:
    """Return the rows of the body, less the notes and totals at its foot."""
    if options.last_row is not None:
        if cut := [index + 1 for index in body if index >= options.last_row]:
            log.skipped.append(f"{name_rows(cut)}: below last_row")
        return body[: len(body) - len(cut)]
    end = len(body)
    earliest = max(1, len(body) - SAMPLE)
    while end > earliest and is_note(grid[body[end - 1]], names, grid[body[0]]):
        end -= 1
    # A row such as "Smith,," is a record with gaps, where records begin with a word.
    while end < len(body) and not _stands_out(grid, body, end, names):
        end += 1
    for at in range(end, len(body)):
        cells = _filled(grid[body[at]])
        text = cell_text(cells[0])
        apart = body[end] > body[end - 1] + 1
        prose = not any(map(is_value, cells)) and (apart or len(text.split()) > 2)
        sure = _NOTE.match(text) or prose
        _skip(grid, body[at], "below the table", "" if sure else "last_row", log)
    return body[:end]


def is_note(row: Row, names: Row, first_record: Row) -> bool:
    """Return whether a row at the foot of a table looks like a note or a total."""
    cells = _filled(row)
    text = cell_text(cells[0])
    if _NOTE.match(text) or _TOTAL.fullmatch(text):
        return not _NOTE.match(cell_text(_filled(first_record)[0]))
    width = len(_filled(names))
    if width == 1:
        return is_word(text) and len(text.split()) > 2 and is_value(_filled(first_record)[0])
    starts_row = not any(map(is_filled, names[: list(row).index(cells[0])]))
    sparse = len(cells) == 1 or (len(cells) < width and not any(map(is_value, cells)))
    return starts_row and is_word(text) and sparse


def _stands_out(grid: Sequence[Row], body: Sequence[int], at: int, names: Row) -> bool:
    """Return whether a row that could be a note is unlike the records above it."""
    row = grid[body[at]]
    cell = _filled(row)[0]
    text, column = cell_text(cell), list(row).index(cell)
    if _NOTE.match(text) or _TOTAL.fullmatch(text) or len(row) < len(names):
        return True
    above = [grid[other][column : column + 1] for other in body[max(0, at - SAMPLE) : at]]
    words = [len(cell_text(found[0]).split()) for found in above if found and is_word(found[0])]
    apart = body[at] > body[at - 1] + 1
    return apart or not words or len(text.split()) > max(words) + 2


def _extract_columns(
    grid: Sequence[Row], indices: Sequence[int], names: Row, log: ReadLog
) -> RawTable:
    """Turn the rows into columns, less those with neither a name nor a cell."""
    width = len(names)
    named = max((at for at, name in enumerate(names, 1) if is_filled(name)), default=width)
    cells = np.full((len(indices), width), "", dtype=object)
    short = []
    for at, index in enumerate(indices):
        row = grid[index]
        if len(row) > width and any(map(is_filled, row[width:])):
            raise InputError(
                f"row {index + 1} has {len(row)} cells, but the header has {width}. Put quotes "
                "around a cell that holds the delimiter, or set the option delimiter, header or "
                "last_row."
            )
        if len(row) < named and any(map(is_filled, row)):
            short.append(index + 1)
        cells[at, : len(row)] = row[:width]
    if short:
        log.warnings.append(
            f"fewer cells than the header's {named} are in {name_rows(short)}. The last ones are "
            "read as missing: check that the file is whole and that no cell is out of place."
        )
    used = [at for at in range(width) if is_filled(names[at]) or any(map(is_filled, cells[:, at]))]
    written = [cell_text(names[at]) for at in used]
    return RawTable(written, [cells[:, at] for at in used], [index + 1 for index in indices])
