"""A paper's numbered figures, drawn from the same lines that are written as tables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from lifefolio.report import style
from lifefolio.report.page import Picture


class Chart(NamedTuple):
    """A figure, or a panel such as "6a". Each line's index has a name."""

    number: int | str
    title: str
    lines: style.Lines
    is_share: bool = False
    bands: style.Bands | None = None


@dataclass(frozen=True)
class ChartPicture(Picture):
    """A picture that keeps the charts it was drawn from."""

    charts: Sequence[Chart]


def column_chart(number: int, title: str, tables: Mapping[str, pd.DataFrame], column: str) -> Chart:
    """Return one column of each table."""
    lines = {label: table[column] for label, table in tables.items()}
    return Chart(number, title, lines, is_share=column == "share")


def points_chart(
    label: str, title: str, tables: Mapping[str, pd.DataFrame], column: str, *, bands: bool = False
) -> Chart:
    """Return one column of each table, in percentage points, and with `bands` its band."""
    lines, ends = style.column_lines({name: 100 * table for name, table in tables.items()}, column)
    return Chart(label, title, lines, bands=ends if bands else None)


def chart_tables(charts: Sequence[Chart]) -> dict[str, pd.DataFrame]:
    """Return each chart's points as a long table, by the name of its file."""
    tables = {}
    for chart in charts:
        table = pd.concat(chart.lines, names=["line"]).to_frame("value")
        if chart.bands:
            table = table.join(pd.concat(chart.bands, names=["line"]))
        name = re.sub(r"^\d(?!\d)", r"0\g<0>", str(chart.number))
        tables[f"figure-{name}"] = table.reset_index()
    return tables


def picture(
    charts: Sequence[Chart], x_label: str, caption: str, same_scale: bool = False
) -> ChartPicture:
    """Draw charts side by side, under one legend if they have the same lines."""
    titles = [f"Figure {chart.number}. {chart.title}" for chart in charts]
    figure, panels = style.new_figure(titles, x_label, columns=3 if len(charts) == 3 else 2)
    is_shared = len({tuple(chart.lines) for chart in charts}) == 1
    if same_scale:
        for axes in panels[1:]:
            axes.sharey(panels[0])
    for chart, axes in zip(charts, panels, strict=True):
        _draw(chart, axes)
    if is_shared:
        style.add_legend(figure, panels[0], columns=3 if len("".join(charts[0].lines)) > 110 else 6)
    else:
        for chart, axes in zip(charts, panels, strict=True):  # once a common scale is known
            low, high = axes.get_ylim()
            axes.set_ylim(low, high + 0.15 * (high - low))  # room for the legend
            columns = 1 + len(chart.lines) // 6
            axes.legend(frameon=False, fontsize=8.5, ncols=columns, loc="upper left")
    return ChartPicture(Picture.of(figure, caption).address, caption, charts)


def _draw(chart: Chart, axes: Axes) -> None:
    style.draw_lines(axes, chart.lines, chart.bands)
    if all(line.index.dtype.kind == "i" and len(line) < 15 for line in chart.lines.values()):
        axes.set_xticks(sorted({tick for line in chart.lines.values() for tick in line.index}))
    if chart.is_share:
        style.show_as_percent(axes)
