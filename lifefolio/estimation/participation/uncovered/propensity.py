"""Propensities to consume by type: Czellar, Garcia and Le Grand (2022), Table 3."""

import math
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.arguments import flag, one_of
from lifefolio.estimation.base.columns import number_column
from lifefolio.estimation.base.exclusions import Exclusions
from lifefolio.estimation.participation.economy import TYPE_NAMES
from lifefolio.estimation.participation.uncovered.sample import Sample, with_notes

# Bounds on median consumption over median income.
_POSSIBLE_RATIO, _USUAL_RATIO = (0.02, 20.0), (0.15, 2.0)


@single_blas
def propensities(
    economy: Any,
    panel: pd.DataFrame,
    returns: pd.DataFrame,
    *,
    limit: float | None = 0.1,
    truncate: Literal["rises", "changes"] = "rises",
    weighted: bool = False,
) -> pd.DataFrame:
    """Regress the change in consumption on that in income, weighting by each type's chance.

    There is a row for `nonparticipant`, `bondholder` and `stockholder`. The columns are
    `propensity`, its `std_error` (clustered by household) and `t`; the type's `share` and expected
    `count` of the changes used; and its `count_before` truncation.

    Args:
        economy: An Economy, or an estimate of `limited_participation`.
        panel: `household, period, consumption, income`, the last two in the same units.
        returns: `period, stock_return, bond_return`, gross and earned on the way into the period.
        limit: Changes are left out if income rises by this fraction or more. None sets no limit.
            Those from or to an income of zero or less are always left out.
        truncate: "rises", or "changes" to apply the limit to falls as well.
        weighted: Whether to multiply the chances by the panel's `weight`. The paper does not.
    """
    one_of("truncate", truncate, ("rises", "changes"))
    if limit is not None and not (isinstance(limit, Real) and 0 < limit < 5):
        raise InputError(f"limit is {limit!r:.60}, but must be a fraction (0.1 for 10%) or None.")
    sample = Sample.of(economy, panel, returns)
    rates, consumption = sample.rates, number_column(panel, "consumption", missing=True)
    spent = consumption[rates.rows] - consumption[rates.lagged_rows]
    earned = rates.income - rates.lagged_income

    left = Exclusions(panel[[]].iloc[rates.rows], "the propensities")
    lower = np.minimum(rates.income, rates.lagged_income)
    left.add(lower <= 0, "income or the one before is zero or negative", asked=True)
    if limit is not None:
        size = earned if truncate == "rises" else np.abs(earned)
        reason = f"income {truncate} by {100 * limit:g}% or more"
        left.add(size >= (limit - 1e-12) * rates.lagged_income, reason, asked=True)
    kept, notes = left.kept, sample.notes + left.report()
    notes += _unit_notes(consumption[rates.lagged_rows][kept], rates.lagged_income[kept])

    weights = (
        sample.chances * rates.weights[:, None] if flag("weighted", weighted) else sample.chances
    )
    changes = spent[kept], earned[kept], rates.households[kept]
    fits = [_slope(*changes, column) for column in weights[kept].T]
    table = pd.DataFrame(fits, pd.Index(TYPE_NAMES, name="type"), ["propensity", "std_error"])
    if table["propensity"].isna().all():
        raise InputError(
            "panel: no propensity can be estimated, as fewer than three households are left or "
            f"their incomes all change by the same amount. {' '.join(notes)}"
        )
    if absent := table.index[table["propensity"].isna()].tolist():
        notes += (warn(f"Too few households can be a {' or '.join(absent)}: that row is NaN."),)
    table["t"] = table["propensity"] / table["std_error"]
    table["share"] = weights[kept].sum(axis=0) / weights[kept].sum()
    table["count"] = sample.chances[kept].sum(axis=0)
    table["count_before"] = sample.chances.sum(axis=0)
    return with_notes(table, notes)


def _slope(
    spent: Floats, earned: Floats, households: Integers, weights: Floats
) -> tuple[float, float]:
    """Weighted least squares with a constant, and the slope's error clustered by household."""
    clusters = np.count_nonzero(np.bincount(households, weights))
    if clusters < 3 or np.ptp(earned[weights > 0]) < 1e-12:
        return math.nan, math.nan
    weights = weights / weights.sum()
    spent, earned = spent - weights @ spent, earned - weights @ earned
    spread = weights @ earned**2
    slope = weights @ (earned * spent) / spread
    scores = np.bincount(households, weights * earned * (spent - slope * earned))
    return float(slope), float(math.sqrt(scores @ scores * clusters / (clusters - 1)) / spread)


def _unit_notes(consumption: Floats, income: Floats) -> tuple[str, ...]:
    ratio = np.median(consumption) / np.median(income)
    message = (
        f"panel: median consumption is {ratio:,.4g} times median income. A propensity needs both "
        "in the same units: per quarter and per head, in 10,000 dollars of 2000."
    )
    if not _POSSIBLE_RATIO[0] <= ratio <= _POSSIBLE_RATIO[1]:
        raise InputError(message)
    return () if _USUAL_RATIO[0] <= ratio <= _USUAL_RATIO[1] else (warn(message),)
