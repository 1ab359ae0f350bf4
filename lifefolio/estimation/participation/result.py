"""An estimate of the economy, and the diagnostics that say how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self, TypedDict

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, capture_warnings, warn
from lifefolio.estimation.base.bootstrap import bootstrap_covariance, successful
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.participation.economy import INCOME_PARAMETERS, TYPES, Economy
from lifefolio.estimation.participation.matching import ROOT_TOLERANCE
from lifefolio.estimation.participation.prediction import failure_rates
from lifefolio.estimation.participation.types import type_shares

_CLEAR_EVIDENCE = 2.0  # in standard errors, for the labels of bondholders and stockholders
_LEAST_T_RATIO = 4.0  # below it, the error of a value's reciprocal is far from normal


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LimitedEstimate(Estimate["pd.Series[float]"]):
    """`params` holds what the variant leaves free. Without replicates, `cov` is NaN."""

    economy: Economy
    auxiliary: "pd.Series[float]"
    """The maximum of the auxiliary likelihood, with consumption's coefficients in reduced form."""
    auxiliary_loglik: float
    reduced_form: pd.DataFrame
    """What the search solves for: `estimate`, a first-order `local_error`, `on_bound`, `weak`."""
    distances: "pd.Series[float]"
    """By block, the squared gap between the simulated score and the data's, in standard errors."""
    has_root: bool
    label_evidence: float | None
    """In standard errors, that bondholders and stockholders are not exchanged."""
    weak: tuple[str, ...]
    """The parameters that this sample identifies weakly."""
    replicates: pd.DataFrame
    """A row per replicate: its parameters, `has_root`, and its `trouble`, which may be empty."""
    periods: int
    variance_proxy: str
    copies: int
    seed: int

    def facts(self) -> dict[str, str]:
        facts = super().facts() | {"Periods": f"{self.periods:,}"}
        if self.economy.variant != "constant-volatility":
            facts["Variance proxy"] = self.variance_proxy
        facts["Score has a root"] = "yes" if self.has_root else "NO"
        facts["Weakly identified"] = f"{len(self.weak)} of {len(self.params)}"
        return facts | {"Replicates": f"{len(self.replicates):,}", "Seed": str(self.seed)}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UncoveredEstimate(LimitedEstimate):
    """The result of a study. A table that cannot be computed is empty, and a note says why."""

    type_shares: pd.DataFrame
    failure_rates: pd.DataFrame

    @classmethod
    def of(cls, fit: LimitedEstimate, panel: pd.DataFrame, returns: pd.DataFrame) -> Self:
        """Add the yearly shares given income, and the failure rates."""
        values = {field.name: getattr(fit, field.name) for field in fields(fit)}
        notes: list[str] = []
        for compute in (type_shares, failure_rates):
            try:
                with capture_warnings():  # the fit has given most of them
                    table = compute(fit, panel, returns)
                notes += table.attrs["notes"]
            except InputError as error:  # no reason to lose a long fit
                table = pd.DataFrame()
                notes.append(f"{compute.__name__} could not be computed. {error}")
            values[compute.__name__] = table
        new = [warn(note) for note in dict.fromkeys(notes) if note not in fit.notes]
        values["notes"] = (*fit.notes, *new)
        return cls(**values)


class Fit(TypedDict):
    """One fit, in plain values that a checkpoint can keep. Most are as in `LimitedEstimate`."""

    params: dict[str, float]
    auxiliary: dict[str, float]
    auxiliary_loglik: float
    distances: dict[str, float]
    reduced_form: dict[str, tuple[float, float, bool]]  # estimate, local error, on a bound
    label_evidence: float | None
    troubles: list[str]  # why it did not converge


def has_root(fit: Fit) -> bool:
    """Whether every block's simulated score meets the data's."""
    return bool(max(fit["distances"].values()) < ROOT_TOLERANCE)


def _has_clear_labels(fit: Fit) -> bool:
    """Whether the data settle which type of saver holds the stocks."""
    return fit["label_evidence"] is None or bool(fit["label_evidence"] >= _CLEAR_EVIDENCE)


def reduced_form_table(fit: Fit) -> pd.DataFrame:
    """Tabulate the values that were solved for, and mark the weak ones."""
    terms, rows = pd.Index(list(fit["reduced_form"]), name="term"), fit["reduced_form"].values()
    table = pd.DataFrame(list(map(tuple, rows)), terms, ["estimate", "local_error", "on_bound"])
    imprecise = table["estimate"].abs() < _LEAST_T_RATIO * table["local_error"]
    # Nothing is divided by these, and zero is an ordinary value for them.
    imprecise &= ~(table.index.isin(INCOME_PARAMETERS) | table.index.str.startswith("mean_"))
    weak = imprecise | table["on_bound"]
    # A local error holds the other values still, so it misses what a weak one passes on: κ scales
    # the variance's spread, and only a tells the two types of saver apart.
    if weak.get("sigma/omega", False):
        weak |= table.index.str.startswith("kappa_")
    if weak.get("stock_slope", False) or not _has_clear_labels(fit):
        weak |= table.index.str.contains("_[bs]$|stock_slope")
    return table.assign(weak=weak)


def weak_parameters(table: pd.DataFrame, names: Sequence[str], proxy: str) -> tuple[str, ...]:
    """Return those of `names` that are computed from a weak value."""
    weak = set(table.index[table["weak"]])
    return tuple(name for name in names if weak & _sources(name, proxy))


def _sources(name: str, proxy: str) -> set[str]:
    """Return the terms of the reduced form from which a parameter is computed."""
    stem, _, kind = name.partition("_")
    if kind not in TYPES:
        return {"sigma/omega", "omega"} if name == "sigma" else {name}
    kappa = {f"kappa_{kind}*omega/gamma_{kind}", "sigma/omega"}
    if proxy == "lagged":  # growth follows the last squared return only if the variance persists
        kappa.add("phi")
    own = {"kappa": kappa, "beta": {f"mean_{kind}", *kappa}}.get(stem, {f"{name}/gamma_{kind}"})
    return {f"1/gamma_{kind}", *own}


def diagnostics(fit: Fit, table: pd.DataFrame, weak: tuple[str, ...]) -> list[str]:
    """Return the notes on a fit, and warn of the serious ones."""
    notes = [warn(f"The estimate did not converge: {trouble}.") for trouble in fit["troubles"]]
    gaps = [
        f"{block} ({distance**0.5:.2g})"
        for block, distance in fit["distances"].items()
        if distance >= ROOT_TOLERANCE
    ]
    if gaps:
        note = (
            "The search found no root of the score within the bounds, and gives the nearest point. "
            f"Standard errors left between the simulated score and the data's: {', '.join(gaps)}."
        )
        notes.append(warn(note) if max(fit["distances"].values()) > 2**2 else note)
    if not _has_clear_labels(fit):
        note = (
            "The data do not settle which trading type holds the stocks (a statistic of "
            f"{fit['label_evidence']:.1f}, where {_CLEAR_EVIDENCE:g} would). The parameters that "
            "end in _b and _s may be exchanged."
        )
        notes.append(warn(note))
    if bound := table.index[table["on_bound"]].tolist():
        notes.append(f"On a bound, which then sets the value: {', '.join(bound)}.")
    if weak:
        note = (
            f"Weakly identified in this sample: {', '.join(weak)}. Do not interpret them one "
            "by one; reduced_form says which ratios the data do determine."
        )
        notes.append(warn(note))
    if fit["auxiliary"].get("b_omega") == 0:
        notes.append(
            "The auxiliary b_omega lies on its bound of 0: squared returns do not persist."
        )
    return notes


def read_replicates(
    fits: list[Fit | str], names: Sequence[str]
) -> tuple[pd.DataFrame, Floats, list[str]]:
    """Return a row for each replicate, the covariance over those without trouble, and notes."""
    records = [
        {"has_root": False, "trouble": fit}
        if isinstance(fit, str)
        else fit["params"] | {"has_root": has_root(fit), "trouble": "; ".join(fit["troubles"])}
        for fit in fits
    ]
    table = pd.DataFrame(records, columns=[*names, "has_root", "trouble"]).rename_axis("replicate")
    results = [row["trouble"] or row[list(names)] for _, row in table.iterrows()]
    warning = "{failed} of {total} replicates failed and are left out. The first: {first}"
    draws, notes = successful(results, least_share=0, warning=warning)
    cov = np.full((len(names), len(names)), np.nan)
    if not fits:
        note = "There are no standard errors. For the paper's, set bootstrap=100."
    elif len(draws) < 2:
        note = "There are no standard errors, as they take two replicates."
    else:
        cov = bootstrap_covariance(draws)
        note = (
            f"Standard errors are standard deviations over {len(draws)} Monte Carlo replicates. "
            "Those of weakly identified parameters depend on the bounds, and give no normal "
            "interval."
        )
    return table, cov, [*notes, note]
