"""The look that all figures share. It leaves pyplot and matplotlib's global settings alone."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, PercentFormatter

from lifefolio.core.errors import visible

# Okabe and Ito's colours, which readers who are colour-blind can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000")
INK = "#1c2733"
SOFT, _RULE = "#566573", "#e4e9ee"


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


def new_figure(titles: Sequence[str], x_label: str, columns: int = 3) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as a report, and one set of axes for each title."""
    columns = min(columns, len(titles))
    rows = -(-len(titles) // columns)
    layout = ConstrainedLayoutEngine(wspace=0.05, hspace=0.07)
    figure = NotebookFigure(figsize=(10.6, 0.5 + 2.9 * rows), layout=layout)
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(titles))]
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
    place: Any = "outside lower center"
    figure.legend(handles, labels, loc=place, ncols=columns, frameon=False, fontsize=9.5)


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
