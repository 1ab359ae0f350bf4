"""Auxiliary models that are fitted again to each panel, from the data's estimate.

The public estimator fits the data, so its checks and warnings apply there. Every other panel is
fitted on arrays, always from the same start, so that the order of trial points plays no part.
"""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, NoSolutionError
from lifefolio.estimation.base.exclusions import Exclusions
from lifefolio.estimation.base.formulas import Formula
from lifefolio.estimation.base.regression_result import RegressionEstimate
from lifefolio.estimation.indirect.auxiliary import Auxiliary, Label, Measure, Resampler, State
from lifefolio.estimation.indirect.sampling import Sampling, previous_interviews, row_weights
from lifefolio.estimation.indirect.variables import as_kinds, kinds_of, rows_where, where_columns
from lifefolio.estimation.regression.binary.likelihood import BinaryModel
from lifefolio.estimation.regression.binary.links import LINKS

IMPOSSIBLE = (InputError, np.linalg.LinAlgError)
"""What a fit raises on separation, collinear terms or too few rows."""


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
        state: State = {"columns": kinds_of(data, read), "lags": {}}
        table, wanted, state["lags"] = self._table(data, state)
        exclusions = Exclusions(data, title)
        exclusions.add(~wanted, f"{self.where} does not hold", asked=True)
        if any(name in state["lags"] for name in self._needed()):
            exclusions.add(previous_interviews(data) < 0, "there is no earlier wave", asked=True)
        notes, formulas = exclusions.report(), self._plain()
        table = table.assign(weight=row_weights(data))[exclusions.kept]
        try:
            result = self.estimate([formula.text for formula in formulas], table)
        except InputError as error:
            raise InputError(f"In {title}: {error}") from None
        if not result.converged:
            raise InputError(
                f"data: {title} did not converge, so it cannot be matched. {' '.join(result.notes)}"
            )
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
        table, wanted, _ = self._table(panel, state)
        for name in self._needed():
            if name in state["lags"]:
                wanted &= table[name].notna().to_numpy()
        formulas, places = self._plain(), np.flatnonzero(wanted)
        if not places.size:
            return Rows([], [], np.zeros(0)), places
        read = {name for formula in formulas for name in formula.columns}
        table = table[[name for name in table.columns if name in read]].take(places)
        designs = [f.terms(table, s)[0] for f, s in zip(formulas, state["terms"], strict=True)]
        outcomes = [
            f.outcome(table, s)[0] for f, s in zip(formulas, state["outcomes"], strict=False)
        ]
        finite = np.isfinite(np.column_stack([outcomes[0], *designs])).all(axis=1)
        rows = Rows(outcomes, designs, row_weights(panel)[places]).take(finite)
        return rows, panel["household"].to_numpy()[places[finite]]

    def _plain(self) -> list[Formula]:
        return [Formula(text).without_lags()[0] for text in self.formulas()]

    def _needed(self) -> tuple[str, ...]:
        return tuple(name for formula in self._plain() for name in formula.columns)

    def _table(self, panel: pd.DataFrame, state: State) -> tuple[pd.DataFrame, Flags, State]:
        """Return the panel with a column for each lag, the rows wanted, and the lags' states."""
        panel, previous = as_kinds(panel, state["columns"]), previous_interviews(panel)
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
    names = [str(place) for place in range(len(start))]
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
        except IMPOSSIBLE:
            return missing
