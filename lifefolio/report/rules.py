"""Figures of the semi-structural model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lifefolio.core.errors import InputError, suggest
from lifefolio.estimation.holdings.rules.result import RulesEstimate
from lifefolio.report.lines import column_lines, draw_lines
from lifefolio.report.style import (
    COLOURS,
    SOFT,
    add_legend,
    label_y,
    new_figure,
    show_as_percent,
    show_whole_ages,
    show_zero,
)

_AGE_RANKS = (0.1, 0.5, 0.9)
SYMBOLS = {"eta": "η", "epsilon": "ε", "wealth": "log wealth"}
_MARGINS = {"extensive": "Participation", "intensive": "Holders' share", "total": "Total effect"}
_RESPONSES = {
    "participation": "Participation",
    "share": "Holders' share",
    "eta": "Persistent earnings, η",
    "wealth": "Log wealth",
}


def plot_derivatives(result: RulesEstimate, variable: str = "eta") -> Figure:
    """Draw average derivatives in "eta", "epsilon" or log "wealth", by ranks of wealth and age."""
    table = _checked(result).derivatives(variable, age_ranks=_AGE_RANKS)
    return draw_derivatives(table, variable)


def plot_responses(
    results: RulesEstimate | pd.DataFrame | Mapping[str, pd.DataFrame],
    columns: Sequence[str] | None = None,
    **options: Any,
) -> Figure:
    """Draw impulse responses by age, with any 95% bands.

    Args:
        results: A table from `impulse_response`, or several by label. Or a result, whose responses
            to shocks of rank 0.1 and 0.9 are drawn.
        columns: Any of "participation", "share", "eta" and "wealth"; by default, all that are held.
        options: For a result's `impulse_response`, such as `shock`, `rank` or `paths`.
    """
    tables = _response_tables(results, options)
    held = [name for name in _RESPONSES if all(name in table for table in tables.values())]
    names = held if columns is None else [columns] if isinstance(columns, str) else list(columns)
    if not held or not names:
        raise InputError(f"The tables and columns must share one of: {', '.join(_RESPONSES)}.")
    for name in names:
        if name not in held:
            raise InputError(f"columns holds {name!r:.60}. {suggest(str(name), held)}")
    figure, panels = new_figure([_RESPONSES[name] for name in names], "Age", columns=4)
    for axes, name in zip(panels, names, strict=True):
        draw_lines(axes, *column_lines(tables, name))
        show_zero(axes)
        show_whole_ages(axes)
    label_y(panels[0], "Change against a median shock")
    add_legend(figure, panels[0], columns=4)
    return figure


def plot_implied_shares(result: RulesEstimate, copies: int = 20, seed: int | None = 0) -> Figure:
    """Draw participation and the holders' shares, as observed and in copies of the sample."""
    return draw_implied_shares(_checked(result).implied_shares(copies, seed))


def draw_implied_shares(table: pd.DataFrame) -> Figure:
    """Draw a table from `implied_shares`."""
    figure, (means, spread) = new_figure(["Means", "Quantiles of the holders' share"], "")
    quantiles = table[table.index.str.startswith("share at ")]
    ranks = quantiles.index.str.removeprefix("share at ").astype(float)
    for place, name in enumerate(table.columns):
        look: Any = {"color": COLOURS[place], "label": name.capitalize()}
        heights = table.loc[["participation", "mean share"], name]
        bars = means.bar(np.arange(2) + 0.36 * (place - 0.5), heights, 0.34, **look)
        means.bar_label(bars, fmt="{:.1%}", fontsize=9, color=SOFT, padding=2)
        spread.plot(ranks, quantiles[name], ("o-", "s--")[place], ms=4, **look)
    means.set_xticks([0, 1], ["Participation", "Holders' share"])
    means.margins(0.1)
    spread.set_xlabel("Rank", fontsize=9, color=SOFT)
    spread.set(xlim=(0, 1), ylim=(0, None))
    for axes in (means, spread):
        show_as_percent(axes, whole_range=False)
    add_legend(figure, spread)
    return figure


def draw_derivatives(table: pd.DataFrame, variable: str) -> Figure:
    """Draw a table from `derivatives`."""
    figure, panels = new_figure(list(_MARGINS.values()), "Rank of wealth")
    lines = {
        f"Age at rank {rank}": pd.DataFrame(table.xs(rank, level="age_rank")) for rank in _AGE_RANKS
    }
    for axes, name in zip(panels, _MARGINS, strict=True):
        draw_lines(axes, *column_lines(lines, name))
        show_zero(axes)
        axes.set_xlim(0, 1)
    label_y(panels[0], f"Derivative in {SYMBOLS[variable]}")
    add_legend(figure, panels[0])
    return figure


def _response_tables(results: object, options: dict[str, Any]) -> dict[str, pd.DataFrame]:
    if isinstance(results, RulesEstimate):
        shocks = [options.pop("shock")] if "shock" in options else [0.1, 0.9]
        return {f"Shock of rank {at}": results.impulse_response(at, **options) for at in shocks}
    tables: Mapping[Any, Any] = results if isinstance(results, Mapping) else {"Response": results}
    if not tables or not all(isinstance(table, pd.DataFrame) for table in tables.values()):
        raise InputError(
            "results must come from portfolio_rules, or be tables from its impulse_response: one, "
            "or a dict of them by label."
        )
    if options:
        raise InputError(f"{', '.join(options)} cannot change finished tables. Pass the result.")
    return {str(label): table for label, table in tables.items()}


def _checked(result: RulesEstimate) -> RulesEstimate:
    if not isinstance(result, RulesEstimate):
        raise InputError(f"result is a {type(result).__name__}, but must be from portfolio_rules.")
    return result
