"""The share of each type over time: Czellar, Garcia and Le Grand (2022), section 4.4.1."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, suggest, warn, whole_number
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.arguments import flag, one_of
from lifefolio.estimation.base.columns import naming, number_column
from lifefolio.estimation.base.consumption import panel_weights
from lifefolio.estimation.base.exclusions import Exclusions
from lifefolio.estimation.participation.economy import TYPE_NAMES
from lifefolio.estimation.participation.uncovered.probabilities import Given, chances_in
from lifefolio.estimation.participation.uncovered.sample import with_notes


@single_blas
def type_shares(
    economy: Any,
    panel: pd.DataFrame,
    returns: pd.DataFrame,
    by: Literal["year", "period"] = "year",
    given: Given = "income",
    survey: "pd.DataFrame | pd.Series[float] | None" = None,
    *,
    weighted: bool = True,
    window: int = 1,
) -> pd.DataFrame:
    """Return `nonparticipant, bondholder, stockholder` and the count of `rows`, indexed by `by`.

    Args:
        economy: An Economy, or an estimate of `limited_participation`.
        panel: As for `type_probabilities`, with an optional `weight`.
        returns: `period, stock_return, bond_return`, gross and earned on the way into the period.
        by: "year" or "period". Numbered periods count as quarters, with 1 to 4 in year 1.
        given: "income" or "consumption", as for `type_probabilities`.
        survey: A Series of the share of stockholders, indexed by year or period; or a DataFrame
            with a column or index named as `by` and a column for any of the types. They come back
            as `survey_stockholder` and so on, NaN where the survey has no figure.
        weighted: Whether to use the panel's `weight`. The paper does not.
        window: An odd number of years or periods to pool around each. Figure 3 has 1 and 3.
    """
    one_of("by", by, ("year", "period"))
    if whole_number("window", window, 1) % 2 == 0:
        raise InputError(f"window is {window}, but must be odd, so that it has a middle.")
    weighted = flag("weighted", weighted)
    found = chances_in(economy, panel, returns, given)
    with naming("panel"):
        weights = (panel_weights(panel) if weighted else np.ones(len(panel)))[found.rows]
        left = Exclusions(panel[[]].iloc[found.rows], "the shares")
        left.add(np.isnan(weights), "the weight is missing")
        left.add(weights == 0, "the weight is 0", asked=True)
        notes = found.notes + left.report()
    labels = _years(found.periods) if by == "year" else found.periods
    masses = pd.DataFrame(weights[:, None] * found.values, labels.rename(by), list(TYPE_NAMES))
    sums = _pooled(masses.assign(rows=1)[left.kept].groupby(level=0).sum(), int(window))
    totals = sums[list(TYPE_NAMES)]
    table = totals.div(totals.sum(axis=1), axis=0).assign(rows=sums["rows"].astype(int))
    if survey is not None:
        theirs = _survey_table(survey, by)
        notes += _unmatched(theirs.index, table.index.astype(str), by)
        for name in theirs.columns:
            table[f"survey_{name}"] = theirs[name].reindex(table.index.astype(str)).to_numpy()
    return with_notes(table, notes)


def _years(periods: "pd.Index[Any]") -> "pd.Index[Any]":
    years = periods.year if isinstance(periods, pd.PeriodIndex) else (periods.to_numpy() + 3) // 4
    return pd.Index(years, dtype="int64")


def _pooled(sums: pd.DataFrame, window: int) -> pd.DataFrame:
    places = np.asarray(sums.index.astype("int64"))
    near = np.abs(places[:, None] - places) <= window // 2
    return pd.DataFrame(near @ sums.to_numpy(float), sums.index, sums.columns)


def _survey_table(survey: object, by: str) -> pd.DataFrame:
    """Return a survey's shares by type, indexed by the text of each year or period."""
    if isinstance(survey, pd.Series):
        survey = survey.rename_axis(by).to_frame("stockholder")
    if isinstance(survey, pd.DataFrame) and survey.index.name == by and by not in survey.columns:
        survey = survey.reset_index()
    if not isinstance(survey, pd.DataFrame) or by not in survey.columns or survey.empty:
        raise InputError(
            f"survey must be a Series of the share of stockholders by {by}, or a DataFrame with "
            f"the column {by} and any of {', '.join(TYPE_NAMES)}."
        )
    names = [name for name in TYPE_NAMES if name in survey.columns]
    if not names:
        other = next((str(name) for name in survey.columns if name != by), "")
        raise InputError(f"survey has no column for a type. {suggest(other, TYPE_NAMES)}")
    labels = pd.Index([str(label).removesuffix(".0") for label in survey[by]])
    for label in labels[labels.duplicated()]:
        raise InputError(f"survey repeats {by} {label}. Keep one row for each.")
    with naming("survey"):
        shares = {name: number_column(survey, name, missing=True) for name in names}
    for name, values in shares.items():
        for value in values[(values < 0) | (values > 1)]:
            raise InputError(f"survey: {name} holds {value:g}, but must be a share: 0.5 for 50%.")
    return pd.DataFrame(shares, labels)


def _unmatched(theirs: "pd.Index[str]", ours: "pd.Index[str]", by: str) -> tuple[str, ...]:
    outside = theirs[~theirs.isin(ours)]
    if len(outside) == len(theirs):
        raise InputError(
            f"survey has {by}s such as {theirs[0]}, and none of the panel's, which run from "
            f"{ours[0]} to {ours[-1]}."
        )
    if outside.empty:
        return ()
    return (warn(f"survey: left out, as the panel has no such {by}: {', '.join(outside)}."),)
