"""Earnings dynamics: figures of persistence, skewness and chains, and a study's sections."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lifefolio.core.errors import InputError
from lifefolio.estimation.earnings.dynamics import Dynamics, quantile_autoregression
from lifefolio.estimation.earnings.estimator import EarningsEstimate
from lifefolio.estimation.earnings.nonlinear import CORNERS
from lifefolio.estimation.earnings.sieve import knot_ranks
from lifefolio.report import style
from lifefolio.report.page import Block, Picture, Section, Table, Text

_SIMULATED_ROWS = 50_000


def plot_persistence(results: Dynamics | Mapping[str, Dynamics]) -> Figure:
    """Draw persistence by rank and shock, on one scale, for a result or for several by title."""
    surfaces = {name: each.persistence_surface() for name, each in _titled(results).items()}
    figure, panels = style.new_figure(list(surfaces), "Rank of the shock")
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
                value, x, y = cells[row, column], ranks[column], ranks[row]
                colour = style.INK if value > (low + high) / 2 else "white"
                props: Any = {"ha": "center", "va": "center", "fontsize": 7, "color": colour}
                axes.text(x, y, f"{value:.2f}".removeprefix("0"), **props)
        style.label_y(axes, "Rank in the last wave")
        axes.grid(False)
    bar = figure.colorbar(mesh, ax=panels, aspect=30, pad=0.02)
    bar.ax.tick_params(labelsize=9, colors=style.SOFT)
    return figure


def plot_skewness(results: Dynamics | Mapping[str, Dynamics], tail: float = 11 / 12) -> Figure:
    """Draw conditional skewness by rank, with 95% bands where a result has a bootstrap."""
    figure, (axes,) = style.new_figure(["Conditional skewness"], "Rank in the last wave")
    ranks, titled = knot_ranks(11), _titled(results)
    lines = {name: pd.Series(each.skewness(ranks, tail), ranks) for name, each in titled.items()}
    bands = {
        name: each.skewness_bands(ranks, tail)
        for name, each in titled.items()
        if isinstance(each, EarningsEstimate) and each.replicates
    }
    style.draw_lines(axes, lines, bands)
    style.show_zero(axes)
    axes.set_xlim(0, 1)
    axes.update_datalim([(0.5, -0.1), (0.5, 0.1)])  # or rounding error would fill the figure
    axes.autoscale_view()
    style.add_legend(figure, axes)
    return figure


def plot_chains(result: Any) -> Figure:
    """Draw the chains of a stochastic EM by iteration, and the mean of their second half."""
    chains = getattr(result, "chains", None)
    if not isinstance(chains, pd.DataFrame) or chains.empty:
        raise InputError("result has no chains. It must come from a stochastic EM.")
    figure, panels = style.new_figure(list(map(str, chains.columns)), "Iteration", columns=4)
    kept = chains.iloc[len(chains) // 2 :]
    for axes, name in zip(panels, chains.columns, strict=True):
        axes.plot(chains.index, chains[name], color=style.BLUE, linewidth=0.7, label="Chain")
        level = np.full(len(kept), kept[name].mean())
        axes.plot(kept.index, level, color=style.RED, label="Mean of the second half")
    style.add_legend(figure, panels[0])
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


def dynamics_section(result: EarningsEstimate) -> Section:
    """Return persistence and skewness of η, beside those of observed and simulated earnings."""
    shown: dict[str, Dynamics] = {}
    text = (
        "Persistence is the derivative of the next wave's quantile in the last wave's value. For "
        "earnings it comes from a cubic quantile autoregression. If the process fits, simulated "
        "earnings look like the observed ones."
    )
    simulated = result.simulate(-(-_SIMULATED_ROWS // result.nobs), seed=0)
    try:
        for name, table in (("Observed", result.observed()), ("Simulated", simulated)):
            shown[f"{name} earnings"] = quantile_autoregression(table, wave="wave")
    except InputError as error:
        text += f" Here the autoregression cannot be fitted. {error}"
    shown["Persistent component"] = result
    ranks, shocks = np.transpose(list(CORNERS.values()))
    corners = pd.DataFrame(
        {name: each.persistence(ranks, shocks) for name, each in shown.items()},
        [name.capitalize() for name in CORNERS],
    )
    if result.replicates:
        bands = result.persistence_bands(ranks, shocks)
        corners[["95% lower", "95% upper"]] = bands[["lower", "upper"]].to_numpy()
    formats = dict.fromkeys(corners.columns, ".2f")
    blocks = (
        Text(text),
        Picture.of(plot_persistence(shown), "Persistence per wave."),
        Table.of(corners, "Persistence at ranks and shocks of 0.1 and 0.9.", formats),
        Picture.of(plot_skewness(shown), "From the quantiles at 1/12, 1/2 and 11/12."),
    )
    return Section("Persistence and skewness", blocks)


def convergence_section(result: EarningsEstimate) -> Section:
    """Return whether the fit converged, and any chains behind it."""
    blocks: list[Block] = [Text(result.verdict, warning=not result.converged)]
    if not result.chains.empty:
        reached = "; ".join(f"{value:,.1f}" for value in result.starts)
        caption = "Averages over each draw of η, and persistence in the four corners."
        blocks += [
            Text(f"Log likelihood after each start's pilot run: {reached}. The highest went on."),
            Picture.of(plot_chains(result), caption),
        ]
    return Section("Convergence", blocks)
