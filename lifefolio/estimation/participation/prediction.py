"""Prediction intervals a period ahead, and how often they fail: section 4.2 and Table 2.

Given the type and the variance an outcome is normal, so each bound is a quantile of a mixture.
"""

import math
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.kernels.compiled import kernel
from lifefolio.estimation.base.checks import checked_level, one_of
from lifefolio.estimation.participation.types import (
    Sample,
    clustered_error,
    grid_notes,
    widest_step,
    with_notes,
)

Series = Literal["consumption_growth", "equity_premium"]
_LEAST_PERIODS = 20  # for a standard error clustered by period
_NODES_PER_SD, _MOST_NODES = 8, 20_000
_NEGLIGIBLE = 1e-14  # a state's probability


class _Predictions(NamedTuple):
    dates: Integers
    actual: Floats
    bounds: Floats
    """By observation and rank."""
    notes: tuple[str, ...] = ()


@single_blas
def prediction_intervals(
    economy: Any,
    panel: pd.DataFrame,
    returns: pd.DataFrame,
    level: float = 0.9,
    *,
    series: Series = "consumption_growth",
) -> pd.DataFrame:
    """Return `period, lower, upper, actual, outside`: equal-tailed intervals, a period ahead.

    Args:
        economy: An Economy of any variant, or an estimate of `limited_participation`.
        panel: `household, period, consumption, income`.
        returns: `period, stock_return, bond_return`, gross and earned on the way into the period.
        level: The probability that an interval holds the outcome.
        series: "consumption_growth" has a row, with its `household`, for each row of the panel at
            which a log growth rate ends. "equity_premium", the log of the stock's return over the
            bond's, has one for each period of the panel after its first.
    """
    one_of("series", series, _SERIES)
    ranks = _ranks([level])
    sample = Sample.of(economy, panel, returns)
    found = _SERIES[series](sample, ranks.ravel())
    lower, upper = found.bounds.T
    outside = (found.actual < lower) | (found.actual > upper)
    columns = {"lower": lower, "upper": upper, "actual": found.actual, "outside": outside}
    if series == "equity_premium":
        table = pd.DataFrame({"period": sample.market.periods[found.dates], **columns})
    else:
        table = panel[["household", "period"]].iloc[sample.rates.rows].assign(**columns)
        table = table.iloc[np.argsort(sample.rates.rows)]
    return with_notes(table, sample.notes + found.notes)


@single_blas
def failure_rates(
    economy: Any,
    panel: pd.DataFrame,
    returns: pd.DataFrame,
    levels: float | Iterable[float] = (0.9, 0.95),
) -> pd.DataFrame:
    """Return how often outcomes fell outside `prediction_intervals`: one column of Table 2.

    The index is `series` ("consumption_growth", "equity_premium") and `level`. The columns are the
    `failure_rate`, its `std_error` (clustered by period), its parts `below` and `above`, and the
    `count` of outcomes. As in the paper, each outcome counts once, whatever its weight.
    """
    asked = list(levels) if isinstance(levels, Iterable) else [levels]
    ranks = _ranks(asked)
    sample = Sample.of(economy, panel, returns)
    records, notes = [], sample.notes
    for series, predict in _SERIES.items():
        found = predict(sample, ranks.ravel())
        notes += found.notes
        periods = int(np.count_nonzero(np.bincount(found.dates)))
        for i, level in enumerate(asked):
            below = found.actual < found.bounds[:, 2 * i]
            above = found.actual > found.bounds[:, 2 * i + 1]
            rate, error = float(np.mean(below | above)), math.nan
            if periods >= _LEAST_PERIODS:  # households share shocks: only periods are independent
                error = clustered_error(((below | above) - rate) / below.size, found.dates, periods)
            records.append((series, level, rate, error, below.mean(), above.mean(), below.size))
    if sample.rates.date_count < _LEAST_PERIODS:
        notes += (f"There are no standard errors, as they take {_LEAST_PERIODS} periods.",)
    names = ["series", "level", "failure_rate", "std_error", "below", "above", "count"]
    return with_notes(pd.DataFrame(records, columns=names).set_index(names[:2]), notes)


def _consumption_growth(sample: Sample, ranks: Floats) -> _Predictions:
    """Given type and variance, (2.9) is normal. The bond's return is known a period ahead."""
    states = sample.volatility()
    shocks = sample.column("sigma") ** 2 + sample.column("psi") ** 2 * states.variance
    sds = np.sqrt(shocks) / sample.column("gamma")
    bounds, widest = np.empty((len(sample.dates), len(ranks))), 0.0
    for date, rows in sample.by_date():
        means, predicted = sample.mean_growth(date, states.variance), states.predicted[date]
        bounds[rows] = _quantiles(sample.probabilities[rows], means, sds, predicted, ranks)
        widest = max(widest, widest_step(means, sds, predicted))
    return _Predictions(sample.dates, sample.rates.growth, bounds, grid_notes(widest))


def _equity_premium(sample: Sample, ranks: Floats) -> _Predictions:
    """Given the variance, (2.2) is normal."""
    states, span = sample.volatility(), np.arange(sample.dates.min(), sample.dates.max() + 1)
    dates, variance = span[sample.market.known[span]], states.variance[None]
    means, sds, certain = sample.economy.mu * variance, np.sqrt(variance), np.ones((1, 1))
    bounds = [_quantiles(certain, means, sds, states.predicted[t], ranks) for t in dates]
    return _Predictions(dates, sample.market.log_excess[dates], np.vstack(bounds))


_SERIES = {"consumption_growth": _consumption_growth, "equity_premium": _equity_premium}


def _ranks(levels: list[float]) -> Floats:
    """Return the lower and the upper quantile of each level."""
    if not levels:
        raise InputError("levels is empty. Give at least one, such as 0.9.")
    checked = np.array([checked_level(level) for level in levels])
    return np.column_stack([(1 - checked) / 2, (1 + checked) / 2])


def _quantiles(
    weights: Floats, means: Floats, sds: Floats, states: Floats, ranks: Floats
) -> Floats:
    """Return the quantiles of a mixture of normals over types and states, by row and rank.

    `weights` is by row and type, `means` and `sds` by type and state, and `states` by state.
    The rows of a date differ only in `weights`, so each type's distribution is tabulated once.
    """
    kept = states > _NEGLIGIBLE
    means, sds, states = means[:, kept], sds[:, kept], states[kept]
    # A mixture's quantile lies between those of its parts.
    low = (means + sds * (ndtri(ranks.min()) - 0.01)).min()
    high = (means + sds * (ndtri(ranks.max()) + 0.01)).max()
    count = min(math.ceil(_NODES_PER_SD * (high - low) / sds.min()), _MOST_NODES) + 1
    nodes = np.linspace(low, high, count)
    scores = (nodes[:, None, None] - means) / sds
    density = np.exp(-0.5 * scores**2) / (sds * math.sqrt(2 * math.pi)) @ states
    return _invert_cdf(np.ascontiguousarray(weights), nodes, ndtr(scores) @ states, density, ranks)


@kernel
def _invert_cdf(
    weights: Floats, nodes: Floats, cdf: Floats, density: Floats, ranks: Floats
) -> Floats:
    """Bisect for each quantile's cell, and then for the root of the cubic Hermite interpolant.

    `cdf` and `density` are by node and type, and `weights` by row and type.
    """
    found, step = np.empty((len(weights), len(ranks))), nodes[1] - nodes[0]
    for row in range(len(weights)):
        for rank in range(len(ranks)):
            left, right = 0, len(nodes) - 1
            while right - left > 1:
                middle = (left + right) // 2
                if _mix(weights, row, cdf, middle) < ranks[rank]:
                    left = middle
                else:
                    right = middle
            start = _mix(weights, row, cdf, left)
            rise = _mix(weights, row, cdf, right) - start
            first = step * _mix(weights, row, density, left)
            last = step * _mix(weights, row, density, right)
            square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
            x, move = 0.5, 0.25
            for _ in range(24):
                value = start + x * (first + x * (square + x * cube))
                x += math.copysign(move, ranks[rank] - value)
                move /= 2
            found[row, rank] = nodes[left] + step * x
    return found


@kernel
def _mix(weights: Floats, row: int, table: Floats, node: int) -> float:
    total = 0.0
    for kind in range(table.shape[1]):
        total += weights[row, kind] * table[node, kind]
    return total
