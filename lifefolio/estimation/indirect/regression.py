"""Regressions as auxiliary models: least squares, and estimators that are fitted to each panel.

For those, the public estimator fits the data, so its checks and warnings apply there. Every other
panel is fitted on arrays from the data's estimate, so that the order of trial points plays no part.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, NoSolutionError
from lifefolio.estimation.base.checks import Exclusions, checked_terms, flag, one_of
from lifefolio.estimation.base.covariance import nearly_collinear
from lifefolio.estimation.base.formulas import Formula, Matrices
from lifefolio.estimation.base.result import RegressionEstimate
from lifefolio.estimation.indirect.auxiliary import Auxiliary, Label, Measure, Resampler, State
from lifefolio.estimation.indirect.panels import (
    Sampling,
    column_types,
    previous_interviews,
    row_weights,
    rows_where,
    where_columns,
    with_column_types,
)
from lifefolio.estimation.regression.likelihood import LINKS, BinaryModel, link_named
from lifefolio.estimation.regression.probit import BinaryEstimate, logit, probit

_SINGULAR = 1e-14
FIT_FAILURES = (InputError, np.linalg.LinAlgError)
"""What a fit raises on separation, collinear terms or too few rows."""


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
        matrices, wanted = self.evaluate(data, None)
        exclusions = Exclusions(data, f"the regression {self.formula}")
        exclusions.add(~wanted, f"{self.where} does not hold", asked=True)
        if "lag(" in self.formula:
            first = (previous_interviews(data) < 0) & ~matrices.finite
            exclusions.add(first, "there is no earlier wave", asked=True)
        names = (matrices.outcome_name, *matrices.terms)
        for name, values in zip(names, [matrices.outcome, *matrices.regressors.T], strict=True):
            exclusions.add(~np.isfinite(values), f"{name} is not a finite number")
        notes, kept = exclusions.report(), exclusions.kept
        notes += Formula(self.formula).misread_signs(data)
        roots = np.sqrt(row_weights(data)[kept])
        regressors = matrices.regressors[kept] * roots[:, None]
        outcome = matrices.outcome[kept] * roots
        try:
            for term in nearly_collinear(regressors, matrices.terms):
                raise InputError(f"The term {term} is collinear with those before it. Drop it.")
        except InputError as error:
            raise InputError(error, where=f"In the regression {self.formula}") from None
        lengths = np.linalg.norm(regressors, axis=0)
        coefficients = np.linalg.lstsq(regressors / lengths, outcome)[0] / lengths
        variance = np.sum((outcome - regressors @ coefficients) ** 2) / np.sum(roots**2)
        fixed = matrices.state | {"columns": column_types(data, self.columns())}
        estimate = {"coefficients": coefficients.tolist(), "variance": float(variance)}
        return estimate | {"names": list(names), "formula": fixed}, notes

    def measure(self, state: State, sampling: Sampling) -> Measure:
        return _LeastSquares(self, state)

    def evaluate(self, panel: pd.DataFrame, state: State | None) -> tuple[Matrices, Flags]:
        """Return the formula's numbers, and the rows in which `where` holds."""
        panel = with_column_types(panel, (state or {}).get("columns", {}))
        previous = previous_interviews(panel)
        matrices = Formula(self.formula).matrices(panel, state, previous)
        return matrices, rows_where(self.where, panel, previous)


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
        matrices, wanted = self._options.evaluate(panel, self._state["formula"])
        rows = wanted & matrices.finite
        terms = matrices.regressors.T.compress(rows, axis=1)
        residuals = matrices.outcome[rows] - np.einsum("i,ir->r", self._coefficients, terms)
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


class Rows(NamedTuple):
    """A panel's usable rows, with an outcome and a design for each formula."""

    outcomes: list[Floats]
    designs: list[Floats]
    weights: Floats

    def take(self, rows: Flags) -> "Rows":
        """Return some of the rows."""
        outcomes, designs = ([each[rows] for each in part] for part in self[:2])
        return Rows(outcomes, designs, self.weights[rows])


class Fitted(Auxiliary):
    """The coefficients of an estimator, over the rows `where` a condition holds."""

    formula: str
    where: str | None

    def formulas(self) -> tuple[str, ...]:
        """Return the estimator's formulas. Only participants need the outcome of a second."""
        return (self.formula,)

    @abstractmethod
    def estimate(self, texts: list[str], data: pd.DataFrame) -> RegressionEstimate[Any]:
        """Run the public estimator, with `texts` for its formulas, weighted by `weight`."""

    @abstractmethod
    def describe(self, result: Any, outcome: str) -> State:
        """Return the statistics' `names` and `values`, and whatever else `refit` starts from."""

    @abstractmethod
    def refit(self, rows: Rows, state: State) -> Floats:
        """Return the statistics of other rows."""

    def columns(self) -> tuple[str, ...]:
        first, *others = map(Formula, self.formulas())
        terms = (name for formula in others for name in formula.term_columns)
        return (*first.columns, *terms, *where_columns(self.where))

    def prepare(self, data: pd.DataFrame) -> tuple[State, tuple[str, ...]]:
        title = f"the {self.kind.replace('_', ' ')} {self.formula}"
        read = (*self.columns(), *Formula(self.formula).columns)
        state: State = {"columns": column_types(data, read), "lags": {}}
        table, wanted, state["lags"] = self._with_lags(data, state)
        exclusions = Exclusions(data, title)
        exclusions.add(~wanted, f"{self.where} does not hold", asked=True)
        if any(name in state["lags"] for name in self._needed()):
            exclusions.add(previous_interviews(data) < 0, "there is no earlier wave", asked=True)
        notes, formulas = exclusions.report(), self._unlagged()
        table = table.assign(weight=row_weights(data))[exclusions.kept]
        try:
            result = self.estimate([formula.text for formula in formulas], table)
        except InputError as error:
            raise InputError(error, where=f"In {title}") from None
        if not result.converged:
            reason = f"{title} did not converge, so it cannot be matched. {' '.join(result.notes)}"
            raise InputError(reason, where="data")
        sample = result._sample
        state["terms"] = [design.state for design in sample.designs]
        _, name, first = formulas[0].outcome(sample.data)
        state["outcomes"] = [first]
        if formulas[-1].outcome_columns and len(formulas) > 1:
            _, name, second = formulas[-1].outcome(sample.data[sample.indicator()])
            state["outcomes"].append(second)
        notes += tuple(f"In {title}: {note}" for note in result.notes)
        return state | self.describe(result, name), notes

    def measure(self, state: State, sampling: Sampling) -> Measure:
        return _Refits(self, state)

    def rows(self, panel: pd.DataFrame, state: State) -> tuple[Rows, Integers]:
        """Return the usable rows, with terms as the data fixed them, and their households."""
        table, wanted, _ = self._with_lags(panel, state)
        for name in self._needed():
            if name in state["lags"]:
                wanted &= table[name].notna().to_numpy()
        formulas, positions = self._unlagged(), np.flatnonzero(wanted)
        if not positions.size:
            return Rows([], [], np.zeros(0)), positions
        read = {name for formula in formulas for name in formula.columns}
        table = table[[name for name in table.columns if name in read]].take(positions)
        designs = [f.terms(table, s)[0] for f, s in zip(formulas, state["terms"], strict=True)]
        outcomes = [
            f.outcome(table, s)[0] for f, s in zip(formulas, state["outcomes"], strict=False)
        ]
        finite = np.isfinite(np.column_stack([outcomes[0], *designs])).all(axis=1)
        rows = Rows(outcomes, designs, row_weights(panel)[positions]).take(finite)
        return rows, panel["household"].to_numpy()[positions[finite]]

    def _unlagged(self) -> list[Formula]:
        return [Formula(text).without_lags()[0] for text in self.formulas()]

    def _needed(self) -> tuple[str, ...]:
        return tuple(name for formula in self._unlagged() for name in formula.columns)

    def _with_lags(self, panel: pd.DataFrame, state: State) -> tuple[pd.DataFrame, Flags, State]:
        """Return the panel with a column for each lag, the rows wanted, and the lags' states."""
        panel, previous = with_column_types(panel, state["columns"]), previous_interviews(panel)
        columns, states = {}, {}
        for text in self.formulas():
            for name, lag in Formula(text).without_lags()[1].items():
                known = state["lags"].get(name)
                columns[name], _, states[name] = lag.outcome(panel, known, previous)
        return panel.assign(**columns), rows_where(self.where, panel, previous), states


def binary_fit(
    rows: Rows, link: str, start: Any, variance: Floats | None = None
) -> tuple[BinaryModel, Floats]:
    """Fit the first outcome to the first design, and return the model and its coefficients."""
    outcome, design = rows.outcomes[0], rows.designs[0]
    if not np.array_equal(np.unique(outcome), [0, 1]):
        raise NoSolutionError("There must be both participants and non-participants.")
    variance = design[:, :0] if variance is None else variance
    names = [str(term) for term in range(len(start))]
    model = BinaryModel(design, variance, outcome == 1, LINKS[link], names)
    found = model.fit(rows.weights, np.array(start, dtype=float))
    if not found.converged:
        raise NoSolutionError(f"The {link} did not converge.")
    return model, found.coefficients


class _Refits(Measure):
    reweights: ClassVar[bool] = False

    def __init__(self, options: Fitted, state: State) -> None:
        self._options, self._state = options, state
        self.labels = [Label(name) for name in state["names"]]
        if not np.isfinite(np.array(state["values"], float).reshape(len(self.labels))).all():
            raise InputError(f"The state of {options.kind} needs a finite value for each name.")

    def of(self, panel: pd.DataFrame) -> Floats:
        return self._fit(self._options.rows(panel, self._state)[0])

    def observed(self, data: pd.DataFrame, households: int) -> Floats:
        return np.array(self._state["values"], dtype=float)

    def resampler(self, panel: pd.DataFrame, households: int, simulated: bool) -> Resampler:
        rows, owners = self._options.rows(panel, self._state)
        return lambda counts: self._fit(
            rows._replace(weights=rows.weights * counts[owners]).take(counts[owners] > 0)
        )

    def _fit(self, rows: Rows) -> Floats:
        missing = np.full(len(self.labels), np.nan)
        if not rows.weights.size:
            return missing
        try:
            with np.errstate(all="ignore"):
                scaled = rows._replace(weights=rows.weights / rows.weights.mean())
                return self._options.refit(scaled, self._state)
        except FIT_FAILURES:
            return missing


@dataclass(frozen=True)
class Probit(Fitted):
    """The coefficients of `probit`, or of `logit` with `link="logit"`.

    `variance` gives the terms of the log standard deviation, and `where` picks rows.
    """

    kind: ClassVar[str] = "probit"

    formula: str
    link: str = "probit"
    where: str | None = None
    variance: str | None = None

    def __post_init__(self) -> None:
        link_named(self.link)
        if self.variance is not None:
            checked_terms("variance", self.variance)
        self.columns()

    def formulas(self) -> tuple[str, ...]:
        return (self.formula, f"1 ~ {self.variance}") if self.variance else (self.formula,)

    def estimate(self, texts: list[str], data: pd.DataFrame) -> BinaryEstimate:
        variance = texts[1].partition("~")[2] if self.variance else None
        estimator = probit if self.link == "probit" else logit
        return estimator(texts[0], data, variance, "weight", cluster=False)

    def describe(self, result: BinaryEstimate, outcome: str) -> State:
        names = [f"{outcome}, {self.link}: {term}" for term in result.params.index]
        terms = result._sample.designs[1].terms if self.variance else ()
        varying = [index for index, term in enumerate(terms) if term != "Intercept"]
        return {"names": names, "values": result.params.tolist(), "varying": varying}

    def refit(self, rows: Rows, state: State) -> Floats:
        variance = rows.designs[1][:, state["varying"]] if self.variance else None
        return binary_fit(rows, self.link, state["values"], variance)[1]
