"""Tables for a notebook's display. All text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape


def html_table(
    rows: Iterable[Sequence[str]], header: Sequence[str] = (), caption: str = "", labels: int = 1
) -> str:
    """Return a table whose first `labels` columns hold words, and the rest numbers."""
    title = f'<caption style="caption-side:top;text-align:left">{_text(caption)}</caption>'
    head = f"<thead>{_row('th', header, labels)}</thead>"
    body = "".join(_row("td", row, labels) for row in rows)
    return f"<table>{title * bool(caption)}{head * bool(header)}<tbody>{body}</tbody></table>"


def _row(tag: str, cells: Sequence[str], labels: int) -> str:
    joined = "".join(
        f'<{tag} style="text-align:{"left" if place < labels else "right"}">{_text(cell)}</{tag}>'
        for place, cell in enumerate(cells)
    )
    return f"<tr>{joined}</tr>"


def _text(text: str) -> str:
    """Escape text. A dollar stands alone in a span, or a notebook would start a formula at it."""
    return escape(text).replace("$", "<span>$</span>")
