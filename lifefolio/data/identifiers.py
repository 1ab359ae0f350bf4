"""Identifiers that look like numbers: which would merge as numbers, and which were already rounded.

Where the digits alone cannot tell an identifier from an amount, the column's name decides.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

EXACT_INTEGERS = 2**53
"""Above this, neighbouring whole numbers share a float."""
SHOWN_IN_FULL = 1e11
"""From here on, a spreadsheet writes a whole number to CSV as 1.23457E+11."""
SPREADSHEET_INTEGERS = 1e15
"""A spreadsheet keeps 15 digits."""

_NAME = re.compile(
    r"(.*_)?(ids?|idn[or]|ident|identifier|uuid|key|code|cusip|permno|gvkey|ssn|iban)[0-9]*"
    r"|id_.*|(hh|household|person|respondent|family|serial|case|account)(_?(no|nr|num|number))?"
    r"|(.*(hh|hhold|household|person|pers|ind|fam|family|case|user|firm|resp|merge)|[chpu]|new)id"
    r"|hhidpn|pidp"
)
_WHOLE = re.compile(r"[-+]?[0-9]+(?:[.,]0*)?")
_DOTTED = re.compile(r"([0-9]+)\.([0-9]+)")
_LETTER_E = re.compile(r"[0-9]+[eE][0-9]+")
_SHORTENED = re.compile(r"[1-9](?:[.,][0-9]{1,13})?[eE]\+([0-9]{2})")


def is_identifier_name(name: str) -> bool:
    """Return whether a name is such as `id`, `hhid`, `Household No.` or `personID`."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=I[Dd]\b)", "_", name).lower())
    return bool(_NAME.fullmatch("_".join(words)))


def first_altered(name: str, texts: Sequence[str], has_gaps: bool) -> int | None:
    """Return the index of a distinct cell that would lose digits as a number, if there is one."""
    if all(map(_WHOLE.fullmatch, texts)):
        if max(map(len, texts), default=0) < 16:
            return None
        digits = [text.replace(",", ".").partition(".")[0] for text in texts]
        if digits != list(texts):  # as in 12345678901234567.0
            return next((i for i, text in enumerate(digits) if Decimal(text) != float(text)), None)
        limit = EXACT_INTEGERS if has_gaps else 2**63 - 1
        return next(
            (i for i, text in enumerate(texts) if not -limit <= Decimal(text) <= limit), None
        )
    if is_identifier_name(name):
        return _first_respelt(texts)
    return _first_tenth_member(texts)


def _first_respelt(texts: Sequence[str]) -> int | None:
    """Find 100.10 beside 100.2, a code such as 12E3, or more digits than a float holds."""
    dotted = [_DOTTED.fullmatch(text) for text in texts]
    lengths = {len(parts[2]) for parts in dotted if parts}
    seen: dict[float, str] = {}
    for index, (text, parts) in enumerate(zip(texts, dotted, strict=True)):
        if _LETTER_E.fullmatch(text) or (text.isdecimal() and float(text) > EXACT_INTEGERS):
            return index
        if parts and parts[2].strip("0"):
            is_padded = len(lengths) > 1 and text.endswith("0")
            if is_padded or seen.setdefault(float(text), text) != text:
                return index
    return None


def _first_tenth_member(texts: Sequence[str]) -> int | None:
    """Find 100.10 where members are counted 100.1, 100.2, ... and no cell is like 100.05."""
    tenths = [index for index, text in enumerate(texts) if text.endswith(".10")]
    if not tenths or any(".0" in text for text in texts):
        return None
    known = set(texts)
    for index in tenths:
        if all(f"{texts[index][:-2]}{member}" in known for member in range(1, 10)):
            return index
    return None


def has_tenth_member(content: bytes) -> bool:
    """Return whether text has both a number that ends in .10 and one that ends in .1."""
    return all(re.search(end, content) for end in (rb"\.10(?![0-9])", rb"\.1(?![0-9])"))


def are_long_and_whole(values: NDArray[np.float64]) -> bool:
    """Return whether floats could be identifiers that were, or would be, rounded."""
    long = (np.abs(values) >= EXACT_INTEGERS).any() or not (np.abs(values) < SHOWN_IN_FULL).any()
    return bool(long and not (np.abs(values - np.rint(values)) > 0).any())


def first_rounded(name: str, cells: Sequence[Any], rows: int, as_text: bool) -> int | None:
    """Return the index of a distinct cell that looks like an identifier that a spreadsheet cut."""
    named = as_text or is_identifier_name(name)
    if not named and not (cells and 2 * len(cells) <= rows and _is_cut(cells[0])):
        return None
    cut = [index for index, cell in enumerate(cells) if _is_cut(cell)]
    return cut[0] if cut and (named or len(cut) == len(cells)) else None


def _is_cut(cell: str | float) -> bool:
    if not isinstance(cell, str):
        return abs(cell) >= SPREADSHEET_INTEGERS
    found = _SHORTENED.fullmatch(cell.strip())
    return found is not None and 11 <= int(found[1]) < 30


def stored_too_coarsely(values: NDArray[np.floating[Any]]) -> bool:
    """Return whether whole numbers are stored as floats that cannot tell them from the next."""
    known = values[np.isfinite(values)]
    exact = 2.0 ** (np.finfo(values.dtype).nmant + 1)
    return bool((np.abs(known) > exact).any() and (known == np.rint(known)).all())
