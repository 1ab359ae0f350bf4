"""The look that all figures share. It leaves pyplot and matplotlib's global settings alone."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, PercentFormatter

from lifefolio.core.text import visible

# Okabe and Ito's colours, which readers who are colour-blind can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000")
BLUE, ORANGE, GREEN, PINK, RED = COLOURS[:5]
INK = "#1c2733"
SOFT, _RULE = "#566573", "#e4e9ee"
_DASHES = ("-", "--", "-.", ":")  # so that lines which coincide can still be seen
_MOST_MARKERS = 15

Lines = Mapping[str, "pd.Series[float]"]
"""By label. Each line's index is the horizontal axis."""
Bands = Mapping[str, pd.DataFrame]
"""For some of the labels: the line's index, and the columns `lower` and `upper`."""


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported.

    Its labels quote users' names, so none is read as mathtext.
    """

    def draw(self, renderer: RendererBase) -> None:
        every_axis = [axis for axes in self.axes for axis in (axes.xaxis, axes.yaxis)]
        logarithmic = [axis for axis in every_axis if axis.get_scale() != "linear"]
        powers = {text for axis in logarithmic for text in axis.findobj(Text)}  # matplotlib's own
        for text in set(self.findobj(Text)) - powers:
            text.set(text=visible(text.get_text()), parse_math=False)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(titles: Sequence[str], x_label: str, columns: int = 0) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as a report, and one set of axes for each title.

    Unless `columns` is given there are three, or two if that would leave a fourth panel alone.
    """
    columns = min(columns or (2 if len(titles) == 4 else 3), len(titles))
    rows = -(-len(titles) // columns)
    layout = ConstrainedLayoutEngine(wspace=0.05, hspace=0.07)
    figure = NotebookFigure(figsize=(10.6, 0.5 + 2.9 * rows), layout=layout)
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(len(titles))]
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, loc="left", fontsize=10.5, color=INK, parse_math=False)
        axes.set_xlabel(x_label, fontsize=9, color=SOFT, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(SOFT)
        axes.tick_params(labelsize=9, colors=SOFT, length=3)
        axes.grid(axis="y", color=_RULE, linewidth=0.8)
        axes.set_axisbelow(True)
        axes.margins(x=0)
    return figure, panels


def add_legend(figure: Figure, axes: Axes, columns: int = 6) -> None:
    """Put the labels of one set of axes under the whole figure."""
    handles, labels = axes.get_legend_handles_labels()
    location: Any = "outside lower center"
    figure.legend(handles, labels, loc=location, ncols=columns, frameon=False, fontsize=9.5)


def label_y(axes: Axes, text: str) -> None:
    """Name the vertical axis."""
    axes.set_ylabel(text, fontsize=9, color=SOFT)


def show_zero(axes: Axes) -> None:
    """Draw a faint line at zero, behind the data."""
    axes.axhline(0, color=SOFT, linewidth=0.8, zorder=1)


def show_as_percent(axes: Axes, whole_range: bool = True) -> None:
    """Label the vertical axis in percent, by default from 0 to 100."""
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    if whole_range:
        axes.set_ylim(-0.03, 1.03)


def show_log_scale(axes: Axes) -> None:
    """Make the vertical axis logarithmic, with plain numbers as its labels."""
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter("{x:g}")


def show_whole_ages(axes: Axes) -> None:
    """Put the horizontal ticks at round ages."""
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def draw_lines(axes: Axes, lines: Lines, bands: Bands | None = None) -> None:
    """Draw lines. Many are shaded in their order, and the last is then the one to compare with."""
    for number, (label, line) in enumerate(lines.items()):
        colour, dashes = _colour_and_dashes(number, len(lines))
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


def _colour_and_dashes(number: int, count: int) -> tuple[Any, str]:
    if count <= len(COLOURS):
        return COLOURS[number], _DASHES[number % len(_DASHES)]
    if number < count - 1:
        return colormaps["viridis"](0.92 * number / (count - 2)), "-"
    return INK, "--"
