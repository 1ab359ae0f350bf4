"""From formulas and a user's table to the arrays of a regression, with weights and clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.checks import (
    Exclusions,
    checked_table,
    column,
    refuse_rows,
    weight_column,
)
from lifefolio.estimation.base.covariance import (
    nearly_collinear,
    score_covariance,
    stratified_covariance,
)
from lifefolio.estimation.base.design import Cluster as Cluster
from lifefolio.estimation.base.design import SurveyDesign, checked_design
from lifefolio.estimation.base.factors import Factor, Part, parts_of
from lifefolio.estimation.base.formulas import Formula
from lifefolio.estimation.base.panel import wave_before, with_lags
from lifefolio.estimation.base.roles import implicate_notes, unused_weight_notes

Weights: TypeAlias = str | ArrayLike | None
"""A column's name, or a number for each row. False is none, whatever columns the table has."""


@dataclass(frozen=True, eq=False)
class Design:
    """A formula's terms in the sample, and what it takes to give them in other rows."""

    formula: Formula
    """With its lags as columns."""
    lags: Mapping[str, Formula]
    terms: tuple[str, ...]
    state: Any
    values: Floats

    def at(self, data: pd.DataFrame | None) -> Floats:
        """Return the terms in other rows, none of which may lack one, or in the sample's."""
        if data is None:
            return self.values
        data = checked_table(data)
        data = with_lags(data, {k: v for k, v in self.lags.items() if k not in data.columns})
        for name in self.formula.term_columns:
            refuse_rows(data, column(data, name).isna().to_numpy(), f"{name} is missing")
        values, terms, _ = self.formula.terms(data, self.state)
        if changed := set(terms) ^ set(self.terms):
            term = min(changed)
            raise InputError(
                f"the column of {term} is not of the kind that was fitted.", where="data"
            )
        for term, numbers in zip(self.terms, values.T, strict=True):
            refuse_rows(data, ~np.isfinite(numbers), f"{term} is not a finite number")
        return values

    @cached_property
    def parts(self) -> list[tuple[Part, ...]]:
        """The factors that each term multiplies."""
        return parts_of(self.formula, self.terms, self.state["levels"])

    def terms_with(self, name: str) -> list[str]:
        """Return the terms that read a column."""
        return list(dict.fromkeys(term for term, _ in self._readers.get(name, ())))

    def factors_with(self, name: str) -> list[Factor]:
        """Return the factors that read a column."""
        return list(dict.fromkeys(factor for _, factor in self._readers.get(name, ())))

    @cached_property
    def _readers(self) -> dict[str, list[tuple[str, Factor]]]:
        readers: dict[str, list[tuple[str, Factor]]] = {}
        for term, parts in zip(self.terms, self.parts, strict=True):
            for factor, _ in parts:
                for name in factor.columns:
                    readers.setdefault(name, []).append((term, factor))
        return readers


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that an estimator uses: a design for each formula, and the first's outcome."""

    data: pd.DataFrame
    rows: Integers
    """The positions of `data` in the user's table."""
    outcome: Floats
    outcome_name: str
    designs: tuple[Design, ...]
    weights: Floats
    """Positive, with a mean of one."""
    weight_name: str | None
    """As a summary gives it. None if the sample is not weighted."""
    clusters: Integers
    cluster_name: str | None
    notes: tuple[str, ...]
    survey: SurveyDesign
    strata: Integers | None
    """Each cluster's stratum, as in `Clusters`."""
    replicates: Floats | None
    """The replicate weights as (row, replicate), on the scale of `weights`."""

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        texts: Sequence[str],
        weights: Weights,
        cluster: Cluster | SurveyDesign,
    ) -> Self:
        """Leave out, and count, the rows that lack a weight, a term or the first outcome."""
        survey = cluster if isinstance(cluster, SurveyDesign) else checked_design(None, cluster)
        parsed = [Formula(text).without_lags() for text in texts]
        formulas = [formula for formula, _ in parsed]
        lags = {name: lag for _, own in parsed for name, lag in own.items()}
        data = with_lags(checked_table(data), lags)
        row_weights, exclusions = checked_weights(data, weights), Exclusions(data)
        exclusions.add(row_weights == 0, "the weight is 0", asked=True)
        exclusions.add(np.isnan(row_weights), "the weight is missing")
        for name in lags:
            exclusions.add(data[name].isna().to_numpy(), f"{name} has no value", asked=True)
        exclusions.add_missing(formulas[0].outcome_columns)
        exclusions.add_missing(name for formula in formulas for name in formula.term_columns)
        kept, rows, outcome, outcome_name, sides = _finite_rows(data, formulas, exclusions)
        designs = tuple(
            Design(formula, _fixed(own, data), terms, state, np.ascontiguousarray(values))
            for (formula, own), (values, terms, state) in zip(parsed, sides, strict=True)
        )
        notes = exclusions.report()
        notes += tuple(
            dict.fromkeys(note for each in formulas for note in each.misread_signs(rows))
        )
        used = [name for formula in (*formulas, *lags.values()) for name in formula.columns]
        if weights is None and formulas[0].outcome_columns:  # terms alone are not weighted
            notes += _weight_notes(data, [*used, *survey.columns])
        if isinstance(cluster, SurveyDesign):  # the estimator takes a design
            notes += implicate_notes(data, used, survey)
        clusters, replicates = survey.clusters(data, kept), None
        if survey.replicate_weights:
            replicates, doubts = survey.replicates(rows, row_weights[kept])
            replicates, notes = replicates / row_weights[kept].mean(), notes + doubts
        else:
            notes += clusters.notes()
        for design in designs:
            notes += fragile_terms(design.values, design.terms, clusters.codes, clusters.name)
        return cls(
            data=rows.copy(),
            rows=kept,
            outcome=outcome,
            outcome_name=outcome_name,
            designs=designs,
            weights=row_weights[kept] / row_weights[kept].mean(),
            weight_name=_weight_name(weights),
            clusters=clusters.codes,
            cluster_name=clusters.name,
            notes=notes,
            survey=survey,
            strata=clusters.strata,
            replicates=replicates,
        )

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def cluster_count(self) -> int:
        """The number of independent units."""
        return int(self.clusters.max()) + 1 if self.strata is None else len(self.strata)

    @property
    def is_weighted(self) -> bool:
        """Whether the user gave weights."""
        return self.weight_name is not None

    def roles(self) -> dict[str, str]:
        """Return the lines of a summary that name the columns behind the weights and the design."""
        roles = {"Weighted": f"yes, by {self.weight_name}" if self.is_weighted else "no"}
        roles |= {"Cluster": self.cluster_name} if self.cluster_name else {}
        return roles | self.survey.roles()

    def indicator(self) -> Flags:
        """Return the outcome, which must be 0 or 1, and take both values."""
        name, outcome = self.outcome_name, self.outcome
        if (bad := (outcome != 0) & (outcome != 1)).any():
            row = int(bad.argmax())
            raise InputError(
                f"{name} is {outcome[row]:g} in row {self.data.index[row]}, but must be "
                f"0 or 1. {_indicator_advice(name, outcome)}",
                where="data",
            )
        if np.ptp(outcome) == 0:
            raise InputError(
                f"{name} is {outcome[0]:g} in every usable row ({len(self):,}), but there "
                "must be both participants and non-participants.",
                where="data",
            )
        flags: Flags = outcome == 1
        return flags

    def covariance(self, influence: Floats) -> Floats:
        """Return the covariance of a sum of rows' influences, with the factor n / (n − 1)."""
        if self.strata is not None:
            return stratified_covariance(influence, self.clusters, self.strata)
        count = self.cluster_count
        clusters = self.clusters if count < len(influence) else None
        return score_covariance(influence, clusters=clusters) * (count / (count - 1))

    def index_of(self, data: pd.DataFrame | None) -> pd.Index:
        """Return the row labels of other data, or of the sample."""
        return (self.data if data is None else data).index


def _finite_rows(
    data: pd.DataFrame, formulas: Sequence[Formula], exclusions: Exclusions
) -> tuple[Integers, pd.DataFrame, Floats, str, list[tuple[Floats, tuple[str, ...], Any]]]:
    """Return the positions and the rows in which all is finite, the outcome, its name and terms."""
    while True:  # levels and centres come from the rows that remain
        kept = np.flatnonzero(exclusions.kept)
        if not kept.size:
            exclusions.report()  # refuses
        rows = data if kept.size == len(data) else data.take(kept)
        outcome, outcome_name, _ = formulas[0].outcome(rows)
        sides = [formula.terms(rows) for formula in formulas]
        for values, names, _ in [(outcome[:, None], (outcome_name,), None), *sides]:
            for index in np.flatnonzero(~np.isfinite(values).all(axis=0)).tolist():
                bad = np.zeros(len(data), bool)
                bad[kept] = ~np.isfinite(values[:, index])
                exclusions.add(bad, f"{names[index]} is not a finite number")
        if exclusions.kept.sum() == kept.size:
            return kept, rows, outcome, outcome_name, sides


def _fixed(lags: Mapping[str, Formula], data: pd.DataFrame) -> dict[str, Formula]:
    """Return the lags with the sample's centres and scales in them, for use in other rows."""
    return {name: lag.fixed_by(data, wave_before(data)) for name, lag in lags.items()}


def fragile_terms(
    values: Floats, terms: Sequence[str], clusters: Integers, unit: str | None
) -> tuple[str, ...]:
    """Refuse collinear terms, and warn of those whose errors cannot be trusted."""
    notes = [
        f"The term {term} is collinear with those before it to 7 digits, which is all that a Stata "
        "float holds. Drop it, or centre it if it is a power."
        for term in nearly_collinear(values, terms)
    ]
    rare = np.count_nonzero(values, axis=0) <= np.bincount(clusters).max()
    notes += [
        f"The term {terms[index]} rests on one {unit or 'row'}, so its standard error is too small."
        for index in np.flatnonzero(rare).tolist()
        if np.ptp(clusters[values[:, index] != 0]) == 0
    ]
    return tuple(map(warn, notes))


def checked_weights(data: pd.DataFrame, weights: Weights) -> Floats:
    """Return a user's weights. An empty cell is NaN."""
    if weights is None or weights is False:
        return np.ones(len(data))
    if isinstance(weights, str):
        return weight_column(data, weights)
    if isinstance(weights, pd.Series) and not weights.index.equals(data.index):
        is_unique = weights.index.is_unique and data.index.is_unique
        if not (is_unique and data.index.isin(weights.index).all()):
            raise InputError("weights is a Series whose labels do not match the data's one to one.")
        weights = weights.loc[data.index]
    if np.shape(weights) != (len(data),):
        raise InputError(
            f"weights must name a column, or have a number for each of the {len(data):,} rows."
        )
    return weight_column(pd.DataFrame({"weights": np.asarray(weights)}, data.index), "weights")


def _weight_name(weights: Weights) -> str | None:
    if weights is None or weights is False:
        return None
    return weights if isinstance(weights, str) else "the numbers given"


def _weight_notes(data: pd.DataFrame, used: Sequence[str]) -> tuple[str, ...]:
    notes = unused_weight_notes(data, used)
    if not notes and "weight" in data.columns and "weight" not in used:
        return ('The column weight is not used. To use it, give weights="weight".',)
    return notes


def _indicator_advice(name: str, outcome: Floats) -> str:
    """Return a way to write an outcome as 0 and 1 that gives both."""
    values = np.unique(outcome)
    name = name if name.isidentifier() or "(" in name else f"`{name}`"
    if len(values) == 1:
        return "It has that value in every usable row."
    is_coded = len(values) <= 6 and (values % 1 == 0).all() and np.abs(values).max() < 1000
    if is_coded and (len(values) > 2 or values[0] != 0):
        listed = ", ".join(f"{value:g}" for value in values)
        yes = 1 if 1 in values else values[-1]
        advice = (
            f"Its values are {listed}. If {yes:g} is the code for yes, write I({name} == {yes:g})"
        )
        if len(values) == 2:
            return f"{advice}."
        holding = f" For a holding, write I({name} > 0)." if values[0] == 0 else ""
        return f"{advice}, and drop the rows whose code is no answer.{holding}"
    if values[0] <= 0 < values[-1]:
        return f"For a holding, write I({name} > 0)."
    middle = values[(len(values) - 1) // 2]
    return f"Compare it with a threshold, as in I({name} > {middle:.15g})."
