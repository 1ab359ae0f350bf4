"""Each household's chances of the three types of Czellar, Garcia and Le Grand (2022)."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.arguments import one_of
from lifefolio.estimation.base.columns import household_codes, naming
from lifefolio.estimation.base.consumption import checked_income, checked_panel, previous_rows
from lifefolio.estimation.base.exclusions import Exclusions
from lifefolio.estimation.base.returns import Returns, require_quarters
from lifefolio.estimation.participation.economy import TYPE_NAMES, economy_of
from lifefolio.estimation.participation.uncovered.mixtures import (
    coarseness,
    grid_notes,
    log_densities,
)
from lifefolio.estimation.participation.uncovered.sample import Sample, with_notes

Given = Literal["income", "consumption"]


class Chances(NamedTuple):
    """The types' chances in some `rows` of a panel, by place and in its order."""

    rows: Integers
    periods: "pd.Index[Any]"
    values: Floats
    notes: tuple[str, ...]


@single_blas
def type_probabilities(
    economy: Any, panel: pd.DataFrame, returns: pd.DataFrame, given: Given = "income"
) -> pd.DataFrame:
    """Return `household, period, nonparticipant, bondholder, stockholder`, on the panel's index.

    Rows that cannot be used are left out, and counted in `attrs["notes"]`.

    Args:
        economy: An Economy, or an estimate of `limited_participation`.
        panel: `household, period, income` and, to condition on it, `consumption`.
        returns: `period, stock_return, bond_return`, gross and earned on the way into the period.
        given: "income" is (2.5) to (2.7). "consumption" adds the household's growth into the next
            period, and so leaves out its last row.
    """
    found = chances_in(economy, panel, returns, given)
    table = panel[["household", "period"]].iloc[found.rows]
    table = table.assign(**dict(zip(TYPE_NAMES, found.values.T, strict=True)))
    return with_notes(table, found.notes)


def chances_in(source: object, panel: pd.DataFrame, returns: pd.DataFrame, given: str) -> Chances:
    """Return the chances in every row that has what they need."""
    one_of("given", given, ("income", "consumption"))
    if given == "consumption":
        return _given_consumption(Sample.of(source, panel, returns))
    economy, market, panel = economy_of(source), Returns.of(returns), checked_panel(panel)
    with naming("panel"):
        places = market.places(panel)
        previous_rows(panel, household_codes(panel), places)  # refuses repeated rows
        incomes, notes = checked_income(panel)
        left = Exclusions(panel, "the type probabilities")
        left.add(np.isnan(incomes), "income is missing")
        left.add(~market.known_at(places), "the period has no returns")
        notes += left.report()
    rows = np.flatnonzero(left.kept)
    values = economy.type_chances(incomes[rows], market.ratio[places[rows]])
    notes = market.notes + notes
    require_quarters(market.periods)
    return Chances(rows, market.periods[places[rows]], values, notes)


def _given_consumption(sample: Sample) -> Chances:
    """Bayes' rule on (2.9), with the variance drawn from its distribution given all returns."""
    states, mu = sample.volatility(), sample.economy.mu
    loading = sample.column("psi") / sample.column("gamma")
    sds = sample.column("sigma") / sample.column("gamma")
    with np.errstate(divide="ignore"):
        logs, log_states = np.log(sample.chances), np.log(states.smoothed)
    excess, widest = sample.market.log_excess, 0.0
    for date, rows in sample.by_date():
        surprise = excess[date] - mu * states.variance  # (2.2)
        means = sample.trend(date, states.variance) + loading * surprise
        logs[rows] += log_densities(sample.rates.growth[rows], means, sds[:, 0], log_states[date])
        widest = max(widest, coarseness(means, sds, states.smoothed[date]))
    notes = sample.notes + (() if sample.economy.variant == "unlimited" else grid_notes(widest))
    order = np.argsort(sample.rates.lagged_rows)
    periods = sample.market.periods[sample.dates[order] - 1]
    return Chances(sample.rates.lagged_rows[order], periods, softmax(logs[order], axis=1), notes)
