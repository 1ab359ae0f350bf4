"""The figure and the printed tables of a sweep or a comparison."""

import numbers
from collections.abc import Mapping
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lifefolio.analysis.sweep import OUTCOMES
from lifefolio.calibrations.model import Model, differing_keys
from lifefolio.core.errors import InputError
from lifefolio.report import style
from lifefolio.report.page import Table, format_cell

_TITLES = {
    "participation": "Households that hold stocks",
    "share": "Holders' share in stocks",
    "wealth": "Wealth / permanent income",
    "consumption": "Consumption / permanent income",
    "threshold": "Least cash to hold stocks",
    "value": "Value in the solver's units",
    "money_value": "Value in money",
}
_COMMON = OUTCOMES[:-2]  # a stored table may lack `money_value`
_PERCENT = ("participation", "share")
_LEGEND_LETTERS = 130  # that fit across the figure


def plot_sweep(table: pd.DataFrame) -> Figure:
    """Draw a sweep's outcomes against its first key, with a line for each value of the others.

    A table by age is drawn against age, with a line for each point. A failed point leaves a gap.
    A table from `compare` is drawn in the same way, with its models as the points.
    """
    keys = _varied_keys(table)
    by_age = "age" in table.columns
    x_key, others = ("age", keys) if by_age else (keys[0], keys[1:])
    table = table[table["age"].notna()] if by_age else table
    drawn = (*_COMMON, "money_value" if "money_value" in table else "value")
    titles = [
        _TITLES[name] + (", first age" if name in drawn[-2:] and not by_age else "")
        for name in drawn
    ]
    figure, panels = style.new_figure(titles, "Age" if by_age else x_key)
    positions, ticks = _positions(table[x_key])
    labels = np.array([_label(row, others) for row in table.to_dict("records")])
    is_comparison = x_key == "model"  # no line joins models, which have no order
    line_styles = cycle(product(("-", "--", ":", "-."), style.COLOURS))
    for label, (dashes, colour) in zip(dict.fromkeys(labels), line_styles, strict=False):
        rows = np.flatnonzero(labels == label)
        rows = rows[np.argsort(positions[rows], kind="stable")]
        props: dict[str, Any] = {"color": colour, "linestyle": "" if is_comparison else dashes}
        props |= {"marker": "o", "markersize": 1.5 if by_age else 4}
        for axes, name in zip(panels, drawn, strict=True):
            heights = table[name].to_numpy(float)[rows]
            shown = np.where(np.isfinite(heights), heights, np.nan)
            axes.plot(positions[rows], shown, label=label, **props)
    spanned = positions if ticks else positions[table[OUTCOMES[0]].notna()]
    margin = 0.5 if is_comparison else 0.04 * (np.ptp(spanned) or 1)
    for axes, name in zip(panels, drawn, strict=True):
        axes.set_xlim(spanned.min() - margin, spanned.max() + margin)
        lowest, highest = axes.dataLim.intervaly
        if ticks:
            axes.set_xticks(range(len(ticks)), ticks, parse_math=False)
        if name in _PERCENT:
            style.show_as_percent(axes)
        elif name == "threshold" and 0 < 10 * lowest < highest:
            style.show_log_scale(axes)
        else:
            axes.ticklabel_format(axis="y", useOffset=False)
    if others:
        columns = max(_LEGEND_LETTERS // (max(map(len, labels)) + 8), 1)
        figure.set_figheight(figure.get_figheight() + 0.22 * (len(set(labels)) // columns))
        style.add_legend(figure, panels[0], columns)
    return figure


def sweep_table(table: pd.DataFrame, has_types: bool = False) -> Table:
    """Return a sweep that has one row for each point, formatted."""
    keys = _varied_keys(table)
    rows = [
        [_as_text(row[key]) for key in keys]
        + (["failed"] + [""] * (len(OUTCOMES) - 1) if row.get("error") else _cells(row))
        for row in table.to_dict("records")
    ]
    caption = (
        "Means of simulated households. The share is that of holders. Wealth and consumption are "
        "multiples of\npermanent income. The threshold and the values are at the first age"
    ) + (", for type 0." if has_types else ".")
    caption += (
        "\nValue is in the solver's units, which may be multiples of permanent income. Rank rows "
        "by Money value,\nand only if they have the same preferences, ages and survival."
    )
    headings = [name.replace("_", " ").capitalize() for name in OUTCOMES]
    return Table([*keys, *headings], rows, caption, len(keys))


def differences_table(models: Mapping[str, Model]) -> Table:
    """Return the keys on which models differ."""
    rows = differing_keys(list(models.values()))
    caption = "All other keys are the same." if rows else "The models have the same keys."
    return Table(["Key", *models], rows, caption, labels=1)


def _label(row: dict[Any, Any], keys: list[str]) -> str:
    return ", ".join(f"{key} = " * (key != "model") + _as_text(row[key]) for key in keys)


def _cells(row: dict[Any, Any]) -> list[str]:
    return [
        "never" if row[name] == np.inf else format_cell(row[name], ".1%" if percent else "#.4g")
        for name, percent in ((name, name in _PERCENT) for name in OUTCOMES)
    ]


def _varied_keys(table: pd.DataFrame) -> list[str]:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table is a {type(table).__name__}, but must be a DataFrame from sweep.")
    for name in (*_COMMON, "value"):
        if name not in table.columns or table[name].dtype.kind not in "iuf":
            raise InputError(f"The table has no column of numbers {name}. Give one from sweep.")
    keys = [name for name in table.columns[: list(table).index(OUTCOMES[0])] if name != "age"]
    if not keys:
        raise InputError(f"The table has no varied key before its column {OUTCOMES[0]}.")
    if table[OUTCOMES[0]].isna().all():
        raise InputError("No point of this sweep succeeded. Its column error says why.")
    return keys


def _positions(values: "pd.Series[Any]") -> tuple[np.ndarray, list[str]]:
    """Return where each row lies on the horizontal axis, and the labels if they are no numbers."""
    if values.dtype.kind in "iuf" and np.isfinite(values).all():
        return values.to_numpy(float), []
    positions, words = pd.factorize(np.array([_as_text(value) for value in values]))
    return positions.astype(float), list(words)


def _as_text(value: Any) -> str:
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return "none"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_as_text, value))}]"
    return f"{value:.10g}" if isinstance(value, numbers.Real) else str(value)
