"""From a solution to the distribution of households at each age, and its statistics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from lifefolio.calibrations.budget import ENTERED
from lifefolio.calibrations.keys import DISTRIBUTION
from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats, finite_numbers, read_only
from lifefolio.core.errors import InputError, suggest, warn
from lifefolio.simulate.invariant import invariant
from lifefolio.simulate.shocks import checked_wealth
from lifefolio.simulate.transitions import Histogram, LawOfMotion
from lifefolio.solver.curves import BONDS, CASH, FIELD_NAMES, STOCKS, interpolate
from lifefolio.solver.solution import Solution, choices

POLICY_COLUMNS = ("cash", "consumption", "stocks", "bonds", "share", "participates")
_COLUMNS = (*POLICY_COLUMNS, "wealth")

Names = str | Sequence[str]


class Points(NamedTuple):
    """The households of one age. Populations mix by joining their points and scaling the masses."""

    fields: Floats  # [cash, consumption, stocks or bonds, point]
    masses: Floats  # [point], summing to one

    def table(self) -> pd.DataFrame:
        """Return the columns of `policy` at each point, with wealth."""
        table = choices(self.fields, self.fields[CASH])
        table["wealth"] = table["stocks"] + table["bonds"]
        return table


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """The living households of each age, in the solver's units. Get one from `distribution`.

    Every table has a row for each age. An infinite horizon has one row, labelled 0.
    `columns` takes those of `policy`, and "wealth" for stocks plus bonds.
    """

    ages: NDArray[Any]
    points: tuple[Points, ...]
    without_mean: frozenset[str] = frozenset()  # columns whose tail is too heavy to have one
    without_variance: frozenset[str] = frozenset()

    def __repr__(self) -> str:
        return f"<Distribution: {len(self.ages)} age(s)>"

    def means(self, columns: Names = POLICY_COLUMNS) -> pd.DataFrame:
        """Return the mean of each column (Haliassos and Michaelides, eq. 69)."""
        table = self._by_age(_mean, columns)
        fields = self.points[-1].fields
        rich_borrow = fields[BONDS, fields[CASH].argmax()] < 0
        table = _with(table, self.without_mean, np.inf)
        return _with(table, self.without_mean & {"bonds"}, -np.inf) if rich_borrow else table

    def sds(self, columns: Names = POLICY_COLUMNS) -> pd.DataFrame:
        """Return the standard deviation of each column."""
        return _with(self._by_age(_sd, columns), self.without_variance, np.inf)

    def medians(self, columns: Names = POLICY_COLUMNS) -> pd.DataFrame:
        """Return the median of each column."""
        return self.quantiles(0.5, columns)

    def quantiles(self, q: ArrayLike, columns: Names = POLICY_COLUMNS) -> pd.DataFrame:
        """Return the least value of each column that a share `q` of households do not exceed.

        A list of shares gives a row for each age and share.
        """
        shares = finite_numbers("q", q)
        if len(shares) == 0 or not ((shares > 0) & (shares < 1)).all():
            raise InputError(f"q is {q!r:.60}, but must lie between 0 and 1, such as 0.9.")
        index = pd.MultiIndex.from_product([self.ages, shares], names=["age", "quantile"])
        return self._by_age(
            lambda values, masses: _quantiles(values, masses, shares),
            columns,
            index if np.ndim(q) else None,
        )

    def participation(self) -> "pd.Series[float]":
        """Return the share of households that hold stocks."""
        return self.means("participates")["participates"].clip(upper=1.0)

    def gini(self, column: str = "wealth") -> "pd.Series[float]":
        """Return the Gini coefficient. It is 0 where all have nothing, and 1 without a mean.

        Debts can take it above 1. Where they outweigh assets it is missing, with a warning.
        """
        found = _with(self._by_age(_gini, [column]), self.without_mean, 1.0)[column]
        if found.hasnans:
            ages = found.index[found.isna()]
            warn(
                f"Debts outweigh assets at {len(ages)} age(s), from {ages[0]:g} to {ages[-1]:g}, "
                f"so the Gini of {column} is missing there. That of consumption always exists."
            )
        return found

    def mass_above(self, cash: float) -> "pd.Series[float]":
        """Return the share of households with more than `cash`."""
        amounts = finite_numbers("cash", cash)
        if len(amounts) != 1:
            raise InputError(f"cash is {cash!r:.60}, but must be one number.")
        shares = [masses[fields[CASH] > amounts[0]].sum() for fields, masses in self.points]
        return pd.Series(np.minimum(shares, 1.0), pd.Index(self.ages, name="age"), name="mass")

    def _by_age(
        self,
        statistic: Callable[[Floats, Floats], Any],
        columns: Names,
        index: "pd.Index[Any] | None" = None,
    ) -> pd.DataFrame:
        names = list(columns) if isinstance(columns, list | tuple | pd.Index) else [columns]
        for name in names or [""]:
            if not isinstance(name, str) or name not in _COLUMNS:
                raise InputError(f"{name!r:.60} is not a column. {suggest(str(name), _COLUMNS)}")
        rows = []
        for points in self.points:
            table = points.table()
            found = [statistic(table[name].to_numpy(float), points.masses) for name in names]
            rows.append(np.column_stack(found))
        index = pd.Index(self.ages, name="age") if index is None else index
        return pd.DataFrame(np.vstack(rows), index, names)


def _with(table: pd.DataFrame, columns: frozenset[str], value: float) -> pd.DataFrame:
    return table.assign(**{name: value for name in table.columns if name in columns})


def _mean(values: Floats, masses: Floats) -> float:
    return float((values * masses).sum() / masses.sum())


def _sd(values: Floats, masses: Floats) -> float:
    return float(np.sqrt(_mean((values - _mean(values, masses)) ** 2, masses)))


def _quantiles(values: Floats, masses: Floats, shares: Floats) -> Floats:
    order = np.argsort(values, kind="stable")
    below = np.cumsum(masses[order])
    return np.asarray(values[order[np.searchsorted(below, shares * below[-1] * (1 - 1e-12))]])


def _gini(values: Floats, masses: Floats) -> float:
    order = np.argsort(values, kind="stable")
    masses, held = masses[order], (values * masses)[order]
    if values.min() < 0 and held.sum() <= 0:
        return np.nan
    ranks = np.cumsum(masses) - masses / 2
    return max(2 * _mean(ranks, held) - 1, 0.0) if held.any() else 0.0


def distribution(
    solution: Solution, *, initial_wealth: ArrayLike = 0.0, type: int | None = None
) -> Distribution:
    """Return the distribution at each age, or the invariant one of an infinite horizon.

    Shocks are the solver's own nodes, and returns are independent across households.

    Args:
        solution: A solution from `solve`.
        initial_wealth: Money held at the first age: a number, or a sample of equal weights.
        type: One type of a mixed population. The default is all, each by its living members.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"distribution takes a solution from solve, not {solution!r:.60}.")
    wealth = checked_wealth(initial_wealth)
    if type is not None or not solution.model.types:
        return _of_one_type(solution.for_type(type or 0), wealth)
    present = np.flatnonzero(solution.model.type_shares).tolist()
    parts = [_of_one_type(solution.for_type(number), wealth) for number in present]
    return _mixture(parts, _living_shares(solution.model)[present])


def _living_shares(model: Model) -> Floats:
    """Return each type's share of the living, by type and age."""
    shares = np.array(model.type_shares)[:, None]
    lives = [kind.lifecycle for kind in model.kinds() if kind.lifecycle is not None]
    if not lives:
        return shares
    alive = shares * [np.cumprod(np.append(1, life.survival_by_age[:-1])) for life in lives]
    alive = np.where(alive.any(axis=0), alive, shares)  # ages that nobody reaches
    return np.asarray(alive / alive.sum(axis=0))


def _mixture(parts: list[Distribution], shares: Floats) -> Distribution:
    points = []
    for period, weights in enumerate(shares.T):
        by_type = [part.points[period] for part in parts]
        masses = [each.masses * weight for each, weight in zip(by_type, weights, strict=True)]
        fields = np.hstack([each.fields for each in by_type])
        points.append(Points(read_only(fields), read_only(np.concatenate(masses))))
    without_mean = frozenset().union(*(part.without_mean for part in parts))
    without_variance = frozenset().union(*(part.without_variance for part in parts))
    return Distribution(parts[0].ages, tuple(points), without_mean, without_variance)


def law_of_motion(solution: Solution, wealth: Floats, fine: bool = True) -> LawOfMotion:
    """Return that of one type, which starts with a sample of `wealth` in money."""
    DISTRIBUTION.require(solution.model)
    motion = LawOfMotion(solution, wealth / solution.calendar.first_unit, fine)
    motion.require_memory()
    return motion


def _of_one_type(solution: Solution, wealth: Floats) -> Distribution:
    motion, ages = law_of_motion(solution, wealth), solution.ages
    if ages is None:
        limit, moments = invariant(motion)
        ages, points = np.zeros(1, np.int64), [policy_points(motion, limit.above(0.0), 0)]
    else:
        by_age, moments = enumerate(motion.path(len(ages))), 2
        points = [policy_points(motion, histogram, period) for period, histogram in by_age]
    _warn_of_a_cut_tail(points, motion.top, moments)
    heavy = [frozenset() if moments >= order else _unbounded(motion) for order in (1, 2)]
    return Distribution(read_only(ages), tuple(points), *heavy)


def policy_points(motion: LawOfMotion, histogram: Histogram, period: int) -> Points:
    """Return what the households of a histogram of cash choose."""
    parts = [
        interpolate(motion.curve(period, group.state, group.status)[: BONDS + 1], cash)
        for group, cash, _ in histogram.groups()
    ]
    fields = np.hstack(parts)
    fields[CASH] = histogram.amounts()
    return Points(read_only(fields), read_only(histogram.masses / histogram.masses.sum()))


def _unbounded(motion: LawOfMotion) -> frozenset[str]:
    """Return the columns that grow in step with the cash of the rich."""
    richest = motion.curve(0, 0, ENTERED)[:, -1]
    held = [FIELD_NAMES[field] for field in (STOCKS, BONDS) if richest[field] != 0]
    return frozenset(["cash", "consumption", "wealth", *held])


def _warn_of_a_cut_tail(points: list[Points], top: float, moments: int) -> None:
    """Warn if the highest moment that exists owes much to the last stretch of the grid."""
    for fields, masses in points:
        terms = masses * fields[CASH] ** moments
        if terms[fields[CASH] > top / 100].sum() > 1e-4 * terms.sum():
            doubtful = ("high quantiles", "means", "sds")[moments]
            warn(
                f"The tail of cash runs past {top:.0e}, where it is cut, so the {doubtful} of "
                "amounts are too low. A lower preferences.discount_factor would thin the tail."
            )
            return
