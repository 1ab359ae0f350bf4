"""Results as HTML for a notebook, and as text, CSV and LaTeX.

Labels and notes quote the user's data, so each form escapes them: they stay text.
"""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from html import escape

import pandas as pd

from lifefolio.core.text import one_line
from lifefolio.data.table_writer import spreadsheet_text

_MOST_ROWS = 60  # in a notebook
_HEADINGS = ["Estimate", "Std. error", "95% lower", "95% upper"]
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After a line break, a bare bracket or star would be read as the break's argument.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)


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


def as_text(title: str, facts: Mapping[str, str], table: pd.DataFrame, notes: Sequence[str]) -> str:
    """Lay out a summary for a terminal."""
    labels = table.index.nlevels
    rows = [[""] * labels + _HEADINGS]
    rows += [names + [_number(value) for value in values] for names, values in _rows(table)]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = [one_line(title), *(one_line(f"{name}: {value}") for name, value in facts.items()), ""]
    for row in rows:
        cells = [
            cell.ljust(width) if column < labels else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append("  ".join(cells))
    if notes:
        lines.append("")
        lines += [textwrap.fill(f"Note: {one_line(note)}", 100) for note in notes]
    return "\n".join(lines)


def as_csv(table: pd.DataFrame) -> str:
    """Return CSV in which no label would run as a spreadsheet's formula."""
    names = [spreadsheet_text(name) for name in table.index.names]
    guarded = table.rename(index=spreadsheet_text, columns=spreadsheet_text)
    return guarded.rename_axis(names).to_csv(lineterminator="\n")


def as_latex(facts: Mapping[str, str], table: pd.DataFrame) -> str:
    """Return a tabular, with the facts at its foot."""
    labels = table.index.nlevels
    head = [""] * labels + [_latex_text(heading) for heading in _HEADINGS]
    body = [
        [_latex_text(name) for name in names] + [_latex_number(value) for value in values]
        for names, values in _rows(table)
    ]
    foot = [
        [rf"\multicolumn{{{labels}}}{{l}}{{{_latex_text(name)}}}", _latex_text(value)]
        for name, value in facts.items()
    ]
    lines = [rf"\begin{{tabular}}{{{'l' * labels}{'r' * len(_HEADINGS)}}}", r"\hline"]
    for part in ([head], body, foot):
        lines += [*(" & ".join(row) + r" \\" for row in part), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _rows(table: pd.DataFrame) -> list[tuple[list[str], list[float]]]:
    labels = table.index.to_frame().to_numpy().tolist()
    return [
        ([one_line(str(name)) for name in names], values)
        for names, values in zip(labels, table.to_numpy().tolist(), strict=True)
    ]


def _latex_text(text: str) -> str:
    return one_line(text).translate(_LATEX)


def _number(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.5g}"


def _latex_number(value: float) -> str:
    if not math.isfinite(value):
        return _number(value)
    digits, _, power = _number(value).partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"
