"""The figure of an estimate's statistics in the data and in the model."""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lifefolio.core.errors import InputError
from lifefolio.report import style

if TYPE_CHECKING:
    from lifefolio.estimation import IndirectEstimate

_REACH = NormalDist().inv_cdf(0.975)
_DATA: dict[str, Any] = {
    "label": "Data, with 95% interval",
    "color": style.INK,
    "fmt": "o",
    "markersize": 3.5,
    "elinewidth": 1,
    "capsize": 2,
}
_MODEL: dict[str, Any] = {"label": "Model", "color": style.COLOURS[4], "zorder": 1.9}
_TITLES = {
    "participation": "Households that hold stocks",
    "share": "Holders' share in stocks",
    "wealth/income": "Median wealth over income",
    "entry": "Non-holders who enter",
    "exit": "Holders who leave",
}
_LONGEST_LABEL, _LONGEST_TITLE, _MOST_NAMES = 28, 44, 14


def plot_fit(result: "IndirectEstimate") -> Figure:
    """Draw the data's statistics, with 95% intervals, against the estimated model's.

    Each profile by age gets a panel. Statistics without an age are listed in panels of their own.
    """
    fit = getattr(result, "fit", None)
    if not isinstance(fit, pd.DataFrame) or "profile" not in fit.columns:
        raise InputError(
            f"result is a {type(result).__name__}, but must come from indirect_inference."
        )
    parts = _parts(fit)
    titles = [_cut(_TITLES.get(title, title), _LONGEST_TITLE) for title, _ in parts]
    columns = 2 if len(parts) == 4 else 3
    figure, panels = style.new_figure(
        titles, "Period" if result.model.lifecycle is None else "Age", columns
    )
    for axes, (_, rows) in zip(panels, parts, strict=True):
        (_draw_profile if rows["age"].notna().all() else _draw_list)(axes, rows)
    style.add_legend(figure, panels[0])
    return figure


def _parts(fit: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    parts = []
    for title, rows in fit.groupby(fit["profile"].fillna("").astype(str), sort=False):
        size = len(rows) if rows["age"].notna().all() else _MOST_NAMES
        for first in range(0, len(rows), size):
            parts.append((str(title) or "Other statistics", rows.iloc[first : first + size]))
    return parts


def _draw_profile(axes: Axes, rows: pd.DataFrame) -> None:
    rows = rows.sort_values("age")
    axes.errorbar(rows["age"], rows["data"], yerr=_REACH * rows["std_error"], **_DATA)
    axes.plot(rows["age"], rows["model"], linewidth=1.8, marker=".", **_MODEL)
    axes.margins(x=0.04)
    if rows[["data", "model"]].to_numpy().min() >= 0:  # from zero, so that a gap looks its size
        axes.set_ylim(0, 1.04 * axes.get_ylim()[1])
    style.show_whole_ages(axes)


def _draw_list(axes: Axes, rows: pd.DataFrame) -> None:
    places = np.arange(len(rows))
    gaps = (rows["model"] - rows["data"]) / rows["std_error"]  # their own units differ too much
    axes.errorbar(np.zeros(len(rows)), places, xerr=_REACH, **_DATA)
    axes.plot(gaps, places, "D", markersize=6, **_MODEL)
    names = [_cut(str(name), _LONGEST_LABEL) for name in rows.index]
    axes.set_yticks(places, names, parse_math=False)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.xaxis.label.set_text("Model less data, in standard errors")
    axes.margins(x=0.08)


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"
