"""Figures of quantile regressions, and of their correction for selection."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lifefolio.core.errors import InputError, suggest
from lifefolio.estimation.regression.quantile.copulas import COPULAS
from lifefolio.estimation.regression.quantile.result import QuantileEstimate
from lifefolio.estimation.regression.quantile.selection_result import SelectionEstimate
from lifefolio.report.style import COLOURS, INK, add_legend, new_figure, show_zero


def plot_quantiles(result: QuantileEstimate, terms: str | Sequence[str] | None = None) -> Figure:
    """Draw each term's coefficient by quantile, with its 95% intervals.

    For quantile selection, the uncorrected coefficients are drawn beside the corrected ones.
    """
    if not isinstance(result, QuantileEstimate):
        raise InputError(
            f"result is of type {type(result).__name__}, but must come from a quantile estimator."
        )
    known = list(result.params.index)
    terms = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
    for term in terms or [""]:
        if term not in known:
            raise InputError(f"terms: the result has no term {term!r}. {suggest(str(term), known)}")
    is_corrected = isinstance(result, SelectionEstimate)
    label = "Corrected for selection" if is_corrected else "Estimate"
    figure, panels = new_figure(terms, "Quantile", columns=2 if len(terms) == 4 else 3)
    for axes, term in zip(panels, terms, strict=True):
        _draw_term(axes, result, term, COLOURS[0], label=f"{label}, with 95% intervals", marker="o")
        if isinstance(result, SelectionEstimate):
            look = {"label": "Uncorrected: participants alone", "marker": "s", "linestyle": "--"}
            _draw_term(axes, result.uncorrected, term, COLOURS[1], zorder=1.9, **look)
        if axes.get_ylim()[0] < 0 < axes.get_ylim()[1]:
            show_zero(axes)
        axes.set_xlim(0, 1)
    add_legend(figure, panels[0])
    return figure


def _draw_term(axes: Axes, result: QuantileEstimate, term: str, colour: str, **look: Any) -> None:
    table = result.table().xs(term, level="term").sort_index()
    quantiles = table.index.to_numpy(float)
    axes.plot(quantiles, table["estimate"], color=colour, markersize=3.5, linewidth=1.6, **look)
    ends = quantiles, table["lower"], table["upper"]
    if len(table) > 1:
        axes.fill_between(*ends, color=colour, alpha=0.16, linewidth=0)
    else:
        axes.vlines(*ends, color=colour, alpha=0.5, linewidth=3)


def plot_selection_objective(result: SelectionEstimate) -> Figure:
    """Draw the moment that identifies ρ, and its absolute value, which ρ minimises."""
    if not isinstance(result, SelectionEstimate):
        raise InputError(
            f"result is of type {type(result).__name__}, but must come from quantile_selection."
        )
    curve, rho = result.objective(), result.rho
    titles = ["Objective", "Moment: propensity × (below the fit − its chance)"]
    figure, panels = new_figure(titles, f"ρ of the {result.copula} copula")
    state = "Fixed" if result.rho_is_fixed else "Estimate" if result.rho_roots else "No root"
    others = [root for root in result.rho_roots if root != rho]
    for axes, name in zip(panels, ("objective", "moment"), strict=True):
        axes.plot(curve.index, curve[name], color=COLOURS[0], linewidth=1.8)
        show_zero(axes)
        axes.axvline(rho, color=INK, linewidth=1.1, linestyle="--", label=f"{state}: ρ = {rho:.3g}")
        if result.rho_std_error > 0:
            low, high = np.clip(result.rho_conf_int(), curve.index[0], curve.index[-1])
            axes.axvspan(low, high, color=COLOURS[0], alpha=0.13, lw=0, label="95% interval")
        if others:
            axes.plot(others, np.zeros(len(others)), "o", color=COLOURS[4], label="Other roots")
        # Except for the Gaussian, ρ has no bound, and strong dependence would fill a linear axis.
        if result.copula == "plackett":
            axes.set_xscale("log")
        elif result.copula != "gaussian":
            axes.set_xscale("asinh", linear_width=3)
            ticks = np.array([-40, -20, -10, -5, -2, 0, 2, 5, 10, 20, 40])
            if COPULAS[result.copula].family.is_one_sided:
                ticks = np.array([0, 1, 2, 3, 5, 10, 20])
            axes.set_xticks(ticks[(ticks >= curve.index[0]) & (ticks <= curve.index[-1])])
            axes.minorticks_off()
        axes.xaxis.set_major_formatter("{x:g}")
        axes.margins(x=0.02)
    add_legend(figure, panels[0])
    return figure
