"""Figures of earnings dynamics."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lifefolio.core.errors import InputError
from lifefolio.estimation.earnings.dynamics import Dynamics
from lifefolio.estimation.earnings.process import knot_ranks
from lifefolio.estimation.earnings.result import EarningsEstimate
from lifefolio.report.lines import draw_lines
from lifefolio.report.style import COLOURS, INK, SOFT, add_legend, label_y, new_figure, show_zero


def plot_persistence(results: Dynamics | Mapping[str, Dynamics]) -> Figure:
    """Draw persistence by rank and shock, on one scale, for a result or for several by title."""
    surfaces = {name: each.persistence_surface() for name, each in _titled(results).items()}
    columns = 2 if len(surfaces) == 4 else 3
    figure, panels = new_figure(list(surfaces), "Rank of the shock", columns)
    if len(panels) == 1:
        figure.set_size_inches(5.2, 4.0)
    values = np.array([surface.to_numpy() for surface in surfaces.values()])
    low, high = min(values.min(), 0.5), max(values.max(), 1.0)
    for axes, surface in zip(panels, surfaces.values(), strict=True):
        cells, ranks = surface.to_numpy(), surface.index.to_numpy(float)
        mesh = axes.pcolormesh(ranks, ranks, cells, vmin=low, vmax=high)
        mesh.set_edgecolor("face")
        for row in (0, 5, 10):
            for column in (0, 5, 10):
                value, across, up = cells[row, column], ranks[column], ranks[row]
                colour = INK if value > (low + high) / 2 else "white"
                look: Any = {"ha": "center", "va": "center", "fontsize": 7, "color": colour}
                axes.text(across, up, f"{value:.2f}".removeprefix("0"), **look)
        label_y(axes, "Rank in the last wave")
        axes.grid(False)
    bar = figure.colorbar(mesh, ax=panels, aspect=30, pad=0.02)
    bar.ax.tick_params(labelsize=9, colors=SOFT)
    return figure


def plot_skewness(results: Dynamics | Mapping[str, Dynamics], tail: float = 11 / 12) -> Figure:
    """Draw conditional skewness by rank, with 95% bands where a result has a bootstrap."""
    figure, (axes,) = new_figure(["Conditional skewness"], "Rank in the last wave")
    ranks, titled = knot_ranks(11), _titled(results)
    lines = {name: pd.Series(each.skewness(ranks, tail), ranks) for name, each in titled.items()}
    bands = {
        name: each.skewness_bands(ranks, tail)
        for name, each in titled.items()
        if isinstance(each, EarningsEstimate) and each.replicates
    }
    draw_lines(axes, lines, bands)
    show_zero(axes)
    axes.set_xlim(0, 1)
    axes.update_datalim([(0.5, -0.1), (0.5, 0.1)])  # or rounding error would fill the figure
    axes.autoscale_view()
    add_legend(figure, axes)
    return figure


def plot_chains(result: Any) -> Figure:
    """Draw the chains of a stochastic EM by iteration, and the mean of their second half."""
    chains = getattr(result, "chains", None)
    if not isinstance(chains, pd.DataFrame) or chains.empty:
        raise InputError("result has no chains. It must come from a stochastic EM.")
    figure, panels = new_figure(list(map(str, chains.columns)), "Iteration", columns=4)
    kept = chains.iloc[len(chains) // 2 :]
    for axes, name in zip(panels, chains.columns, strict=True):
        axes.plot(chains.index, chains[name], color=COLOURS[0], linewidth=0.7, label="Chain")
        level = np.full(len(kept), kept[name].mean())
        axes.plot(kept.index, level, color=COLOURS[4], label="Mean of the second half")
    add_legend(figure, panels[0])
    return figure


def _titled(results: Dynamics | Mapping[str, Dynamics]) -> dict[str, Dynamics]:
    if not isinstance(results, Mapping):
        results = {getattr(results, "method", ""): results}
    if not results or not all(isinstance(each, Dynamics) for each in results.values()):
        raise InputError(
            "results must come from fit_earnings or quantile_autoregression: one, or a dict of "
            "them by title."
        )
    return {str(name): each for name, each in results.items()}
