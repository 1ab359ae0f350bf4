"""Showing a user's text, whose control characters must drive neither a terminal nor a drawing."""

_DIRECTIONS = (*range(0x202A, 0x202F), *range(0x2066, 0x206A))  # these reorder the rest of a line
_NOT_UNICODE = (*range(0xD800, 0xE000), 0xFFFE, 0xFFFF)  # as in a file's name in another encoding
_SPELT = {
    code: ascii(chr(code))[1:-1]
    for code in (*range(10), *range(11, 32), *range(127, 160), *_DIRECTIONS, *_NOT_UNICODE)
}


def visible(text: str) -> str:
    """Spell out each control character but the line break, as in \\x1b."""
    return text.translate(_SPELT)


def one_line(text: str) -> str:
    """Return `text` as it can stand in a cell or a label."""
    return visible(text).replace("\n", " ")
