"""Headers of more than one row: names that need two rows, and rows below that are no data.

Rows are counted as in `layout`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from statistics import median

from lifefolio.data.cells import Cell, cell_text, is_filled, is_value, is_word, parse_number
from lifefolio.data.options import ReadOptions

Row = Sequence[Cell]

_YEAR = re.compile(r"(19|20)[0-9]{2}(\.0)?")
_COLUMN_NUMBER = re.compile(r"[-(\[]? ?([0-9]{1,3})(?:\.0?)? ?[)\]]?")
_COLUMN_LETTER = re.compile(r"[(\[]?[A-Za-z][)\]]?")


def joined_names(rows: Sequence[Row], *, spread: bool = True) -> list[Cell]:
    """Join a header's rows. With `spread`, a merged cell also heads the blanks to its right."""
    names: list[Cell] = []
    left: list[str] = []
    for cells in zip_longest(*rows, fillvalue=""):
        parts = [cell_text(cell) for cell in cells]
        if spread and left and any(parts):
            start = next(at for at, part in enumerate(parts) if part)
            parts[:start] = left[:start]
        names.append(" ".join(dict.fromkeys(filter(None, parts))))
        left = parts
    return names


def repeated_names(names: Row) -> set[str]:
    """Return the names that several columns have."""
    return {name for name, count in Counter(map(cell_text, names)).items() if name and count > 1}


def completed_from_above(grid: Sequence[Row], header: int) -> tuple[list[Cell], int]:
    """Tell repeated names, or bare years, apart by the rows above. Also return the top row used."""
    names = list(grid[header])
    texts = [cell_text(name) for name in names]
    repeated = repeated_names(names)
    only_years = all(_YEAR.fullmatch(text) for text in texts if text)
    for top in range(header - 1, max(header - 6, -1), -1):
        if not (repeated or only_years) or not any(map(is_word, grid[top])):
            break
        for spread in (True,) if any(map(is_value, names)) else (False, True):
            joined = joined_names(grid[top : header + 1], spread=spread)
            found: list[Cell] = [
                whole if text in repeated or not is_word(text) else text
                for text, whole in zip(texts, joined, strict=False)
            ]
            if not repeated_names(found) and (repeated or sum(map(is_filled, grid[top])) > 1):
                return found, top
    return names, header


def continues_names(names: Row, rows: Sequence[Row]) -> bool:
    """Return whether the first row labels the columns that share a merged or repeated name."""
    repeated = repeated_names(names)
    shared, is_named = [], False
    for name, cell, *under in zip_longest(names, *rows, fillvalue=""):
        is_shared = (is_named and not is_filled(name)) or cell_text(name) in repeated
        if is_shared and (is_filled(cell) or any(map(is_filled, under))):
            shared.append((cell, under))
        is_named = is_named or is_filled(name)
    if not shared or len(rows) < 2 or repeated_names(joined_names([names, rows[0]])):
        return False
    if all(_is_label(cell, under) for cell, under in shared):
        return all(map(_may_be_label, rows[0]))
    # Labels such as 1, 2, 1, 2 or dates, beside a name that is merged over both rows
    labels = [cell for cell in rows[0] if is_filled(cell)]
    return _lacks_stub(rows) and len(labels) >= 2 * len(set(labels)) >= 4


def _may_be_label(cell: Cell) -> bool:
    return parse_number(text := cell_text(cell)) is None or bool(_YEAR.fullmatch(text))


def _is_label(cell: Cell, under: Row) -> bool:
    """Return whether a cell is a word, a date or a year, over numbers that are not."""
    numbers = [text for text in map(cell_text, under) if parse_number(text)]
    if not numbers or any(map(is_word, under)) or not (is_word(cell) or is_value(cell)):
        return False
    return _may_be_label(cell) and 2 * sum(map(_may_be_label, numbers)) < len(numbers)


def _lacks_stub(rows: Sequence[Row]) -> bool:
    """Return whether the first row alone is empty in the table's first column."""
    columns = zip_longest(*rows, fillvalue="")
    cell, *under = next(column for column in columns if any(map(is_filled, column)))
    return not is_filled(cell) and all(map(is_filled, under))


def subheading(rows: Sequence[Row], options: ReadOptions) -> str | None:
    """Say what the first row is taken for, if it is no data."""
    if len(rows) < 3:
        return None
    markers = {cell_text(marker).lower() for marker in options.missing}
    if all(cell_text(cell).lower() in markers for cell in rows[0] if is_filled(cell)):
        return None
    labels = [
        cell
        for cell, *under in zip(*rows, strict=False)
        if cell_text(cell).lower() not in markers
        and is_word(cell)
        and any(map(is_value, under))
        and not any(map(is_word, under))
    ]
    if len(labels) > 1 and not any(map(is_value, rows[0])):
        return "units or descriptions"
    if _numbers_columns(rows):
        return "the columns' numbers"
    return "a second row of names" if _lacks_stub(rows) and gives_years(rows) else None


def gives_years(rows: Sequence[Row]) -> bool:
    """Return whether the first row's values are all years, over columns that hold none."""
    columns = [column for column in zip(*rows, strict=False) if is_value(column[0])]
    if len(rows) < 4 or len(columns) < (1 if _lacks_stub(rows) else 2):
        return False
    return all(
        _YEAR.fullmatch(cell_text(cell)) and _is_label(cell, under) and _is_far(cell, under)
        for cell, *under in columns
    )


def _is_far(year: Cell, under: Row) -> bool:
    return not 0.5 < _typical(under) / float(cell_text(year)) < 2


def _numbers(cells: Row) -> list[float]:
    found = (parse_number(cell_text(cell)) for cell in cells)
    return [float(number.point or number.comma or 0) for number in found if number]


def _typical(cells: Row) -> float:
    return median([abs(number) for number in _numbers(cells) if number] or [0])


def _counted(row: Row) -> dict[int, int]:
    """Return each cell's number by its place, if the row counts 1, 2, 3 after any letters."""
    texts = {at: cell_text(cell) for at, cell in enumerate(row) if is_filled(cell)}
    found = {at: _COLUMN_NUMBER.fullmatch(text) for at, text in texts.items()}
    counted = {at: int(match[1]) for at, match in found.items() if match}
    first = min(counted, default=0)
    stubs = all(at < first or _COLUMN_LETTER.fullmatch(texts[at]) for at in texts if not found[at])
    numbers = list(counted.values())
    in_order = numbers and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    return counted if stubs and in_order else {}


def _numbers_columns(rows: Sequence[Row]) -> bool:
    counted = _counted(rows[0])
    if len(counted) < 2 or min(counted.values()) > 2 or len(_counted(rows[1])) == len(counted):
        return False
    if all(cell_text(rows[0][at])[-1] in ")]" for at in counted):
        return True
    # Bare numbers could be a record, unless they are unlike those below.
    unlike = 0
    for at, number in counted.items():
        under = [row[at] for row in rows[1:] if at < len(row) and is_filled(row[at])]
        numbers = _numbers(under)
        is_text = any(map(is_word, under)) or (any(map(is_value, under)) and not numbers)
        is_negated = cell_text(rows[0][at])[0] == "-" and min(numbers, default=0) >= 0
        is_share = 0 < _typical(under) < 1 < number
        is_small = (at > min(counted) or _lacks_stub(rows)) and _typical(under) > 5 * max(number, 1)
        unlike += is_text or is_negated or is_share or is_small
    return (
        len(counted) > 2 - _lacks_stub(rows)
        and len(rows) > 3
        and unlike >= max(2 if len(counted) < 4 else 1, len(counted) // 3)
    )
