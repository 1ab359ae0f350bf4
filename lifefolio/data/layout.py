"""Finding the table in a grid of cells: its header, its last row, and what lies around it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifefolio.core.errors import InputError
from lifefolio.data.cells import Cell, cell_text, is_filled, is_value, is_word
from lifefolio.data.options import ReadOptions
from lifefolio.data.record import Record, name_rows

Row = Sequence[Cell]

SAMPLE = 200
"""How many rows at either end are searched for the header and for notes."""

_NOTE = re.compile(r"(notes?|sources?|quelle|fuente)\s*[:.]|[#*†©]+\s|\(\d+ rows?", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|average", re.IGNORECASE)
_YEAR = re.compile(r"[12][0-9]{3}")


class Body(NamedTuple):
    """A table's names as written, its columns of cells, and each row's number in the file."""

    names: list[str]
    columns: list[NDArray[np.object_]]
    rows: list[int]


def find_table(grid: Sequence[Row], options: ReadOptions, record: Record) -> Body:
    """Cut the table out of `grid`, and record all that is left behind."""
    filled = [place for place, row in enumerate(grid) if any(map(is_filled, row))]
    if not filled:
        raise InputError("the file is empty.")
    if options.header is None:
        header = find_header(grid, filled[:SAMPLE])
        _check_header(grid[header], header + 1, record)
    else:
        header = options.header - 1
        if header >= 0 and header not in filled:
            raise InputError(f"the option header is {options.header}, but that row is empty.")
    for place in (place for place in filled if place < header):
        could_be_data = options.header is None and _could_be_data(grid[place])
        _skip(grid, place, "above the header", "header" * could_be_data, record)
    below = [place for place in filled if place > header]
    names = list(grid[header]) if header >= 0 else [""] * max(len(grid[p]) for p in below)
    below = _without_notes(grid, below, names, options, record)
    repeats = [place + 1 for place in below if grid[place] == names]
    if repeats and len(names) > 1:
        record.skipped.append(f"{name_rows(repeats)}: the header again")
        below = [place for place in below if grid[place] != names]
    empty = sorted(set(range(header + 1, below[-1] if below else 0)).difference(filled))
    if options.keep_empty_rows:
        below = sorted({*below, *empty, *_empty_at_end(grid, below, header, options)})
    elif len(names) == 1:  # Where one column has a gap, writers put "" to tell it from no row.
        empty_cells = [p for p in (*empty, *_empty_at_end(grid, below, header, options)) if grid[p]]
        below = sorted({*below, *empty_cells})
        _skip_empty([place for place in empty if not grid[place]], True, record)
    else:
        _skip_empty(empty + _empty_at_end(grid, below, header, options), False, record)
    if header >= 0 and _gives_units([grid[place] for place in below[:SAMPLE]], options):
        _skip(grid, below.pop(0), "taken for units or descriptions", "missing", record)
    return _cut(grid, below, names, record)


def find_header(grid: Sequence[Row], filled: Sequence[int]) -> int:
    """Return the first row that spans most of the table, unless a better one follows at once."""
    counts = [len(_filled(grid[place])) for place in filled]
    width = sorted(counts)[len(counts) * 3 // 4]
    at = next(at for at, count in enumerate(counts) if 2 * count > width)
    if at and counts[at - 1] == width - 1 and not all(map(is_word, _filled(grid[filled[at]]))):
        above = grid[filled[at - 1]]
        if len(above) == len(grid[filled[at]]) and not is_filled(above[0]):
            return filled[at - 1]  # An index without a name, and one column.
    for later in range(at + 1, min(at + 20, len(filled))):
        row, rival = grid[filled[at]], grid[filled[later]]
        if not all(map(is_word, _filled(rival))):
            if 2 * counts[later] > width and counts[at] >= width - 1 and is_word(_filled(row)[-1]):
                break
            continue
        over_values = any(any(map(is_value, grid[p])) for p in filled[later + 1 : later + 2])
        apart = filled[later] > filled[later - 1] + 1 or later > at + 1
        remark = _NOTE.match(cell_text(_filled(row)[0])) or len(row) < len(rival)
        if over_values and rival != row and counts[later] >= max(counts[at], width):
            if counts[later] > counts[at] or apart or remark or width == 1:
                return filled[later]
            break
    return filled[at]


def _gives_units(rows: Sequence[Row], options: ReadOptions) -> bool:
    """Return whether the first row has no value, and words over several columns of values."""
    if len(rows) < 3 or any(map(is_value, rows[0])):
        return False
    markers = {cell_text(marker).lower() for marker in options.missing}
    over_values = [
        cell
        for cell, *under in zip(*rows, strict=False)
        if is_word(cell) and any(map(is_value, under)) and not any(map(is_word, under))
    ]
    return sum(cell_text(cell).lower() not in markers for cell in over_values) > 1


def _filled(row: Row) -> list[Cell]:
    return [cell for cell in row if is_filled(cell)]


def _could_be_data(row: Row) -> bool:
    cells = _filled(row)
    remark = _NOTE.match(cell_text(cells[0])) or cell_text(cells[0]).endswith(":")
    return not remark and (len(cells) > 1 or is_value(cells[0]))


def _check_header(row: Row, number: int, record: Record) -> None:
    cells = _filled(row)
    values = [cell_text(cell) for cell in cells if is_value(cell)]
    advice = "Set the option header to the row of the names, or to 0 if there is none."
    if values and not any(map(is_word, cells)):
        raise InputError(f"row {number} has values such as {values[0]!r}, and no names. {advice}")
    if odd := [value for value in values if not _YEAR.match(value)]:
        record.doubts.append(f"row {number} is read as names, but has {odd[0]!r}. {advice}")


def _skip(grid: Sequence[Row], place: int, where: str, option: str, record: Record) -> None:
    """Record a skipped row. With an `option` that would keep it, also warn."""
    text = " | ".join(map(cell_text, _filled(grid[place])))
    record.skipped.append(f"row {place + 1}, {where}: {text:.200}")
    if option:
        record.doubts.append(
            f"row {place + 1}, {where}, is skipped: {text!r:.80}. If it belongs to the table, set "
            f"the option {option}."
        )


def _skip_empty(places: Sequence[int], could_be_data: bool, record: Record) -> None:
    if places:
        rows = name_rows([place + 1 for place in places])
        record.skipped.append(f"{rows}: empty")
        if could_be_data:
            record.doubts.append(
                f"skipped as empty: {rows}. In a single column, these may be missing values: "
                "if so, set the option keep_empty_rows."
            )


def _empty_at_end(
    grid: Sequence[Row], below: Sequence[int], header: int, options: ReadOptions
) -> list[int]:
    """Return the rows of empty cells that follow the table, if nothing else does."""
    rest = range(
        (below[-1] if below else header) + 1, min(len(grid), options.last_row or len(grid))
    )
    return [] if any(_filled(grid[place]) for place in rest) else [p for p in rest if grid[p]]


def _without_notes(
    grid: Sequence[Row], below: list[int], names: Row, options: ReadOptions, record: Record
) -> list[int]:
    if options.last_row is not None:
        if cut := [place + 1 for place in below if place >= options.last_row]:
            record.skipped.append(f"{name_rows(cut)}: below last_row")
        return below[: len(below) - len(cut)]
    end = len(below)
    while end > max(1, len(below) - SAMPLE) and is_note(
        grid[below[end - 1]], names, grid[below[0]]
    ):
        end -= 1
    # A row such as "Smith,," is a record with gaps, where records begin with a word.
    while end < len(below) and not _stands_out(grid, below, end, names):
        end += 1
    for at in range(end, len(below)):
        cells = _filled(grid[below[at]])
        text = cell_text(cells[0])
        apart = below[end] > below[end - 1] + 1
        prose = not any(map(is_value, cells)) and (apart or len(text.split()) > 2)
        sure = _NOTE.match(text) or prose
        _skip(grid, below[at], "below the table", "" if sure else "last_row", record)
    return below[:end]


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


def _stands_out(grid: Sequence[Row], below: Sequence[int], at: int, names: Row) -> bool:
    row = grid[below[at]]
    cell = _filled(row)[0]
    text, place = cell_text(cell), list(row).index(cell)
    if _NOTE.match(text) or _TOTAL.fullmatch(text) or len(row) < len(names):
        return True
    above = [grid[other][place : place + 1] for other in below[max(0, at - SAMPLE) : at]]
    words = [len(cell_text(found[0]).split()) for found in above if found and is_word(found[0])]
    apart = below[at] > below[at - 1] + 1
    return apart or not words or len(text.split()) > max(words) + 2


def _cut(grid: Sequence[Row], places: Sequence[int], names: Row, record: Record) -> Body:
    width = len(names)
    named = max((at for at, name in enumerate(names, 1) if is_filled(name)), default=width)
    cells = np.full((len(places), width), "", dtype=object)
    short = []
    for at, place in enumerate(places):
        row = grid[place]
        if len(row) > width and any(map(is_filled, row[width:])):
            raise InputError(
                f"row {place + 1} has {len(row)} cells, but the header has {width}. Put quotes "
                "around a cell that holds the delimiter, or set the option delimiter, header or "
                "last_row."
            )
        if len(row) < named and any(map(is_filled, row)):
            short.append(place + 1)
        cells[at, : len(row)] = row[:width]
    if short:
        record.doubts.append(
            f"fewer cells than the header's {named} are in {name_rows(short)}. The last ones are "
            "read as missing: check that the file is whole and that no cell is out of place."
        )
    used = [at for at in range(width) if is_filled(names[at]) or any(map(is_filled, cells[:, at]))]
    written = [cell_text(names[at]) for at in used]
    return Body(written, [cells[:, at] for at in used], [place + 1 for place in places])
