"""A table of estimates as text, CSV and LaTeX. In each, the user's labels stay text."""

import math
import textwrap
from collections.abc import Mapping, Sequence

import pandas as pd

from lifefolio.core.table_writer import spreadsheet_text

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


def as_text(title: str, facts: Mapping[str, str], table: pd.DataFrame, notes: Sequence[str]) -> str:
    """Lay out a summary for a terminal."""
    labels = table.index.nlevels
    rows = [[""] * labels + _HEADINGS]
    rows += [names + [_number(value) for value in values] for names, values in _rows(table)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [_printable(title), *(f"{name}: {value}" for name, value in facts.items()), ""]
    for row in rows:
        cells = [
            cell.ljust(width) if place < labels else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append("  ".join(cells))
    if notes:
        lines.append("")
        lines += [textwrap.fill(f"Note: {_printable(note)}", 100) for note in notes]
    return "\n".join(lines)


def as_csv(table: pd.DataFrame) -> str:
    """Return CSV in which no label would run as a spreadsheet's formula."""
    return table.rename(index=spreadsheet_text).to_csv(lineterminator="\n")


def as_latex(facts: Mapping[str, str], table: pd.DataFrame) -> str:
    """Return a tabular, with the facts at its foot."""
    labels = table.index.nlevels
    head = [""] * labels + [heading.translate(_LATEX) for heading in _HEADINGS]
    body = [
        [name.translate(_LATEX) for name in names] + [_latex_number(value) for value in values]
        for names, values in _rows(table)
    ]
    foot = [
        [rf"\multicolumn{{{labels}}}{{l}}{{{name.translate(_LATEX)}}}", value.translate(_LATEX)]
        for name, value in facts.items()
    ]
    lines = [rf"\begin{{tabular}}{{{'l' * labels}{'r' * len(_HEADINGS)}}}", r"\hline"]
    for part in ([head], body, foot):
        lines += [*(" & ".join(row) + r" \\" for row in part), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _rows(table: pd.DataFrame) -> list[tuple[list[str], list[float]]]:
    labels = table.index.to_frame().to_numpy().tolist()
    return [
        ([_printable(str(name)) for name in names], values)
        for names, values in zip(labels, table.to_numpy().tolist(), strict=True)
    ]


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _number(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.5g}"


def _latex_number(value: float) -> str:
    if not math.isfinite(value):
        return _number(value)
    digits, _, power = _number(value).partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"
