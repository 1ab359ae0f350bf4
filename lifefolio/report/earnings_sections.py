"""The sections of a report on an earnings process."""

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.estimation.earnings.autoregression import quantile_autoregression
from lifefolio.estimation.earnings.dynamics import Dynamics
from lifefolio.estimation.earnings.nonlinear import CORNERS
from lifefolio.estimation.earnings.result import EarningsEstimate
from lifefolio.report.earnings import plot_chains, plot_persistence, plot_skewness
from lifefolio.report.page import Block, Picture, Section, Table, Text

_SIMULATED_ROWS = 50_000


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
    """Return the verdict, and any chains behind it."""
    blocks: list[Block] = [Text(result.verdict, warning=not result.converged)]
    if not result.chains.empty:
        reached = "; ".join(f"{value:,.1f}" for value in result.starts)
        caption = "Averages over each draw of η, and persistence in the four corners."
        blocks += [
            Text(f"Log likelihood after each start's pilot run: {reached}. The highest went on."),
            Picture.of(plot_chains(result), caption),
        ]
    return Section("Convergence", blocks)
