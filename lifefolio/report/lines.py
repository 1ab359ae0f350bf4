"""Labelled lines with their bands, as the public figures and the replications draw them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from lifefolio.report.style import COLOURS, INK

Lines = Mapping[str, "pd.Series[float]"]
"""By label. Each line's index is the horizontal axis."""
Bands = Mapping[str, pd.DataFrame]
"""For some of the labels: the line's index, and the columns `lower` and `upper`."""

_DASHES = ("-", "--", "-.", ":")  # so that lines which coincide can still be seen
_MOST_MARKERS = 15


def draw_lines(axes: Axes, lines: Lines, bands: Bands | None = None) -> None:
    """Draw lines. Many are shaded in their order, and the last is then the one to compare with."""
    for place, (label, line) in enumerate(lines.items()):
        colour, dashes = _look(place, len(lines))
        marker = "o" if len(line) <= _MOST_MARKERS else ""
        axes.plot(line.index, line, label=label, color=colour, ls=dashes, marker=marker, ms=3)
        if bands and label in bands:
            ends = bands[label]["lower"], bands[label]["upper"]
            axes.fill_between(line.index, *ends, color=colour, alpha=0.16, linewidth=0)


def column_lines(tables: Mapping[str, pd.DataFrame], column: str) -> tuple[Lines, Bands]:
    """Return one column of each table, and its band if there are COLUMN_lower and COLUMN_upper."""
    ends = {f"{column}_{end}": end for end in ("lower", "upper")}
    bands = {
        label: table[list(ends)].rename(columns=ends)
        for label, table in tables.items()
        if all(name in table for name in ends)
    }
    return {label: table[column] for label, table in tables.items()}, bands


def _look(place: int, count: int) -> tuple[Any, str]:
    if count <= len(COLOURS):
        return COLOURS[place], _DASHES[place % len(_DASHES)]
    if place < count - 1:
        return colormaps["viridis"](0.92 * place / (count - 2)), "-"
    return INK, "--"
