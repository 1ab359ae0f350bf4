"""Who takes part: each row's type, the types' shares (section 4.4.1), and Table 3.

A row's type is hidden. Its probabilities are (2.5) to (2.7), given income and returns, and Bayes'
rule can add the growth of consumption that followed. Shares and propensities weight rows by them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import softmax

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, suggest, warn, whole_number
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.kernels.compiled import kernel
from lifefolio.estimation.base import checks
from lifefolio.estimation.base.covariance import score_covariance
from lifefolio.estimation.base.panel import DateOrder
from lifefolio.estimation.base.returns import (
    Growth,
    Returns,
    checked_income,
    checked_panel,
    panel_weights,
    period_order,
    require_quarters,
)
from lifefolio.estimation.participation.economy import TYPE_NAMES, Economy, economy_of
from lifefolio.estimation.participation.volatility import VolatilityStates, filter_volatility

Given = Literal["income", "consumption"]
_POSSIBLE_RATIO, _USUAL_RATIO = (0.02, 20.0), (0.15, 2.0)  # of median consumption to income


@dataclass(frozen=True, eq=False)
class Sample:
    """A panel's growth rates, on the calendar of all the returns that the user gave."""

    economy: Economy
    market: Returns
    rates: Growth
    dates: Integers
    """The later period's position in `market`."""
    probabilities: Floats
    """Of each type in the earlier period, given its income and returns."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, source: object, panel: pd.DataFrame, returns: pd.DataFrame) -> Self:
        """Check an economy or an estimate, a panel and its returns."""
        economy, market = economy_of(source), Returns.of(returns)
        require_quarters(market.periods)
        rates = Growth.of(panel, market)
        dates = rates.dates + market.periods.get_indexer(rates.periods[:1])[0]
        probabilities = economy.type_chances(rates.lagged_income, market.ratio[dates - 1])
        notes = rates.notes
        if rates.date_count > 1 and rates.has_constant_bond_return:
            message = (
                f"returns: bond_return is {market.bond[dates[0]]:g} in every period. The types' "
                "chances and consumption growth follow it, so give each period's own if you can."
            )
            notes += (warn(message),)
        return cls(economy, market, rates, dates, probabilities, notes)

    def volatility(self) -> VolatilityStates:
        """Filter the variance, also through the returns before and after the panel."""
        excess = pd.Series(self.market.log_excess, self.market.periods)
        return filter_volatility(excess, self.economy)

    def by_date(self) -> Iterator[tuple[int, Integers]]:
        """Yield each date at which growth rates end, and their positions."""
        order = DateOrder.of(self.dates)
        return zip(order.dates.tolist(), order.groups(), strict=True)

    def mean_growth(self, date: int, variance: Floats) -> Floats:
        """Return mean growth into `date` by type and variance, before the return's surprise."""
        beta, gamma, kappa = (self.column(name) for name in ("beta", "gamma", "kappa"))
        return np.asarray((np.log(beta * self.market.bond[date]) + kappa * variance) / gamma)

    def column(self, name: str) -> Floats:
        """Return a parameter with a row for each type."""
        return self.economy.by_type(name)[:, None]


def with_notes(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    """Keep what was left out, and any doubt about the data, in `attrs["notes"]`."""
    table.attrs["notes"] = tuple(notes)
    return table


def clustered_error(influence: Floats, clusters: Integers, count: int) -> float:
    """Return the standard error of the sum of `influence`, over `count` independent clusters."""
    variance = score_covariance(influence[:, None], clusters=clusters)[0, 0]
    return math.sqrt(variance * count / (count - 1))


def widest_step(means: Floats, sds: Floats, states: Floats) -> float:
    """Return the widest step between the means of likely states, in standard deviations."""
    steps = np.abs(np.diff(means)) / np.broadcast_to(sds, means.shape)[:, 1:]
    return float(steps[:, states[1:] > 1e-3].max(initial=0))


def grid_notes(step: float) -> tuple[str, ...]:
    """Warn where the trapezoid rule's error in a density, 2 exp(−2π² / step²), passes 1%."""
    if step < 1.9:
        return ()
    message = (
        f"Mean consumption growth moves by {step:.2g} standard deviations between two "
        "points of the variance's grid, so the result is rough. Some kappa is very large for its "
        "type's sigma."
    )
    return (warn(message),)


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
    found = _probabilities(economy, panel, returns, given)
    table = panel[["household", "period"]].iloc[found.rows]
    table = table.assign(**dict(zip(TYPE_NAMES, found.values.T, strict=True)))
    return with_notes(table, found.notes)


class _Probabilities(NamedTuple):
    """The types' probabilities in some `rows` of a panel, which are positions, in its order."""

    rows: Integers
    periods: "pd.Index[Any]"
    values: Floats
    notes: tuple[str, ...]


def _probabilities(
    source: object, panel: pd.DataFrame, returns: pd.DataFrame, given: str
) -> _Probabilities:
    """Return the probabilities in every row that has what they need."""
    checks.one_of("given", given, ("income", "consumption"))
    if given == "consumption":
        return _given_consumption(Sample.of(source, panel, returns))
    economy, market, panel = economy_of(source), Returns.of(returns), checked_panel(panel)
    with checks.naming("panel"):
        dates = market.positions(panel)
        period_order(panel, checks.household_codes(panel), dates)  # refuses repeated rows
        incomes, notes = checked_income(panel)
        excluded = checks.Exclusions(panel, "the type probabilities")
        excluded.add(np.isnan(incomes), "income is missing")
        excluded.add(~market.known_at(dates), "the period has no returns")
        notes += excluded.report()
    rows = np.flatnonzero(excluded.kept)
    values = economy.type_chances(incomes[rows], market.ratio[dates[rows]])
    notes = market.notes + notes
    require_quarters(market.periods)
    return _Probabilities(rows, market.periods[dates[rows]], values, notes)


def _given_consumption(sample: Sample) -> _Probabilities:
    """Bayes' rule on (2.9), with the variance drawn from its distribution given all returns."""
    states, mu = sample.volatility(), sample.economy.mu
    loading = sample.column("psi") / sample.column("gamma")
    sds = sample.column("sigma") / sample.column("gamma")
    with np.errstate(divide="ignore"):
        logs, log_states = np.log(sample.probabilities), np.log(states.smoothed)
    excess, widest = sample.market.log_excess, 0.0
    for date, rows in sample.by_date():
        surprise = excess[date] - mu * states.variance  # (2.2)
        means = sample.mean_growth(date, states.variance) + loading * surprise
        logs[rows] += _log_densities(sample.rates.growth[rows], means, sds[:, 0], log_states[date])
        widest = max(widest, widest_step(means, sds, states.smoothed[date]))
    notes = sample.notes + (() if sample.economy.variant == "unlimited" else grid_notes(widest))
    order = np.argsort(sample.rates.lagged_rows)
    periods = sample.market.periods[sample.dates[order] - 1]
    posterior = softmax(logs[order], axis=1)
    return _Probabilities(sample.rates.lagged_rows[order], periods, posterior, notes)


@kernel
def _log_densities(values: Floats, means: Floats, sds: Floats, log_states: Floats) -> Floats:
    """Return by row and type log Σ exp(log_states)·N(value; mean, sd), up to a constant.

    The sum is over the states of the variance. `means` is by type and state, and `sds` by type.
    """
    kinds, states = means.shape
    logs, terms = np.empty((len(values), kinds)), np.empty(states)
    for kind in range(kinds):
        curvature, log_sd = 0.5 / sds[kind] ** 2, math.log(sds[kind])
        for row in range(len(values)):
            peak, total = -math.inf, 0.0
            for state in range(states):
                gap = values[row] - means[kind, state]
                terms[state] = log_states[state] - curvature * gap * gap
                peak = max(peak, terms[state])
            for state in range(states):
                if terms[state] > peak - 30:
                    total += math.exp(terms[state] - peak)
            logs[row, kind] = peak + math.log(total) - log_sd
    return logs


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
    checks.one_of("by", by, ("year", "period"))
    if whole_number("window", window, 1) % 2 == 0:
        raise InputError(f"window is {window}, but must be odd, so that it has a middle.")
    weighted = checks.flag("weighted", weighted)
    found = _probabilities(economy, panel, returns, given)
    with checks.naming("panel"):
        weights = (panel_weights(panel) if weighted else np.ones(len(panel)))[found.rows]
        excluded = checks.Exclusions(panel[[]].iloc[found.rows], "the shares")
        excluded.add(np.isnan(weights), "the weight is missing")
        excluded.add(weights == 0, "the weight is 0", asked=True)
        notes = found.notes + excluded.report()
    labels = _years(found.periods) if by == "year" else found.periods
    masses = pd.DataFrame(weights[:, None] * found.values, labels.rename(by), list(TYPE_NAMES))
    sums = _pooled(masses.assign(rows=1)[excluded.kept].groupby(level=0).sum(), int(window))
    totals = sums[list(TYPE_NAMES)]
    table = totals.div(totals.sum(axis=1), axis=0).assign(rows=sums["rows"].astype(int))
    if survey is not None:
        surveyed = _survey_table(survey, by)
        notes += _unmatched(surveyed.index, table.index.astype(str), by)
        for name in surveyed.columns:
            table[f"survey_{name}"] = surveyed[name].reindex(table.index.astype(str)).to_numpy()
    return with_notes(table, notes)


def _years(periods: "pd.Index[Any]") -> "pd.Index[Any]":
    years = periods.year if isinstance(periods, pd.PeriodIndex) else (periods.to_numpy() + 3) // 4
    return pd.Index(years, dtype="int64")


def _pooled(sums: pd.DataFrame, window: int) -> pd.DataFrame:
    """Add up the rows of `sums` that lie within a window around each."""
    times = np.asarray(sums.index.astype("int64"))
    near = np.abs(times[:, None] - times) <= window // 2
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
    if len(repeated := labels[labels.duplicated()]):
        raise InputError(f"survey repeats {by} {repeated[0]}. Keep one row for each.")
    with checks.naming("survey"):
        shares = {name: checks.number_column(survey, name, missing=True) for name in names}
    for name, values in shares.items():
        if (bad := values[(values < 0) | (values > 1)]).size:
            reason = f"{name} holds {bad[0]:g}, but must be a share: 0.5 for 50%."
            raise InputError(reason, where="survey")
    return pd.DataFrame(shares, labels)


def _unmatched(surveyed: "pd.Index[str]", labels: "pd.Index[str]", by: str) -> tuple[str, ...]:
    outside = surveyed[~surveyed.isin(labels)]
    if len(outside) == len(surveyed):
        raise InputError(
            f"survey has {by}s such as {surveyed[0]}, and none of the panel's, which run from "
            f"{labels[0]} to {labels[-1]}."
        )
    if outside.empty:
        return ()
    return (warn(f"survey: left out, as the panel has no such {by}: {', '.join(outside)}."),)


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
    """Regress the change in consumption on that in income, weighting by each type's probability.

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
        weighted: Whether to multiply the probabilities by the panel's `weight`. The paper does not.
    """
    checks.one_of("truncate", truncate, ("rises", "changes"))
    if limit is not None and not (isinstance(limit, Real) and 0 < limit < 5):
        raise InputError(f"limit is {limit!r:.60}, but must be a fraction (0.1 for 10%) or None.")
    sample = Sample.of(economy, panel, returns)
    rates, consumption = sample.rates, checks.number_column(panel, "consumption", missing=True)
    consumption_change = consumption[rates.rows] - consumption[rates.lagged_rows]
    income_change = rates.income - rates.lagged_income

    excluded = checks.Exclusions(panel[[]].iloc[rates.rows], "the propensities")
    lower = np.minimum(rates.income, rates.lagged_income)
    excluded.add(lower <= 0, "income or the one before is zero or negative", asked=True)
    if limit is not None:
        size = income_change if truncate == "rises" else np.abs(income_change)
        reason = f"income {truncate} by {100 * limit:g}% or more"
        excluded.add(size >= (limit - 1e-12) * rates.lagged_income, reason, asked=True)
    kept, notes = excluded.kept, sample.notes + excluded.report()
    notes += _unit_notes(consumption[rates.lagged_rows][kept], rates.lagged_income[kept])

    weights = sample.probabilities
    if checks.flag("weighted", weighted):
        weights = weights * rates.weights[:, None]
    changes = consumption_change[kept], income_change[kept], rates.households[kept]
    fits = [_clustered_slope(*changes, column) for column in weights[kept].T]
    table = pd.DataFrame(fits, pd.Index(TYPE_NAMES, name="type"), ["propensity", "std_error"])
    if table["propensity"].isna().all():
        raise InputError(
            "no propensity can be estimated, as fewer than three households are left or "
            f"their incomes all change by the same amount. {' '.join(notes)}",
            where="panel",
        )
    if absent := table.index[table["propensity"].isna()].tolist():
        notes += (warn(f"Too few households can be a {' or '.join(absent)}: that row is NaN."),)
    table["t"] = table["propensity"] / table["std_error"]
    table["share"] = weights[kept].sum(axis=0) / weights[kept].sum()
    table["count"] = sample.probabilities[kept].sum(axis=0)
    table["count_before"] = sample.probabilities.sum(axis=0)
    return with_notes(table, notes)


def _clustered_slope(
    y: Floats, x: Floats, households: Integers, weights: Floats
) -> tuple[float, float]:
    """Weighted least squares with a constant, and the slope's error clustered by household."""
    count = int(np.count_nonzero(np.bincount(households, weights)))
    if count < 3 or np.ptp(x[weights > 0]) < 1e-12:
        return math.nan, math.nan
    weights = weights / weights.sum()
    y, x = y - weights @ y, x - weights @ x
    variance = weights @ x**2
    slope = weights @ (x * y) / variance
    influence = weights * x * (y - slope * x) / variance
    return float(slope), clustered_error(influence, households, count)


def _unit_notes(consumption: Floats, income: Floats) -> tuple[str, ...]:
    ratio = np.median(consumption) / np.median(income)
    message = (
        f"panel: median consumption is {ratio:,.4g} times median income. A propensity needs both "
        "in the same units: per quarter and per head, in 10,000 dollars of 2000."
    )
    if not _POSSIBLE_RATIO[0] <= ratio <= _POSSIBLE_RATIO[1]:
        raise InputError(message)
    return () if _USUAL_RATIO[0] <= ratio <= _USUAL_RATIO[1] else (warn(message),)
