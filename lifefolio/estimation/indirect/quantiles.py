"""Quantile regression as the auxiliary model: plain, under selection, or censored."""

from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from lifefolio.core.arrays import Floats
from lifefolio.estimation.indirect.auxiliary import State
from lifefolio.estimation.indirect.regression import FIT_FAILURES, Fitted, Rows, binary_fit
from lifefolio.estimation.regression.censored import (
    CensoredEstimate,
    censored_quantile_regression,
    selection_formula,
    shifted_rank,
)
from lifefolio.estimation.regression.copulas import copula_named
from lifefolio.estimation.regression.likelihood import link_named
from lifefolio.estimation.regression.program import QuantileProgram
from lifefolio.estimation.regression.quantiles import (
    QuantileEstimate,
    checked_quantiles,
    checked_transform,
    quantile_regression,
    to_logit,
)
from lifefolio.estimation.regression.rotation import DECILES, RotatedProgram
from lifefolio.estimation.regression.selection import SelectionEstimate, quantile_selection

_ROUNDING = 1e-11


class _ByQuantile(Fitted):
    """Coefficients, one quantile after another."""

    quantiles: ArrayLike
    transform: str | None
    _adjective: ClassVar[str] = ""

    def __post_init__(self) -> None:
        self._check_quantiles("quantiles")
        checked_transform(self.transform)
        self.columns()

    def describe(self, result: Any, outcome: str) -> State:
        params = result.params
        taus = params.columns.tolist()
        heads = [f"{outcome}, {self._adjective}quantile {tau:g}" for tau in taus]
        names = [f"{head}: {term}" for head in heads for term in params.index]
        return {"names": names, "values": params.to_numpy().T.ravel().tolist(), "quantiles": taus}

    def _check_quantiles(self, name: str) -> None:
        """Keep quantiles as a tuple, so that those read from a file compare equal."""
        taus = checked_quantiles(getattr(self, name), name)
        object.__setattr__(self, name, tuple(taus.tolist()))

    def _options(self) -> dict[str, Any]:
        """Return the public estimator's keyword arguments."""
        options = {"quantiles": self.quantiles, "transform": self.transform}
        return options | {"weights": "weight", "cluster": False}

    def _outcome(self, rows: Rows) -> Floats:
        return to_logit(rows.outcomes[-1]) if self.transform else rows.outcomes[-1]

    def _starts(self, rows: Rows, state: State) -> dict[float, Floats]:
        taus, terms = state["quantiles"], rows.designs[-1].shape[1]
        values = np.array(state["values"][: len(taus) * terms], dtype=float)
        return dict(zip(taus, values.reshape(-1, terms), strict=True))


@dataclass(frozen=True)
class QuantileRegression(_ByQuantile):
    """The coefficients of `quantile_regression`, over the rows `where` a condition holds."""

    kind: ClassVar[str] = "quantile_regression"

    formula: str
    quantiles: ArrayLike = 0.5
    _: KW_ONLY
    where: str | None = None
    transform: str | None = None

    def estimate(self, texts: list[str], data: pd.DataFrame) -> QuantileEstimate:
        return quantile_regression(texts[0], data, **self._options())

    def refit(self, rows: Rows, state: State) -> Floats:
        program = QuantileProgram(rows.designs[0], self._outcome(rows), rows.weights)
        starts = self._starts(rows, state).items()
        found = np.array([program.solve(tau, start).coefficients for tau, start in starts])
        return _flattened(found, rows, self._outcome(rows))


class _AmongParticipants(_ByQuantile):
    """Coefficients after a first step that models participation."""

    selection: str
    link: str

    def __post_init__(self) -> None:
        link_named(self.link)
        super().__post_init__()

    def formulas(self) -> tuple[str, ...]:
        return (self.selection, self.formula)

    def describe(self, result: Any, outcome: str) -> State:
        return super().describe(result, outcome) | {"first_step": result.selection.params.tolist()}

    def _options(self) -> dict[str, Any]:
        return super()._options() | {"link": self.link}

    def _participants(self, rows: Rows, state: State) -> tuple[Rows, Floats]:
        """Return the participants' rows and their propensities."""
        model, coefficients = binary_fit(rows, self.link, state["first_step"])
        return rows.take(model.outcome), model.probabilities(coefficients)[model.outcome]


@dataclass(frozen=True)
class QuantileSelection(_AmongParticipants):
    """The coefficients of `quantile_selection`, and its ρ unless `rho` fixes that."""

    kind: ClassVar[str] = "quantile_selection"
    _adjective: ClassVar[str] = "latent "

    formula: str
    selection: str
    quantiles: ArrayLike = (0.1, 0.25, 0.5, 0.75, 0.9)
    copula: str = "gaussian"
    rho: float | None = None
    _: KW_ONLY
    where: str | None = None
    link: str = "probit"
    transform: str | None = None
    rho_quantiles: ArrayLike = tuple(DECILES.tolist())

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_quantiles("rho_quantiles")
        copula = copula_named(self.copula)
        if self.rho is not None:
            object.__setattr__(self, "rho", copula.checked(self.rho))

    def estimate(self, texts: list[str], data: pd.DataFrame) -> SelectionEstimate:
        options = self._options()
        options.update(copula=self.copula, rho=self.rho, rho_quantiles=self.rho_quantiles)
        return quantile_selection(texts[1], data, texts[0], **options)

    def describe(self, result: SelectionEstimate, outcome: str) -> State:
        state, copula = super().describe(result, outcome), copula_named(self.copula)
        if self.rho is None:
            state["names"].append(f"{outcome}: rho")
            state["values"].append(float(result.rho))
            strength = brentq(lambda at: copula.parameter(at) - result.rho, *copula.strengths)
            state["strength"] = float(strength)
        return state

    def refit(self, rows: Rows, state: State) -> Floats:
        rows, propensity = self._participants(rows, state)
        outcome, copula = self._outcome(rows), copula_named(self.copula)
        program = RotatedProgram(rows.designs[1], outcome, rows.weights, propensity, copula)
        program.starts, rho = self._starts(rows, state), self.rho
        if rho is None:  # with no root it is the end of its range, which still guides the search
            rho = program.find_rho(np.array(self.rho_quantiles), state["strength"]).rho
        found = program.solve(np.array(state["quantiles"]), rho).coefficients
        coefficients = _flattened(found.T, rows, outcome)
        return np.append(coefficients, rho) if self.rho is None else coefficients


@dataclass(frozen=True)
class CensoredQuantileRegression(_AmongParticipants):
    """The coefficients of `censored_quantile_regression`, at the quantiles that the data allow."""

    kind: ClassVar[str] = "censored_quantile_regression"
    _adjective: ClassVar[str] = "censored "

    formula: str
    selection: str
    quantiles: ArrayLike = (0.25, 0.5, 0.75, 0.9)
    _: KW_ONLY
    where: str | None = None
    link: str = "probit"
    transform: str | None = None

    def formulas(self) -> tuple[str, ...]:
        return (selection_formula(self.selection, self.formula), self.formula)

    def estimate(self, texts: list[str], data: pd.DataFrame) -> CensoredEstimate:
        return censored_quantile_regression(texts[1], data, texts[0], **self._options())

    def refit(self, rows: Rows, state: State) -> Floats:
        rows, propensity = self._participants(rows, state)
        design, outcome, starts = rows.designs[1], self._outcome(rows), self._starts(rows, state)
        coefficients = np.full((len(starts), design.shape[1]), np.nan)
        for index, (tau, start) in enumerate(starts.items()):
            ranks = shifted_rank(tau, propensity)
            with suppress(*FIT_FAILURES):  # a low quantile can fail while the others stand
                program = QuantileProgram(design, outcome, rows.weights * (ranks > 0))
                coefficients[index] = program.solve(ranks, start).coefficients
        return _flattened(coefficients, rows, outcome)


def _flattened(coefficients: Floats, rows: Rows, outcome: Floats) -> Floats:
    """Join the quantiles' coefficients, with 0 for those that are mere rounding.

    A quantile that lies at a share of 0 or 1 has no slopes. Their rounding would pass for a tiny
    standard error, and so take all of the weight.
    """
    effects = np.abs(coefficients) * np.abs(rows.designs[-1]).mean(axis=0)
    is_rounding = effects < _ROUNDING * np.abs(outcome).mean()
    return np.where(is_rounding, 0.0, coefficients).ravel()
