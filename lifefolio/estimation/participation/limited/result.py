"""An estimate of the limited-participation economy."""

from dataclasses import dataclass

import pandas as pd

from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.participation.economy import Economy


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
