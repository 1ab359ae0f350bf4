"""The normal form of a column's name, and finding a column by any spelling of it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from lifefolio.core.errors import InputError, suggest

_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_PADDING = re.compile(r"^[\s\u200b-\u200f\u2060\ufeff]+|[\s\u200b-\u200f\u2060\ufeff]+$")


def trim(cell: str) -> str:
    """Return `cell` without the spaces around it, visible or not."""
    return cell.strip() if cell.isascii() else _PADDING.sub("", cell)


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
    plain = [trim(name) or f"column_{place}" for place, name in enumerate(written, 1)]
    for name, count in Counter(plain).items():
        if count > 1:
            first, second, *_ = (place for place, other in enumerate(plain, 1) if other == name)
            raise InputError(
                f"columns {first} and {second} are both named {name!r}. Rename one, or give the "
                "row of the names with the option header."
            )
    forms = Counter(map(normal_name, plain))
    return [name if keep or forms[normal_name(name)] > 1 else normal_name(name) for name in plain]
