"""Average marginal effects of a probit or logit, each followed by its gradient in the coefficients.

An effect is a difference between mean probabilities with one column changed. Evaluating the whole
formula for each would take time quadratic in the terms, so two kinds of change are made on the
arrays, all at once: the levels of a category, and columns that are terms as they stand.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.covariance import summation
from lifefolio.estimation.base.factors import Factor
from lifefolio.estimation.base.sample import Design, Sample
from lifefolio.estimation.regression.likelihood import Link, index_and_gradients

_STEP, _LEAST_STEP = 1e-5, 1e-9  # of a value, and of the sd of its column


def variance_columns(variance: Design | None, data: pd.DataFrame | None, rows: int) -> Floats:
    """Return the terms of the log sd, less the constant that keeps a category's first level out."""
    if variance is None:
        return np.zeros((rows, 0))
    return variance.at(data)[:, [term != "Intercept" for term in variance.terms]]


class _Products(NamedTuple):
    """The terms in several cases: term j of row i is `rows[i, groups[j]] * cases[case, j]`."""

    rows: Floats
    groups: Integers
    cases: Floats

    def times(self, coefficients: Floats) -> Floats:
        """Return the index as (row, case)."""
        return np.asarray(self.rows @ (summation(self.groups) @ (self.cases * coefficients).T))

    def sums(self, weights: Floats) -> Floats:
        """Return (case, term) sums over the rows, from weights by (row, case)."""
        return np.asarray((weights.T @ self.rows)[:, self.groups] * self.cases)


class _Replaced(NamedTuple):
    """The terms in several cases, in each of which one term has other `values`, by (row, case)."""

    design: Floats
    terms: Integers
    values: Floats

    def times(self, coefficients: Floats) -> Floats:
        moves = (self.values - self.design[:, self.terms]) * coefficients[self.terms]
        return np.asarray((self.design @ coefficients)[:, None] + moves)

    def sums(self, weights: Floats) -> Floats:
        sums: Floats = weights.T @ self.design
        sums[np.arange(len(sums)), self.terms] = np.einsum("ij,ij->j", weights, self.values)
        return sums


@dataclass(frozen=True, eq=False)
class MarginalEffects:
    """A fitted model in its sample."""

    sample: Sample
    design: Design
    variance: Design | None
    link: Link
    coefficients: Floats

    def by_column(self) -> tuple[dict[str, Floats], tuple[str, ...]]:
        """Return each effect with its gradient, and why any column has none."""
        designs = [design for design in (self.design, self.variance) if design]
        names = dict.fromkeys(name for each in designs for name in each.formula.term_columns)
        levels = {text: kept for each in designs for text, kept in each.state["levels"].items()}
        effects, notes = dict[str, Floats](), []
        plain = self._plain_effects()
        for name in names:
            values = self.sample.data[name]
            factors = [factor for design in designs for factor in design.factors_with(name)]
            coded = [levels[each.text] for each in factors if each.is_bare and each.text in levels]
            is_named = bool(coded) or values.dtype.kind in "OU"
            if name in plain:
                effects[name] = plain[name]
            elif is_named or values.isin([0, 1]).all():
                kept = coded[0] if coded else list(pd.Categorical(values).categories)
                base, *others = self._at_levels(name, kept, factors)
                for level, average in zip(kept[1:], others, strict=True):
                    effects[f"{name}[T.{level}]" if is_named else name] = average - base
            elif steps := [factor.text for factor in factors if name in factor.steps]:
                advice = "Make that term a column of its own."
                notes.append(f"{name} has no derivative, since {steps[0]} steps. {advice}")
            else:
                low, high = self._neighbours(name)
                ends = [self._average(name, end, high - low) for end in (low, high)]
                effects[name] = ends[1] - ends[0]
        return effects, tuple(notes)

    def _plain_effects(self) -> dict[str, Floats]:
        """Return the effects of the numeric columns that are one term, and in no other."""
        design, data, ends = self.design, self.sample.data, {}
        in_variance = self.variance.formula.term_columns if self.variance else ()
        for name in design.formula.term_columns:
            is_number = data[name].dtype.kind in "biuf" and name not in in_variance
            if is_number and design.terms_with(name) == [name] and data[name].nunique() > 1:
                is_dummy = data[name].isin([0, 1]).all()
                ends[name] = np.indices((2, len(data)))[0] if is_dummy else self._neighbours(name)
        if not ends:
            return {}
        terms = np.array([design.terms.index(name) for name in ends])
        low, high = np.stack(list(ends.values()), axis=2).astype(float)
        log_sd = _unchanged(self.variance.values, len(ends)) if self.variance else None
        below, above = (
            self._averages(_Replaced(design.values, terms, end), log_sd, high - low)
            for end in (low, high)
        )
        return dict(zip(ends, above - below, strict=True))

    def _neighbours(self, name: str) -> Floats:
        """Return values on either side, inside the range beyond which a term may not be defined."""
        values = self.sample.data[name].to_numpy(float)
        step = np.maximum(_STEP * np.abs(values), _LEAST_STEP * values.std())
        ends: Floats = np.clip([values - step, values + step], values.min(), values.max())
        if (ends[0] == ends[1]).any():
            raise InputError(f"{name} does not vary, so it has no marginal effect.")
        return ends

    def _at_levels(self, name: str, levels: Sequence[Any], factors: Sequence[Factor]) -> Floats:
        """Return the mean probability and its gradient, with every row at each level in turn."""
        if len(levels) <= 2 or any(len(factor.columns) > 1 for factor in factors):
            return np.array([self._average(name, level) for level in levels])
        mean = _products(self.design, self.sample.data, name, levels)
        log_sd = _products(self.variance, self.sample.data, name, levels) if self.variance else None
        return self._averages(mean, log_sd)

    def _average(self, name: str, value: Any, widths: Floats | float = 1.0) -> Floats:
        """Return the mean probability with a column changed, followed by its gradient."""
        data = self.sample.data.assign(**{name: value})
        variance = variance_columns(self.variance, data, len(data))
        index, gradients = index_and_gradients(self.design.at(data), variance, self.coefficients)
        link, weights = self.link, self.sample.weights / widths / len(data)
        return np.append(weights @ link.cdf(index), (weights * link.pdf(index)) @ gradients)

    def _averages(
        self, mean: _Products | _Replaced, log_sd: _Products | None, widths: Floats | float = 1.0
    ) -> Floats:
        """Return what `_average` does, with a row for each case."""
        terms, weights = len(self.design.terms), self.sample.weights[:, None] / widths
        index, scale = mean.times(self.coefficients[:terms]), np.ones(1)
        has_slope = np.array(
            [t != "Intercept" for t in self.variance.terms] if self.variance else []
        )
        if log_sd is not None:
            slopes = np.zeros(len(has_slope))
            slopes[has_slope] = self.coefficients[terms:]
            scale = np.exp(-np.clip(log_sd.times(slopes), -30, 30))
            index = index * scale
        densities = weights * self.link.pdf(index)
        parts = [(weights * self.link.cdf(index)).sum(axis=0), mean.sums(densities * scale)]
        if log_sd is not None:
            parts.append(log_sd.sums(-densities * index)[:, has_slope])
        return np.column_stack(parts) / len(index)


def _unchanged(values: Floats, cases: int) -> _Products:
    return _Products(values, np.arange(values.shape[1]), np.ones((cases, values.shape[1])))


def _products(design: Design, data: pd.DataFrame, name: str, levels: Sequence[Any]) -> _Products:
    """Split each term into the factors that read the category `name` alone, and the others.

    Terms that share their other factors form a group. The formula is evaluated in all rows at the
    first few levels, and at all levels in one row for each group.
    """
    if not design.factors_with(name):
        return _unchanged(design.values, len(levels))
    numbers: dict[object, int] = {}
    others = [tuple(p for p in parts if name not in p.factor.columns) for parts in design.parts]
    groups = np.array([numbers.setdefault(parts, len(numbers)) for parts in others])
    reads = np.array([len(a) < len(b) for a, b in zip(others, design.parts, strict=True)])
    data, rows = data[list(design.formula.term_columns)], np.zeros((len(data), len(numbers)))
    rows[:, groups[~reads]] = design.values[:, ~reads]
    for level in levels:
        if (is_found := np.asarray(rows.any(axis=0))).all():
            break
        values = design.at(data.assign(**{name: level}))
        new = values.any(axis=0) & ~is_found[groups]
        rows[:, groups[new]] = values[:, new]
    peaks, cases = np.abs(rows).argmax(axis=0), np.ones((len(levels), len(groups)))
    for peak in np.unique(peaks[groups[reads]]).tolist():
        values = design.at(data.take([peak] * len(levels)).assign(**{name: list(levels)}))
        own = reads & (peaks[groups] == peak)
        cases[:, own] = values[:, own] / rows[peak, groups[own]]
    return _Products(rows, groups, cases)
