"""What one cell is: empty, a missing value, a truth value, a number, a date or a word."""

from string import ascii_lowercase

from lifefolio.data.dates import spell_date
from lifefolio.data.names import trim
from lifefolio.data.numbers import parse_number
from lifefolio.data.table_writer import unguarded_text

Cell = str | float
"""A workbook's numbers stay floats, because no decimal mark can be misread in them."""

# A dash is left out because accounting formats write zero that way.
MISSING = frozenset(
    {"", ".", "..", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null"}
    | {"#null!", "\\n"}
    | {f".{letter}" for letter in ascii_lowercase}  # Stata's extended missing values
)
MISSING_AMONG_NUMBERS = frozenset({"none"})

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
TRUTH = {word: word == pair[0] for pair in _TRUTH_PAIRS for word in pair}
TRUTH_LETTERS = ({"y": True, "n": False}, {"t": True, "f": False})


def cell_text(cell: Cell) -> str:
    """Return a cell trimmed, and without what keeps a spreadsheet from converting or running it."""
    if not isinstance(cell, str):
        return str(int(cell)) if cell % 1 == 0 and abs(cell) < 1e16 else repr(float(cell))
    cell = trim(cell)
    if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:
        return cell[2:-1]
    return unguarded_text(cell)


def is_filled(cell: Cell) -> bool:
    """Return whether a cell holds anything visible."""
    return not isinstance(cell, str) or bool(trim(cell))


def is_value(cell: Cell) -> bool:
    """Return whether a cell is a number or a date."""
    text = cell_text(cell)
    return parse_number(text) is not None or spell_date(text) is not None


def is_word(cell: Cell) -> bool:
    """Return whether a cell is text that could be a name, a title or a note."""
    return cell_text(cell).lower() not in MISSING and not is_value(cell)
