"""Results in a notebook. All text is escaped, since labels and notes quote the user's data."""

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

_MOST_ROWS = 60


def as_html(
    title: str,
    facts: Mapping[str, str] | None = None,
    table: pd.DataFrame | None = None,
    notes: Iterable[str] = (),
) -> str:
    """Lay out a title, labelled facts, a table and notes. A long table shows its two ends."""
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    if facts:
        lines = (f"{escape(name)}: {escape(value)}" for name, value in facts.items())
        parts.append(f"<p>{'<br>'.join(lines)}</p>")
    if table is not None:
        numbers = "{:.5g}".format
        parts.append(table.to_html(float_format=numbers, na_rep="n/a", max_rows=_MOST_ROWS))
        if len(table) > _MOST_ROWS:
            parts.append(f"<p>{_MOST_ROWS} of {len(table):,} rows are shown.</p>")
    parts += [f"<p><small>{escape(note)}</small></p>" for note in notes]
    # The classes keep a notebook from reading the text between two dollar signs as TeX.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
