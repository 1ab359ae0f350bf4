"""Showing a user's text in a terminal, a label or a notebook, so that it stays text."""

from collections.abc import Iterable, Sequence
from html import escape

_DIRECTIONS = (*range(0x202A, 0x202F), *range(0x2066, 0x206A))  # these reorder the rest of a line
_NOT_UNICODE = (*range(0xD800, 0xE000), 0xFFFE, 0xFFFF)  # as in a file's name in another encoding
_ESCAPES = {
    code: ascii(chr(code))[1:-1]
    for code in (*range(10), *range(11, 32), *range(127, 160), *_DIRECTIONS, *_NOT_UNICODE)
}


def visible(text: str) -> str:
    """Spell out each control character but the line break, as in \\x1b."""
    return text.translate(_ESCAPES)


def one_line(text: str) -> str:
    """Return `text` as it can stand in a cell or a label."""
    return visible(text).replace("\n", " ")


def html_table(
    rows: Iterable[Sequence[str]], header: Sequence[str] = (), caption: str = "", labels: int = 1
) -> str:
    """Return a table whose first `labels` columns hold words, and the rest numbers."""
    title = f'<caption style="caption-side:top;text-align:left">{_html(caption)}</caption>'
    head = f"<thead>{_html_row('th', header, labels)}</thead>"
    body = "".join(_html_row("td", row, labels) for row in rows)
    return f"<table>{title * bool(caption)}{head * bool(header)}<tbody>{body}</tbody></table>"


def _html_row(tag: str, cells: Sequence[str], labels: int) -> str:
    joined = "".join(
        f'<{tag} style="text-align:{"left" if column < labels else "right"}">{_html(cell)}</{tag}>'
        for column, cell in enumerate(cells)
    )
    return f"<tr>{joined}</tr>"


def _html(text: str) -> str:
    """Escape text. A dollar stands alone in a span, or a notebook would start a formula at it."""
    return escape(text).replace("$", "<span>$</span>")
