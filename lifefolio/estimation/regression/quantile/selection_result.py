"""The result of quantile selection: the dependence, and what everybody would hold."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from statistics import NormalDist

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.arguments import checked_level, one_of
from lifefolio.estimation.base.sample import Weights, row_masses
from lifefolio.estimation.regression.binary.links import LINKS
from lifefolio.estimation.regression.binary.result import BinaryEstimate
from lifefolio.estimation.regression.quantile.copulas import COPULAS
from lifefolio.estimation.regression.quantile.latent import RANKS, LatentDistribution, LatentProcess
from lifefolio.estimation.regression.quantile.result import QuantileEstimate
from lifefolio.estimation.regression.quantile.rotation import RotatedProgram

_KINDS = ("latent", "observed")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LatentEstimate(QuantileEstimate):
    """Quantiles of an outcome that everybody has, but that only participants show."""

    selection: BinaryEstimate
    """The model of participation."""
    copula: str
    rho: float
    _program: RotatedProgram

    def predict(
        self, data: pd.DataFrame | None = None, *, rearrange: bool = True, kind: str = "latent"
    ) -> pd.DataFrame:
        """Return each row's latent quantiles, or those `kind="observed"` if it participates.

        Observed quantiles are read from the latent process, which is always rearranged.
        """
        one_of("kind", kind, _KINDS)
        if kind == "latent":
            return super().predict(data, rearrange=rearrange)
        quantiles, propensity = self.params.columns, np.asarray(self.selection.predict(data), float)
        found = self._process.observed_quantiles(
            self._design.at(data), propensity, quantiles.to_numpy(float)
        )
        return pd.DataFrame(found, self._sample.index_of(data), quantiles)

    def latent_distribution(self) -> LatentDistribution:
        """Return the outcome's distribution for participants, non-participants and all."""
        return self.counterfactual()

    def counterfactual(
        self,
        data: pd.DataFrame | None = None,
        *,
        participation: float | None = None,
        weights: Weights = None,
    ) -> LatentDistribution:
        """Return the distribution with other covariates, or at another rate of participation.

        Args:
            data: The rows of another population. By default the sample, with its weights.
            participation: The mean propensity, reached by adding one number to every index.
            weights: Those of `data`. A weighted estimate requires them, or "none".
        """
        masses, link = self._masses(data, weights), LINKS[self.selection.link]
        index, shift = np.asarray(self.selection.index(data), float), 0.0
        if participation is not None:
            if not (isinstance(participation, Real) and 1e-6 <= participation <= 1 - 1e-6):
                raise InputError(
                    f"participation is {participation!r:.60}, but must lie between 0 and 1."
                )
            reach = 40 + np.abs(index).max()
            shift = brentq(
                lambda by: np.average(link.cdf(index + by), weights=masses) - participation,
                -reach,
                reach,
            )
        return self._process.distribution(self._design.at(data), link.cdf(index + shift), masses)

    def _masses(self, data: pd.DataFrame | None, weights: Weights) -> Floats:
        if weights is None and data is None:
            return self._sample.weights
        if weights is None and self._sample.is_weighted:
            raise InputError(
                'The estimate is weighted. Name the weights of data, or give weights="none".'
            )
        table = self._sample.data if data is None else data
        masses = row_masses(table, None if str(weights) == "none" else weights)
        if np.isnan(masses).any() or not masses.any():
            raise InputError("weights must have no gap, and a positive value.")
        return masses

    @cached_property
    def _process(self) -> LatentProcess:
        coefficients = self._program.fresh().solve(RANKS, self.rho).coefficients
        return LatentProcess(coefficients, COPULAS[self.copula], self.rho, bool(self.transform))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SelectionEstimate(LatentEstimate):
    """`params` are the coefficients of the latent quantiles."""

    uncorrected: LatentEstimate
    """Plain quantile regression on the participants."""
    rho_std_error: float
    rho_is_fixed: bool
    rho_roots: tuple[float, ...]
    rho_quantiles: tuple[float, ...]

    @property
    def spearman(self) -> float:
        """Spearman's correlation of the outcome's rank and the resistance to participate."""
        return COPULAS[self.copula].spearman(self.rho)

    @property
    def kendall(self) -> float:
        """Kendall's τ of the same two."""
        return COPULAS[self.copula].kendall(self.rho)

    @property
    def direction(self) -> str:
        """The direction of selection, in words."""
        if not (self.rho_is_fixed or self.rho_roots):
            return "unknown: the moment in rho has no root"
        if self.kendall == 0:
            return "none: participants are like the others"
        sign, side = ("positive", "higher") if self.kendall < 0 else ("negative", "lower")
        text = f"{sign}: participants have {side} outcomes than others who look the same would"
        low, high = self.rho_conf_int()
        if low <= COPULAS[self.copula].parameter(0) <= high:
            text += ", but not significantly so at 5%"
        return text

    def rho_conf_int(self, *, level: float = 0.95) -> tuple[float, float]:
        """Return the ends of a normal confidence interval for ρ."""
        checked_level(level)
        reach = -NormalDist().inv_cdf((1 - level) / 2) * self.rho_std_error
        return self.rho - reach, self.rho + reach

    def objective(self) -> pd.DataFrame:
        """Return the `moment` of eq. 18 and its absolute value, the `objective`, over ρ."""
        copula, program = COPULAS[self.copula], self._program.fresh()
        grid = [copula.parameter(each) for each in np.linspace(*copula.strengths, 37).tolist()]
        rhos = pd.Index(sorted({*grid, self.rho, *self.rho_roots}), name="rho")
        moments = np.array([program.moment(rho, np.array(self.rho_quantiles)) for rho in rhos])
        return pd.DataFrame({"moment": moments, "objective": np.abs(moments)}, rhos)

    def facts(self) -> dict[str, str]:
        error = f"{self.rho_std_error:.2g}" if self.rho_roots else "no root"
        return super().facts() | {
            "Participants": f"{self.uncorrected.nobs:,}",
            "Copula": self.copula,
            "rho": f"{self.rho:.4g} ({'fixed' if self.rho_is_fixed else error})",
            "Spearman": f"{self.spearman:.3f}",
            "Kendall": f"{self.kendall:.3f}",
            "Selection": self.direction,
        }
