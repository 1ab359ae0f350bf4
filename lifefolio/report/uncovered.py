"""Figures of who takes part in asset markets: Czellar, Garcia and Le Grand (2022), 2 and 3."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lifefolio.core.errors import InputError
from lifefolio.estimation.participation.economy import TYPE_NAMES, economy_of
from lifefolio.report import style

LABELS = dict(zip(TYPE_NAMES, ("Non-participants", "Bondholders", "Stockholders"), strict=True))
_COLOURS = dict(zip(TYPE_NAMES, style.COLOURS[2::-1], strict=True))
_MARKERS = dict(zip(TYPE_NAMES, "s^o", strict=True))
_RETURN_RATIOS = {1.5: "--", 1.0: "-", 0.5: ":"}


def plot_type_shares(shares: pd.DataFrame) -> Figure:
    """Draw a table from `type_shares`: each type's share, any survey's, and the sample's size."""
    if not isinstance(shares, pd.DataFrame) or not {*TYPE_NAMES, "rows"} <= set(shares.columns):
        raise InputError("shares must be the table that type_shares returns.")
    titles = ["Share of households", "Rows of the panel"]
    figure, (left, right) = style.new_figure(titles, str(shares.index.name or "").capitalize())
    dates, step = _dates(shares.index)
    size = 4 if len(dates) <= 50 else 2
    for name, label in LABELS.items():
        look: dict[str, Any] = {"color": _COLOURS[name], "marker": _MARKERS[name]}
        left.plot(dates, shares[name], label=label, linewidth=1.5, markersize=size, **look)
        if (survey := shares.get(f"survey_{name}")) is not None:
            look |= {"markerfacecolor": "none", "markersize": 8, "linestyle": "none"}
            left.plot(dates, survey, label=f"{label} in the survey", **look)
    right.bar(dates, shares["rows"], width=0.8 * step, color=style.SOFT)
    right.yaxis.set_major_formatter("{x:,.0f}")
    style.show_as_percent(left)
    for axes in (left, right):
        axes.set_xlim(dates.min() - step, dates.max() + step)
        style.show_whole_ages(axes)
        axes.xaxis.set_major_formatter("{x:g}")
        if len(dates) <= 6:
            axes.set_xticks(dates, shares.index.astype(str))
    style.add_legend(figure, left)
    return figure


def plot_type_chances(economy: Any) -> Figure:
    """Draw the chances of holding bonds and stocks against income, for an Economy or estimate."""
    economy, income = economy_of(economy), np.linspace(0, 1.5, 151)
    titles = ["Chance of holding bonds", "Chance of holding stocks too"]
    unit = "Income per quarter and head, in 10,000 dollars of 2000"
    figure, (bonds, stocks) = style.new_figure(titles, unit)
    bonds.plot(income, 1 - economy.type_chances(income, 1)[:, 0], color=_COLOURS["bondholder"])
    for ratio, dashes in _RETURN_RATIOS.items():
        chance, label = economy.type_chances(income, ratio)[:, 2], f"Stock / bond return {ratio:g}"
        stocks.plot(income, chance, dashes, color=_COLOURS["stockholder"], label=label)
    style.show_as_percent(bonds)
    style.show_as_percent(stocks)
    style.add_legend(figure, stocks)
    return figure


def _dates(index: "pd.Index[Any]") -> tuple[Any, float]:
    """Return places on the horizontal axis, in years if there is a calendar, and their step."""
    if not isinstance(index, pd.PeriodIndex):
        return index.to_numpy(float), 1.0
    starts = index.to_timestamp()
    step = {"M": 1 / 12, "Q": 1 / 4}.get(index.freqstr[0], 1.0)
    return np.asarray(starts.year + (starts.month - 1) / 12), step
