"""From formulas and a user's table to the arrays of a regression, with weights and clusters."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.checks import (
    Exclusions,
    checked_table,
    column,
    household_codes,
    refuse_rows,
    weight_column,
)
from lifefolio.estimation.base.covariance import nearly_collinear, score_covariance
from lifefolio.estimation.base.formulas import Formula
from lifefolio.estimation.base.panel import with_lags

Weights: TypeAlias = str | ArrayLike | None
"""A column's name, or a number for each row."""
Cluster: TypeAlias = str | Literal[False] | None
"""A column's name. None takes `household` if there is one, and False each row on its own."""

_FEW_CLUSTERS = 30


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

    def terms_with(self, name: str) -> list[str]:
        """Return the terms that read a column."""
        word = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w(])")
        return [term for term in self.terms if word.search(term)]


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
    is_weighted: bool
    clusters: Integers
    cluster_name: str | None
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, data: pd.DataFrame, texts: Sequence[str], weights: Weights, cluster: Cluster
    ) -> Self:
        """Leave out, and count, the rows that lack a weight, a term or the first outcome."""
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
                break
        designs = tuple(
            Design(formula, own, terms, state, np.ascontiguousarray(values))
            for (formula, own), (values, terms, state) in zip(parsed, sides, strict=True)
        )
        notes = exclusions.report()
        if weights is None and "weight" in data.columns:
            notes += ('The column weight is not used. To use it, give weights="weight".',)
        clusters, unit = _clusters(rows, cluster)
        if unit is not None and (count := clusters.max() + 1) < _FEW_CLUSTERS:
            notes += (f"With only {count} values of {unit}, clustered errors run too small.",)
        for design in designs:
            notes += fragile_terms(design.values, design.terms, clusters, unit)
        return cls(
            data=rows.copy(),
            rows=kept,
            outcome=outcome,
            outcome_name=outcome_name,
            designs=designs,
            weights=row_weights[kept] / row_weights[kept].mean(),
            is_weighted=weights is not None,
            clusters=clusters,
            cluster_name=unit,
            notes=notes,
        )

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def cluster_count(self) -> int:
        """The number of independent units."""
        return int(self.clusters.max()) + 1

    def indicator(self) -> Flags:
        """Return the outcome, which must be 0 or 1, and take both values."""
        name, outcome = self.outcome_name, self.outcome
        if (bad := (outcome != 0) & (outcome != 1)).any():
            row = int(bad.argmax())
            raise InputError(
                f"{name} is {outcome[row]:g} in row {self.data.index[row]}, but must be "
                f"0 or 1. For a holding, write I({name} > 0).",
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
        count = self.cluster_count
        clusters = self.clusters if count < len(influence) else None
        return score_covariance(influence, clusters=clusters) * (count / (count - 1))

    def index_of(self, data: pd.DataFrame | None) -> pd.Index:
        """Return the row labels of other data, or of the sample."""
        return (self.data if data is None else data).index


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
    if weights is None:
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


def _clusters(rows: pd.DataFrame, cluster: Cluster) -> tuple[Integers, str | None]:
    if cluster is False or (cluster is None and "household" not in rows.columns):
        name, codes = None, np.arange(len(rows))
    elif cluster is None or isinstance(cluster, str):
        name = cluster or "household"
        codes = household_codes(rows, name)
    else:
        raise InputError(f"cluster is {cluster!r:.60}, but must name a column, or be False.")
    if codes.max() == 0:
        raise InputError(
            f"there is only one {name or 'usable row'}, so there is no spread.", where="data"
        )
    return codes, name
