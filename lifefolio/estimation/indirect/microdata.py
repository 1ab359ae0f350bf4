"""From a user's table to the checked, sorted panel that statistics are taken of."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Flags, Floats
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.columns import (
    checked_table,
    column,
    household_codes,
    number_column,
    weight_column,
)
from lifefolio.estimation.base.exclusions import Exclusions
from lifefolio.estimation.base.succession import Succession
from lifefolio.estimation.indirect.auxiliary import Auxiliary, ratio

_AMOUNTS = ("stocks", "bonds", "wealth", "income")
_DERIVED = ("bonds", "wealth", "share", "participates")


def prepared(
    data: object, auxiliaries: Sequence[Auxiliary], model: Model | None = None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return the usable rows, sorted and with households numbered from 0, and notes on the rest.

    The rows keep their labels, for messages. With a `model`, every age must be one of its own.
    """
    data = checked_table(data)
    wanted = [name for auxiliary in auxiliaries for name in auxiliary.columns()]
    needed = list(dict.fromkeys(source for name in wanted for source in _sources(data, name)))
    ages = number_column(data, "age", missing=True).round(6)
    numbers = {name: number_column(data, name, missing=True) for name in needed if name in _AMOUNTS}
    if "weight" in data.columns:
        numbers["weight"] = weight_column(data)
    exclusions = Exclusions(data)
    exclusions.add_missing(["age"])
    ranges = [auxiliary.age_range() for auxiliary in auxiliaries]
    inside = np.any([(ages >= low) & (ages <= high) for low, high in ranges], axis=0)
    exclusions.add(~inside, "age is outside the age groups", asked=True)
    exclusions.add_missing([name for name in ("household", "weight") if name in data.columns])
    if "household" in data.columns and exclusions.kept.any():  # refuse repeated rows
        rows = data.loc[exclusions.kept, ["household", "age"]]
        Succession.of(rows, household_codes(rows), ages[exclusions.kept], ("household", "age"))
    exclusions.add_missing(needed)
    if "weight" in numbers:
        exclusions.add(numbers["weight"] == 0, "weight is zero")
    if model is not None:
        check_ages(model, ages[exclusions.kept], data.index[exclusions.kept])
    notes, kept = exclusions.report(), exclusions.kept
    if data["age"].dtype.kind not in "iu" or data["age"].hasnans:
        numbers["age"] = ages
    table = data.assign(**numbers)
    table = table if kept.all() else table[kept]
    codes = household_codes(table) if "household" in data.columns else np.arange(len(table))
    table = table.assign(household=codes)
    order = np.lexsort((ages[kept], codes))
    return with_portfolio(table if (np.diff(order) > 0).all() else table.take(order)), notes


def with_portfolio(panel: pd.DataFrame) -> pd.DataFrame:
    """Add whichever of `bonds`, `wealth`, `share` and `participates` the others determine."""
    numeric = {name for name in _AMOUNTS if name in panel and panel[name].dtype.kind in "iuf"}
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
            held = np.maximum(stocks, 0)
            added["share"] = ratio(held, held + np.maximum(bonds, 0)) + 0 * (stocks + bonds)
    return panel.assign(**{name: values for name, values in added.items() if name not in panel})


def check_ages(model: Model, ages: Floats, rows: pd.Index | None = None) -> None:
    """Refuse an age at which the model has nobody."""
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
                f"data: the summary covers age {ages[first]:g}, but {lived}. Summarise the data "
                "without such ages, or change the model's."
            )
        raise InputError(
            f"data: column age holds {ages[first]:g} in row {rows[first]}, but {lived}. Correct or "
            f"drop such rows ({np.sum(~known):,} in all), or set first_age and last_age of the "
            "age groups."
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
    raise InputError("data has no column bonds. Give bonds, or wealth: stocks plus bonds.")
