"""What makes the data and a simulated panel alike: interviews, portfolios, and types of columns.

Every panel in this package is sorted by household and age, and numbers its households from 0.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.base.formulas import Formula

AMOUNTS = ("stocks", "bonds", "wealth", "income")
AGE_TOLERANCE = 1e-3
"""Ages this close, in years, are the same. A file may hold them in single precision, or rounded."""

_FITTED_TRANSFORM = re.compile(r"\b(bs|center|poly|scale)\s*\(")
_QUOTED = re.compile(r"""([`'"]).*?\1""")
_STREAM = 2000  # clear of the streams of the simulator and the survey


@dataclass(frozen=True, eq=False)
class Sampling:
    """The data's ages, their weighted mix, and the patterns of ages at which each is seen."""

    ages: Floats
    masses: Floats
    """The total weight at each age."""
    weighted: bool
    patterns: Mapping[str, int]
    """The number of households with each pattern, which has a 1 or a 0 for each of `ages`."""
    pattern_weights: Mapping[str, list[float]] = field(default_factory=dict)
    """Each pattern's mean weight at each age at which it is seen, if the data have weights."""

    @classmethod
    def of(cls, data: pd.DataFrame, patterns: bool) -> Self:
        """Describe a prepared table."""
        ages, age_index = np.unique(data["age"].to_numpy(dtype=float).round(6), return_inverse=True)
        counted, means, weighted = {}, {}, "weight" in data.columns
        if patterns:
            households = data["household"].to_numpy()
            seen = np.full((households.max() + 1, ages.size), ord("0"), np.uint8)
            seen[households, age_index] = ord("1")
            texts, pattern_index, counts = np.unique(
                seen.view(f"S{ages.size}").ravel(), return_inverse=True, return_counts=True
            )
            counted = dict(zip(texts.astype(str).tolist(), counts.tolist(), strict=True))
            if weighted:
                cells = pattern_index[households] * ages.size + age_index
                totals = np.bincount(cells, row_weights(data), texts.size * ages.size)
                rows = zip(counted.items(), totals.reshape(texts.size, -1), strict=True)
                means = {text: (row[row > 0] / count).tolist() for (text, count), row in rows}
        masses = np.bincount(age_index, row_weights(data)).astype(float)
        return cls(ages, masses, weighted, counted, means)

    def age_index(self, panel: pd.DataFrame) -> Integers:
        """Return the index of each row's age in `ages`, or one past them for any other age."""
        ages = panel["age"].to_numpy()
        if ages.dtype.kind == "i":  # a table is quicker than a search
            first = min(int(ages.min()), 0)
            table = match_ages(np.arange(first, ages.max() + 1.0), self.ages)
            return table.take(ages - first if first else ages)
        return match_ages(ages.astype(float), self.ages)

    def age_weights(self, age_index: Integers) -> Floats:
        """Return the weight, by age, that gives these rows the data's mix of ages."""
        rows = np.bincount(age_index, minlength=self.ages.size + 1)[:-1]
        return np.append(self.masses / np.maximum(rows, 1), 0.0)

    def schedule(self, households: int, seed: int) -> Integers:
        """Return a pattern's index for each simulated household, in the data's proportions."""
        ends = np.cumsum(list(self.patterns.values()))
        ranks = stream(seed, Purpose.ESTIMATION, _STREAM).permutation(households)
        dealt: Integers = np.searchsorted(ends, (ranks + 0.5) * ends[-1] / households)
        return dealt

    def interview(self, panel: pd.DataFrame, schedule: Integers) -> pd.DataFrame:
        """Keep the rows on the schedule, with a `weight` that gives the data's mix of patterns.

        The weights are then scaled at each age, to give the data's mix of ages exactly.
        """
        age_index = self.age_index(panel)
        weights = self._weights[schedule[panel["household"].to_numpy()], age_index]
        rows = np.flatnonzero(weights)
        age_index, weights = age_index[rows], weights[rows]
        weights *= self.masses[age_index] / np.bincount(age_index, weights)[age_index]
        return panel.take(rows).reset_index(drop=True).assign(weight=weights)

    def to_dict(self) -> dict[str, Any]:
        """Return values that JSON can hold."""
        keys: dict[str, Any] = {"ages": self.ages.tolist(), "masses": self.masses.tolist()}
        keys |= {"weighted": self.weighted, "patterns": dict(self.patterns)}
        if self.pattern_weights:
            keys["pattern_weights"] = dict(self.pattern_weights)
        return keys

    @cached_property
    def _weights(self) -> Floats:
        """The weight of a row by pattern and age, which is 0 where there is no interview."""
        marks = np.frombuffer("".join(f"{text}0" for text in self.patterns).encode(), np.uint8)
        table: Floats = (marks == ord("1")).astype(float).reshape(len(self.patterns), -1)
        if self.pattern_weights:
            table[table > 0] = np.concatenate([self.pattern_weights[p] for p in self.patterns])
        return table


def match_ages(ages: Floats, known: Floats) -> Integers:
    """Return the index of each age among the rising `known`, or one past them for any other."""
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, ages)
    return np.where(np.abs(known[nearest] - ages) < AGE_TOLERANCE, nearest, known.size)


def row_weights(panel: pd.DataFrame) -> Floats:
    """Return the column `weight`, or ones."""
    if "weight" in panel.columns:
        return panel["weight"].to_numpy(dtype=float)
    return np.ones(len(panel))


def previous_interviews(panel: pd.DataFrame) -> Integers:
    """Return for each row the household's row before it, or −1 at its first interview."""
    same = np.append(False, np.diff(panel["household"].to_numpy()) == 0)
    return np.where(same, np.arange(-1, len(panel) - 1), -1)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Divide. A rate of 0 where nobody is at risk lets a search pass through such parameters."""
    quotient: Floats = np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
    return quotient


def risky_share(stocks: Floats, bonds: Floats) -> Floats:
    """Return stocks over assets, in which debts do not count."""
    held = np.maximum(stocks, 0)
    return ratio(held, held + np.maximum(bonds, 0))


def with_portfolio(panel: pd.DataFrame) -> pd.DataFrame:
    """Add whichever of `bonds`, `wealth`, `share` and `participates` the others determine."""
    numeric = {name for name in AMOUNTS if name in panel and panel[name].dtype.kind in "iuf"}
    if "stocks" not in numeric:
        return panel
    stocks = panel["stocks"].to_numpy(dtype=float, na_value=np.nan)
    added: dict[str, Floats | Flags] = {}
    if "participates" not in panel:
        unknown = np.isnan(stocks)
        added["participates"] = (
            np.where(unknown, np.nan, stocks > 0) if unknown.any() else stocks > 0
        )
    if source := next((name for name in ("bonds", "wealth") if name in numeric), None):
        given = panel[source].to_numpy(dtype=float, na_value=np.nan)
        bonds = given if source == "bonds" else given - stocks
        added |= {"bonds": bonds, "wealth": stocks + bonds}
        if "share" not in panel:
            added["share"] = risky_share(stocks, bonds) + 0 * (stocks + bonds)  # keeps a NaN
    return panel.assign(**{name: values for name, values in added.items() if name not in panel})


def column_types(data: pd.DataFrame, names: Iterable[str]) -> dict[str, str]:
    """Say of each column whether it holds flags or numbers, and whether as categories."""
    kinds = {}
    for name in names:
        if name in data.columns:
            values = data[name]
            is_category = isinstance(values.dtype, pd.CategoricalDtype)
            held = pd.api.types.infer_dtype(values.cat.categories if is_category else values)
            kinds[name] = ("flag" if held == "boolean" else "other") + " category" * is_category
    return kinds


def with_column_types(panel: pd.DataFrame, kinds: Mapping[str, str]) -> pd.DataFrame:
    """Give columns the data's types. To a formula True and 1 differ, as levels and in sums."""
    changed = {}
    for name, kind in kinds.items():
        if name not in panel.columns:
            continue
        values = given = panel[name]
        if kind.startswith("other") and values.dtype.kind == "b":
            values = values.astype(float if values.hasnans else np.int64)
        elif kind.startswith("flag") and values.dtype.kind in "iuf" and values.isin([0, 1]).all():
            values = values.astype(bool)
        if kind.endswith("category"):
            values = values.astype("category")
        if values is not given:
            changed[name] = values
    return panel.assign(**changed) if changed else panel


def where_columns(where: object) -> tuple[str, ...]:
    """Check a user's `where`, and return the columns that it reads."""
    if not isinstance(where, str | None):
        raise InputError(f'where is {where!r:.60}, but must be text such as "stocks > 0".')
    return _condition(where).columns if where else ()


def rows_where(where: str | None, panel: pd.DataFrame, previous: Integers) -> Flags:
    """Return the rows in which `where` holds."""
    if not where:
        return np.ones(len(panel), dtype=bool)
    # Refused here, and not where it is named, so that a stored summary that has one still opens.
    if found := _FITTED_TRANSFORM.search(_QUOTED.sub("", where)):
        raise InputError(
            f"where is {where!r:.80}, but {found[1]} would be fitted to each panel anew, and so "
            'pick other rows in the model than in the data. Write the number, as in "age > 45".'
        )
    holds = _condition(where).outcome(panel, None, previous)[0]
    if not ((holds == 0) | (holds == 1) | np.isnan(holds)).all():
        raise InputError(f'where is {where!r}, but must be a test such as "stocks > 0".')
    rows: Flags = holds == 1
    return rows


def _condition(where: str) -> Formula:
    return Formula(f"I({where}) ~ 1")
