"""The user's table, checked and made ready: a sorted panel for each implicate, and its design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, capture_warnings, warn
from lifefolio.estimation.base.checks import (
    Exclusions,
    MissingColumnError,
    checked_table,
    column,
    household_codes,
    number_column,
    refuse_rows,
    weight_column,
)
from lifefolio.estimation.base.design import Clusters, SurveyDesign
from lifefolio.estimation.base.panel import PanelOrder
from lifefolio.estimation.base.roles import implicate_notes, unused_weight_notes
from lifefolio.estimation.indirect.auxiliary import Auxiliary
from lifefolio.estimation.indirect.panels import (
    AGE_TOLERANCE,
    AMOUNTS,
    match_ages,
    row_weights,
    with_portfolio,
)

WeightColumn: TypeAlias = str | Literal[False] | None
"""A column's name. None takes `weight` if there is one, and False takes none."""

_SINGLE_PRECISION = 1e-6
_MOST_CODES = 5  # that a survey has for an unknown amount
_DERIVED = ("bonds", "wealth", "share", "participates")


@dataclass(frozen=True, eq=False)
class Implicate:
    """One complete sample: the data, or one of their imputations."""

    panel: pd.DataFrame
    """Sorted, with households numbered from 0. The rows keep their labels, for messages."""
    clusters: Clusters
    """Its codes are by household."""
    replicates: Floats | None
    """The replicate weights, as (row, replicate)."""

    @property
    def households(self) -> int:
        """The number of households."""
        return len(self.clusters.codes)


class Table(NamedTuple):
    """The usable rows, the column behind each role, and notes on the rest."""

    implicates: list[Implicate]
    design: SurveyDesign
    roles: dict[str, str]
    notes: tuple[str, ...]

    def stacked(self) -> pd.DataFrame:
        """Return all implicates as one panel, in which each has households of its own."""
        panels, before = [], 0
        for each in self.implicates:
            codes = each.panel["household"] + before
            panels.append(each.panel.assign(household=codes.to_numpy()) if before else each.panel)
            before += each.households
        return pd.concat(panels) if panels[1:] else panels[0]


def prepared(
    data: object,
    auxiliaries: Sequence[Auxiliary],
    weights: WeightColumn,
    design: SurveyDesign,
    *,
    model: Model | None = None,
    noisy: bool = False,
) -> Table:
    """Check a user's table. With a `model`, every age must be one of its own.

    The data are `noisy` if the model is given a survey's errors.
    """
    data = checked_table(data)
    wanted = [name for auxiliary in auxiliaries for name in auxiliary.columns()]
    needed = list(dict.fromkeys(source for name in wanted for source in _sources(data, name)))
    parts, notes = design.split(data)
    notes += implicate_notes(data, needed, design)
    weight = _weight_name(data, weights, design)
    if weight is None and weights is None:
        notes += unused_weight_notes(data, [*needed, *design.columns])
    ages = number_column(data, "age", missing=True).round(6)
    if model is not None:
        ages = _as_in_model(model, ages)
    numbers = {name: number_column(data, name, missing=True) for name in needed if name in AMOUNTS}
    if weight is not None:
        numbers["weight"] = weight_column(data, weight)
    exclusions = Exclusions(data)
    exclusions.add_missing(["age"])
    ranges = [auxiliary.age_range() for auxiliary in auxiliaries]
    inside = np.any([(ages >= low) & (ages <= high) for low, high in ranges], axis=0)
    exclusions.add(~inside, "age is outside the age groups", asked=True)
    exclusions.add_missing([name for name in ("household", weight) if name and name in data])
    for part in parts if "household" in data.columns else ():  # refuse repeated rows
        if (rows := part[exclusions.kept[part]]).size:
            keys = data[["household", "age"]].take(rows)
            PanelOrder.of(keys, "household", "age", times=ages[rows])
    exclusions.add_missing(needed)
    if weight is not None:
        exclusions.add(numbers["weight"] == 0, f"{weight} is zero")
    if model is not None:
        check_ages(model, ages[exclusions.kept], data.index[exclusions.kept])
    notes, kept = notes + exclusions.report(), exclusions.kept
    notes += _portfolio_warnings(data.index, numbers, kept, model, noisy)
    if data["age"].dtype.kind not in "iu" or data["age"].hasnans:
        numbers["age"] = ages
    table = data.assign(**numbers)
    if weight is None and "weight" in table.columns:
        table = table.drop(columns="weight")
    implicates = []
    with capture_warnings() as doubts:  # each implicate would repeat them
        for part in parts:
            rows_of_part = table.take(part) if parts[1:] else table
            implicates.append(_implicate(rows_of_part, np.flatnonzero(kept[part]), design))
    notes += tuple(map(warn, doubts[:1]))
    return Table(implicates, design, _roles(data, needed, weight) | design.roles(), notes)


def _weight_name(data: pd.DataFrame, weights: object, design: SurveyDesign) -> str | None:
    if not (weights is None or weights is False or isinstance(weights, str)):
        raise InputError(
            f"is {weights!r:.60}, but must name a column, or be False.", subject="weights"
        )
    name = weights if isinstance(weights, str) else None
    if weights is None and "weight" in data.columns:
        name = "weight"
    if name is None and design.replicate_weights:
        reason = "needs the main weights too. Name their column in weights."
        raise InputError(reason, subject="design.replicate_weights")
    return name


def _roles(data: pd.DataFrame, needed: list[str], weight: str | None) -> dict[str, str]:
    usual = [*(["household"] if "household" in data.columns else []), "age"]
    usual += [name for name in AMOUNTS if name in needed]
    roles = {name.capitalize(): name for name in usual}
    roles |= {"Other columns": ", ".join(name for name in needed if name not in usual)}
    return {role: name for role, name in (roles | {"Weights": weight}).items() if name}


def _implicate(table: pd.DataFrame, kept: Integers, design: SurveyDesign) -> Implicate:
    """Sort the `kept` rows of one implicate, and place each household in its cluster."""
    if not kept.size:
        label = f"{design.implicate} is {table[design.implicate].iloc[0]}"
        raise InputError(f"every row in which {label} is left out. Drop them.", where="data")
    rows = table if kept.size == len(table) else table.take(kept)
    codes = household_codes(rows) if "household" in rows.columns else np.arange(len(rows))
    clusters = Clusters(np.arange(codes.max() + 1), "household" if "household" in rows else None)
    if design.cluster is not None or design.strata is not None:
        by_row = design.clusters(table, kept)
        clusters = by_row._replace(codes=by_row.codes[np.unique(codes, return_index=True)[1]])
        unit = " or ".join(name for name in (design.cluster, design.strata) if name) or "cluster"
        reason = ", but a household is resampled whole"
        advice = f", or give each household its first {unit}"
        moved = clusters.codes[codes] != by_row.codes
        refuse_rows(rows, moved, f"a household changes its {unit}", reason, advice=advice)
    panel, ages = rows.assign(household=codes), rows["age"].to_numpy(dtype=float)
    order = PanelOrder.of(panel, "household", "age", households=codes, times=ages).order
    panel = with_portfolio(panel if (np.diff(order) > 0).all() else panel.take(order))
    if not design.replicate_weights:
        return Implicate(panel, clusters, None)
    return Implicate(panel, clusters, design.replicates(panel, row_weights(panel))[0])


def _portfolio_warnings(
    rows: pd.Index, amounts: dict[str, Floats], kept: Flags, model: Model | None, noisy: bool
) -> tuple[str, ...]:
    """Warn of holdings that are likelier a survey's codes, or the wrong column, than portfolios."""
    limits = [] if model is None else [kind.borrowing for kind in model.kinds()]
    may_borrow = any(limit.is_allowed for limit in limits)
    code = "If that is a code for an unknown amount, read the file with missing=, or drop the rows."
    doubts, stocks = [], amounts.get("stocks")
    if stocks is not None and not any(limit.short_sales for limit in limits):
        doubts.append(("stocks", stocks < 0, "is negative", f"They count as non-holders. {code}"))
    if "bonds" in amounts:
        debts = amounts["bonds"] < 0
        owed = amounts["bonds"][debts & kept]
        are_codes = (owed % 1 == 0).all() and np.unique(owed).size <= _MOST_CODES
        if (are_codes or model is not None) and not (may_borrow or noisy):
            doubts.append(("bonds", debts, "is negative", f"They count as borrowers. {code}"))
    elif stocks is not None and "wealth" in amounts and not (may_borrow or noisy):
        above = stocks - amounts["wealth"] > _SINGLE_PRECISION * np.abs(stocks)
        advice = "They count as borrowers. Check that wealth includes stocks, in the same units."
        doubts.append(("stocks", above, "is above wealth", f"{advice} {code}"))
    notes = []
    for name, doubtful, fault, advice in doubts:
        if (found := np.flatnonzero(doubtful & kept)).size:
            count = f"{found.size:,} of {kept.sum():,} rows"
            first = f"first in row {rows[found[0]]}, where it is {amounts[name][found[0]]:g}"
            notes.append(warn(f"The column {name} {fault} in {count} ({first}). {advice}"))
    return tuple(notes)


def _as_in_model(model: Model, ages: Floats) -> Floats:
    """Replace each age that is the model's but for rounding by the model's own."""
    if model.lifecycle is None:
        return np.where(np.abs(ages - ages.round()) < AGE_TOLERANCE, ages.round() + 0.0, ages)
    known = model.lifecycle.ages.round(6)
    index = match_ages(ages, known)
    return np.where(index < known.size, known.take(index, mode="clip"), ages)


def check_ages(model: Model, ages: Floats, rows: pd.Index | None = None) -> None:
    """Refuse an age at which the model has nobody. Without `rows`, the ages are a summary's."""
    ages = _as_in_model(model, ages)
    if rows is None and (twice := ages[1:][np.diff(ages) == 0]).size:
        raise InputError(
            f"the summary has age {twice[0]:g} twice, rounded in two ways. Round the ages alike, "
            "and summarise the data again.",
            where="data",
        )
    if model.lifecycle is None:
        known = (ages >= 0) & (ages % 1 == 0)
        lived = "on an infinite horizon it counts periods from 0"
    else:
        life = model.lifecycle
        known = np.isin(ages, life.ages.round(6))
        lived = (
            f"the model's ages run from {life.first_age:g} to {life.last_age:g} in steps of "
            f"{life.years_per_period:g}"
        )
    if not known.all():
        first = int(known.argmin())
        if rows is None:
            raise InputError(
                f"the summary covers age {ages[first]:g}, but {lived}. Summarise the data "
                "without such ages, or change the model's.",
                where="data",
            )
        raise InputError(
            f"column age holds {ages[first]:g} in row {rows[first]}, but {lived}. Correct or "
            f"drop such rows ({np.sum(~known):,} in all), or set first_age and last_age of the "
            "age groups.",
            where="data",
        )


def _sources(data: pd.DataFrame, name: str) -> tuple[str, ...]:
    """Return the data's columns that give `name`."""
    if name in data.columns or name not in _DERIVED:
        column(data, name)
        return (name,)
    if name == "participates":
        return ("stocks",)
    for source in ("bonds", "wealth"):
        if source in data.columns:
            return ("stocks", source)
    advice = "Give bonds, or wealth: stocks plus bonds."
    raise MissingColumnError(f"has no column bonds. {advice}", subject="data")
