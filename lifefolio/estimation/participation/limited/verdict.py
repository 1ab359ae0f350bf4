"""From the fits of the data and of the replicates to standard errors, and the notes on both."""

from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.errors import warn
from lifefolio.estimation.participation.limited.labels import CLEAR
from lifefolio.estimation.participation.limited.matching import ROOT


def has_root(fit: dict[str, Any]) -> bool:
    """Whether every block's simulated score meets the data's."""
    return bool(max(fit["distances"].values()) < ROOT)


def has_clear_labels(fit: dict[str, Any]) -> bool:
    """Whether the data settle which trading type holds the stocks."""
    return fit["label_evidence"] is None or bool(fit["label_evidence"] >= CLEAR)


def replicate_table(fits: list[dict[str, Any] | str], names: tuple[str, ...]) -> pd.DataFrame:
    """Return a row for each replicate, failed or not."""
    records = [
        {"has_root": False, "trouble": fit}
        if isinstance(fit, str)
        else fit["params"] | {"has_root": has_root(fit), "trouble": "; ".join(fit["troubles"])}
        for fit in fits
    ]
    return pd.DataFrame(records, columns=[*names, "has_root", "trouble"]).rename_axis("replicate")


def covariance(draws: pd.DataFrame, names: "pd.Index[str]") -> tuple[pd.DataFrame, list[str]]:
    """Return the covariance over the replicates without trouble, and notes."""
    kept = draws.loc[draws["trouble"] == "", names]
    unknown = pd.DataFrame(np.nan, names, names)
    if draws.empty:
        return unknown, ["There are no standard errors. For the paper's, set bootstrap=100."]
    notes = []
    if failed := len(draws) - len(kept):
        first = draws.loc[draws["trouble"] != "", "trouble"].iloc[0]
        notes.append(
            warn(f"{failed} of {len(draws)} replicates failed and are left out. The first: {first}")
        )
    if len(kept) < 2:
        return unknown, [*notes, "There are no standard errors, as they take two replicates."]
    notes.append(
        f"Standard errors are standard deviations over {len(kept)} Monte Carlo replicates. Those "
        "of weakly identified parameters depend on the bounds, and give no normal interval."
    )
    return pd.DataFrame(np.cov(kept.to_numpy(float).T), names, names), notes


def fit_notes(fit: dict[str, Any], table: pd.DataFrame, weak: tuple[str, ...]) -> list[str]:
    """Return the doubts about a fit, and warn of the serious ones."""
    notes = [warn(f"The estimate did not converge: {trouble}.") for trouble in fit["troubles"]]
    gaps = [
        f"{block} ({distance**0.5:.2g})"
        for block, distance in fit["distances"].items()
        if distance >= ROOT
    ]
    if gaps:
        note = (
            "The search found no root of the score within the bounds, and gives the nearest point. "
            f"Standard errors left between the simulated score and the data's: {', '.join(gaps)}."
        )
        notes.append(warn(note) if max(fit["distances"].values()) > 2**2 else note)
    if not has_clear_labels(fit):
        notes.append(
            warn(
                "The data do not settle which trading type holds the stocks (a statistic of "
                f"{fit['label_evidence']:.1f}, where {CLEAR:g} would). The parameters that end in "
                "_b and _s may be exchanged."
            )
        )
    if bound := table.index[table["on_bound"]].tolist():
        notes.append(f"On a bound, which then sets the value: {', '.join(bound)}.")
    if weak:
        notes.append(
            warn(
                f"Weakly identified in this sample: {', '.join(weak)}. Do not interpret them one "
                "by one; reduced_form says which ratios the data do determine."
            )
        )
    if fit["auxiliary"].get("b_omega") == 0:
        notes.append(
            "The auxiliary b_omega lies on its bound of 0: squared returns do not persist."
        )
    return notes
