"""What one cell is: empty, a missing value, a truth value, a number, a date or a word."""

import re
from string import ascii_lowercase
from typing import NamedTuple

from lifefolio.data.dates import date_parts
from lifefolio.data.table_writer import unguarded_text

Cell = str | float
"""A workbook's numbers stay floats, because no decimal mark can be misread in them."""

# A dash is left out because accounting formats write zero that way.
MISSING = frozenset(
    {"", ".", "..", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null"}
    | {"#null!", "\\n"}
    | {f".{letter}" for letter in ascii_lowercase}  # Stata's extended missing values
)

_PADDING = re.compile(r"^[\s\u200b-\u200f\u2060\ufeff]+|[\s\u200b-\u200f\u2060\ufeff]+$")


def trim(cell: str) -> str:
    """Return `cell` without the spaces around it, visible or not."""
    return cell.strip() if cell.isascii() else _PADDING.sub("", cell)


def cell_text(cell: Cell) -> str:
    """Return a cell trimmed, and without what keeps a spreadsheet from converting or running it."""
    if not isinstance(cell, str):
        if type(cell) is int:
            return str(cell)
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
    return parse_number(text) is not None or date_parts(text) is not None


def is_word(cell: Cell) -> bool:
    """Return whether a cell is text that could be a name, a title or a note."""
    return cell_text(cell).lower() not in MISSING and not is_value(cell)


# Numbers as people type them: either decimal mark, thousands, currencies and percent

_CURRENCY = (
    r"(?:US|CA|AU|NZ|HK|[ACR])?\$|[¢-¥\u20a0-\u20c0]"
    r"|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|INR|BRL|MXN|kr\.?|zł|Kč"
)
_FORMATTED_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<open>\(?)(?P<inner>[-+]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?:[eE](?P<power>[-+]?[0-9]{1,3}))?"
    rf"(?P<trailing>-?) ?(?P<after>%|{_CURRENCY})?(?P<close>\)?)"
)
_ASCII_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '") | {
    code: code - 0xFEE0
    for code in range(0xFF01, 0xFF5F)  # full-width forms
}
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)


def _digits_pattern(mark: str, separators: str) -> re.Pattern[str]:
    thousands = rf"[1-9][0-9]{{0,2}}([{separators}])[0-9]{{3}}(?:\1[0-9]{{3}})*"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    return re.compile(rf"(?:[0-9]*|{thousands}{lakhs})(?:[{mark}][0-9]*)?")


_WITH_POINT = _digits_pattern(".", ",' ")
_WITH_COMMA = _digits_pattern(",", ".' ")
_FOR_POINT = str.maketrans("", "", ",' ")
_FOR_COMMA = str.maketrans(",", ".", ".' ")


class Number(NamedTuple):
    """A cell's value as Python would spell it, under each decimal mark that can read it."""

    point: str | None
    comma: str | None
    unit: str = ""

    @property
    def mark(self) -> str | None:
        """The decimal mark that this cell proves, if any."""
        return "." if self.comma is None else "," if self.point is None else None


def parse_number(cell: str) -> Number | None:
    """Return the readings of a trimmed cell, or None if it is no number."""
    if not cell.isascii():
        cell = cell.translate(_ASCII_SIGNS)
    elif cell.isdigit():
        return Number(cell, cell)
    bracketed = cell.startswith("(") and cell.endswith(")")
    match = _FORMATTED_NUMBER.fullmatch(cell[1:-1].strip() if bracketed else cell)
    if match is None:
        return Number(cell, cell) if _INFINITY.fullmatch(cell) else None
    sign, before, opened, inner, digits, power, trailing, after, closed = match.groups("")
    signs = sign + inner + trailing + "-" * (bracketed + len(opened))
    if len(signs) > 1 or len(opened) != len(closed) or (before and after):
        return None
    if after == "%":  # Moving the exponent rounds once; dividing by 100 would round twice.
        power = str(int(power or 0) - 2)
    exponent = f"e{power}" if power else ""
    point = comma = None
    if _WITH_POINT.fullmatch(digits):
        point = signs + digits.translate(_FOR_POINT) + exponent
    if _WITH_COMMA.fullmatch(digits):
        comma = signs + digits.translate(_FOR_COMMA) + exponent
    if point and comma and match["power"]:  # 1.234e5 has no thousands separator.
        if "." in digits:
            comma = None
        elif "," in digits:
            point = None
    return Number(point, comma, before or after) if point or comma else None
