"""A weighted least-squares regression as the auxiliary model."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.arguments import flag, one_of
from lifefolio.estimation.base.exclusions import Exclusions
from lifefolio.estimation.base.formulas import Formula, Matrices
from lifefolio.estimation.base.whitening import nearly_collinear
from lifefolio.estimation.indirect.auxiliary import Auxiliary, Label, Measure, Resampler, State
from lifefolio.estimation.indirect.sampling import Sampling, previous_interviews, row_weights
from lifefolio.estimation.indirect.variables import as_kinds, kinds_of, rows_where, where_columns

_SINGULAR = 1e-14


@dataclass(frozen=True)
class Regression(Auxiliary):
    """The regression `formula`, over the rows `where` a condition such as "stocks > 0" holds.

    `match="coefficients"` fits it again to each simulated panel. `match="scores"` takes each
    panel's normal equations at the data's coefficients: Czellar, Garcia and Le Grand (2022),
    eqs. 3.11 and 3.12. `variance` adds the residual variance.
    """

    kind: ClassVar[str] = "regression"

    formula: str
    match: Literal["coefficients", "scores"] = "coefficients"
    where: str | None = None
    variance: bool = False

    def __post_init__(self) -> None:
        one_of("match", self.match, ("coefficients", "scores"))
        object.__setattr__(self, "variance", flag("variance", self.variance))
        self.columns()

    def columns(self) -> tuple[str, ...]:
        return Formula(self.formula).columns + where_columns(self.where)

    def prepare(self, data: pd.DataFrame) -> tuple[State, tuple[str, ...]]:
        found, wanted = self.evaluate(data, None)
        exclusions = Exclusions(data, f"the regression {self.formula}")
        exclusions.add(~wanted, f"{self.where} does not hold", asked=True)
        if "lag(" in self.formula:
            first = (previous_interviews(data) < 0) & ~found.finite
            exclusions.add(first, "there is no earlier wave", asked=True)
        names = (found.outcome_name, *found.terms)
        for name, values in zip(names, [found.outcome, *found.regressors.T], strict=True):
            exclusions.add(~np.isfinite(values), f"{name} is not a finite number")
        notes, kept = exclusions.report(), exclusions.kept
        roots = np.sqrt(row_weights(data)[kept])
        regressors, outcome = found.regressors[kept] * roots[:, None], found.outcome[kept] * roots
        try:
            for term in nearly_collinear(regressors, found.terms):
                raise InputError(f"The term {term} is collinear with those before it. Drop it.")
        except InputError as error:
            raise InputError(f"In the regression {self.formula}: {error}") from None
        lengths = np.linalg.norm(regressors, axis=0)
        coefficients = np.linalg.lstsq(regressors / lengths, outcome)[0] / lengths
        variance = np.sum((outcome - regressors @ coefficients) ** 2) / np.sum(roots**2)
        fixed = found.state | {"columns": kinds_of(data, self.columns())}
        estimate = {"coefficients": coefficients.tolist(), "variance": float(variance)}
        return estimate | {"names": list(names), "formula": fixed}, notes

    def measure(self, state: State, sampling: Sampling) -> Measure:
        return _LeastSquares(self, state)

    def evaluate(self, panel: pd.DataFrame, state: State | None) -> tuple[Matrices, Flags]:
        """Return the formula's numbers, and the rows in which `where` holds."""
        panel, previous = (
            as_kinds(panel, (state or {}).get("columns", {})),
            previous_interviews(panel),
        )
        found = Formula(self.formula).matrices(panel, state, previous)
        return found, rows_where(self.where, panel, previous)


class _LeastSquares(Measure):
    """Works from the cross products of the terms and of the residual at the data's coefficients."""

    def __init__(self, options: Regression, state: State) -> None:
        self._options, self._state = options, state
        self._coefficients = np.array(state["coefficients"], dtype=float)
        outcome, *terms = state["names"]
        score = "score of " if options.match == "scores" else ""
        terms += ["residual variance"] * options.variance
        self.labels = [Label(f"{outcome}: {score}{term}") for term in terms]

    def of(self, panel: pd.DataFrame) -> Floats:
        values, weights, _ = self._columns(panel)
        # einsum, because the last digit of a BLAS product can depend on the number of threads.
        return self._statistics(np.einsum("ir,jr->ij", values * weights, values), weights.sum())

    def resampler(self, panel: pd.DataFrame, households: int, simulated: bool) -> Resampler:
        values, weights, rows = self._columns(panel)
        owners, size = panel["household"].to_numpy()[rows], len(values)
        products = np.empty((size, size, households))
        for one, other in zip(*np.triu_indices(size), strict=True):
            totals = np.bincount(owners, weights * values[one] * values[other], households)
            products[one, other] = products[other, one] = totals
        masses = np.bincount(owners, weights, households)
        return lambda counts: self._statistics(
            np.einsum("ijh,h->ij", products, counts.astype(float)), np.sum(masses * counts)
        )

    def _columns(self, panel: pd.DataFrame) -> tuple[Floats, Floats, Flags]:
        found, wanted = self._options.evaluate(panel, self._state["formula"])
        rows = wanted & found.finite
        terms = found.regressors.T.compress(rows, axis=1)
        residuals = found.outcome[rows] - np.einsum("i,ir->r", self._coefficients, terms)
        return np.vstack([terms, residuals]), row_weights(panel)[rows], rows

    def _statistics(self, products: Floats, mass: float) -> Floats:
        missing = np.full(len(self.labels), np.nan)
        if mass == 0:
            return missing
        means = products / mass
        gram, scores, variance = means[:-1, :-1], means[:-1, -1], means[-1, -1]
        if self._options.match == "scores":
            return np.append(scores, variance - self._state["variance"])[: missing.size]
        lengths = np.sqrt(np.diag(gram))
        if not lengths.all():
            return missing
        scaled = gram / np.outer(lengths, lengths)
        if np.linalg.eigvalsh(scaled)[0] < _SINGULAR:
            return missing
        shift = np.linalg.solve(scaled, scores / lengths) / lengths
        return np.append(self._coefficients + shift, variance - shift @ scores)[: missing.size]
