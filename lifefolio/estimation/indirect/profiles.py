"""Statistics by age group: rates of entry and exit, and the default age profiles.

Both are ratios of sums over households, so a resample only reweights each household's totals.
The kernels at the end find medians without sorting a million rows at each trial point.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lifefolio.core.arrays import AnyArray, Flags, Floats, Integers, finite_numbers, read_only
from lifefolio.core.errors import InputError, suggest, warn, whole_number
from lifefolio.core.kernels.compiled import bits_of, kernel
from lifefolio.estimation.base.checks import Exclusions
from lifefolio.estimation.indirect.auxiliary import (
    Auxiliary,
    Label,
    Measure,
    Resampler,
    State,
)
from lifefolio.estimation.indirect.panels import (
    AGE_TOLERANCE,
    Sampling,
    previous_interviews,
    ratio,
    risky_share,
    row_weights,
)

Spans = list[list[float]]
"""The youngest and the oldest age that the data have in each group."""

# A statistic that rests on fewer households has a standard error too rough to be a weight.
_LEAST_HOUSEHOLDS = 20
# A statistic is thin if it has too few, though they are at least this share of its group. More
# data would then give it. Otherwise it lies at a corner, as where everyone holds stocks.
_CORNER = 0.05
_MOST_THIN = 0.25  # of the statistics. Even a large survey has a few, at its extreme ages.
_USUAL_WIDTH = 5
_SLACK = AGE_TOLERANCE
_ROWS, _HOLDERS, _SHARES, _EARNERS = range(4)  # what is added up by age
PROFILES = ("participation", "share", "wealth/income")
_COLUMNS = ("stocks", "bonds", "income")  # each profile needs one more than the last
# The leading bits of a positive float rise with it, and so index a bucket: 128 for each doubling
# from 2^-12 to 2^12. Negative ratios fall in bucket 0, and zeros in bucket 1.
_SHIFT = 52 - 7
_LOWEST = (1023 - 12) << 7
_BUCKETS = 24 << 7
_ZEROS = 1
_TIE = 1e-11  # within this of half the weight, the median lies midway between two values


@dataclass(frozen=True)
class ByAge(Auxiliary):
    """Groups of `width` years from `first_age` to `last_age`, or groups between `edges`."""

    width: int | None = None
    first_age: float | None = None
    last_age: float | None = None
    edges: tuple[float, ...] | None = None
    """Each group's first age, and then the first age that is left out."""

    def __post_init__(self) -> None:
        if self.width is not None:
            object.__setattr__(self, "width", whole_number("width", self.width, 1))
        for name in ("first_age", "last_age"):
            if (given := getattr(self, name)) is not None:
                if (age := finite_numbers(name, given)).size != 1:
                    raise InputError(f"{name} is {given!r:.60}, but must be one age.")
                object.__setattr__(self, name, float(age[0]))
        if self.edges is not None:
            edges = finite_numbers("edges", self.edges)
            if edges.size < 2 or (np.diff(edges) <= 0).any():
                raise InputError(
                    f"edges is {self.edges!r:.60}, but must rise, such as [20, 35, 50, 80]."
                )
            if (self.width, self.first_age, self.last_age) != (None, None, None):
                raise InputError("edges sets all groups. Leave out width, first_age and last_age.")
            object.__setattr__(self, "edges", tuple(edges.tolist()))
        if self.age_range()[0] > self.age_range()[1]:
            raise InputError(f"first_age is {self.first_age:g}, above last_age, {self.last_age:g}.")

    def age_range(self) -> tuple[float, float]:
        if self.edges is not None:
            return self.edges[0] - _SLACK, self.edges[-1] - _SLACK
        first = -math.inf if self.first_age is None else self.first_age
        last = math.inf if self.last_age is None else self.last_age
        return first - _SLACK, last + _SLACK

    def spans(self, ages: Floats, usual_width: float | None, most_groups: int = 20) -> Spans:
        """Group `ages`. Without any width, they make one group."""
        low, high = self.age_range()
        ages = np.unique(ages.round(6))
        inside = ages[(ages >= low) & (ages <= high)]
        if not inside.size:
            reason = f"column age runs from {ages[0]:g} to {ages[-1]:g}, outside {self}."
            raise InputError(reason, where="data")
        years = inside - (inside[0] if self.first_age is None else self.first_age)
        if self.edges is not None:
            groups = np.searchsorted(self.edges, inside + _SLACK).astype(float)
        elif self.width or usual_width is None:
            groups = (years + _SLACK) // (self.width or math.inf)
        else:
            width = usual_width * (math.floor(years[-1] / (usual_width * most_groups)) + 1)
            groups = (years + _SLACK) // width
        parts = np.split(inside, np.flatnonzero(np.diff(groups)) + 1)
        return [[float(part[0]), float(part[-1])] for part in parts]


def _groups_of(ages: Floats, spans: Spans) -> Integers:
    """Return each age's group, or one past the last group for an age in none."""
    lows, highs = np.transpose(spans)
    groups = np.searchsorted(highs + _SLACK, ages)
    return np.where(ages >= np.append(lows, 0)[groups] - _SLACK, groups, len(spans))


def _labels_of(profiles: tuple[str, ...], spans: Spans) -> list[Label]:
    """Name each profile's statistic in each group."""
    return [
        Label(f"{name} {low:g}" + (f"-{high:g}" if high > low else ""), name, (low + high) / 2)
        for name in profiles
        for low, high in spans
    ]


def _household_totals(
    panel: pd.DataFrame, households: int, groups: Integers, count: int, parts: list[Floats]
) -> Any:
    """Return a sparse matrix of (part, group) by household. Rows in group `count` are left out."""
    from scipy import sparse

    inside = np.flatnonzero(groups < count)
    cells = panel["household"].to_numpy()[inside] * count + groups[inside]
    blocks = [
        np.bincount(cells, part[inside], households * count).reshape(households, count).T
        for part in parts
    ]
    return sparse.csr_array(np.vstack(blocks))


@dataclass(frozen=True)
class Transitions(ByAge):
    """The fractions of non-holders who hold stocks at their next wave, and of holders who do not.

    A pair of waves has the age and the weight of the later one. By default all ages are one group.
    """

    kind: ClassVar[str] = "transitions"

    def columns(self) -> tuple[str, ...]:
        return ("stocks",)

    def prepare(self, data: pd.DataFrame) -> tuple[State, tuple[str, ...]]:
        again = previous_interviews(data) >= 0
        if not again.any():
            raise InputError(
                "no household is seen twice, so there are no transitions. Give a panel with "
                "a column household, or leave out Transitions.",
                where="data",
            )
        return {"spans": self.spans(data["age"].to_numpy(dtype=float)[again], None)}, ()

    def measure(self, state: State, sampling: Sampling) -> Measure:
        return _Rates(state["spans"], sampling)


class _Rates(Measure):
    """Each pair of waves falls in one cell: its group, whether it held before, and whether now."""

    def __init__(self, spans: Spans, sampling: Sampling) -> None:
        self.labels = _labels_of(("entry", "exit"), spans)
        self._sampling, self._size = sampling, 4 * len(spans)
        self._groups = np.append(_groups_of(sampling.ages, spans), len(spans))

    def of(self, panel: pd.DataFrame) -> Floats:
        totals = np.bincount(self._cells(panel), row_weights(panel), self._size + 1)
        return _rates(totals[: self._size].astype(float))

    def resampler(self, panel: pd.DataFrame, households: int, simulated: bool) -> Resampler:
        cells = self._cells(panel)
        totals = _household_totals(panel, households, cells, self._size, [row_weights(panel)])
        return lambda counts: _rates(totals @ counts.astype(float))

    def observed(self, data: pd.DataFrame, households: int) -> Floats:
        ones = [np.ones(len(data))]
        seen = _household_totals(data, households, self._cells(data), self._size, ones) > 0
        support = seen.sum(axis=1).reshape(-1, 2, 2).min(axis=2).T.ravel()
        return np.where(support >= _LEAST_HOUSEHOLDS, super().observed(data, households), np.nan)

    def _cells(self, panel: pd.DataFrame) -> Integers:
        holds, households = panel["stocks"].to_numpy() > 0, panel["household"].to_numpy()
        cells: Integers = (4 * self._groups).take(self._sampling.age_index(panel))
        cells[1:] += holds[:-1] * np.uint8(2) + holds[1:]
        cells[np.append(True, households[1:] != households[:-1])] = self._size
        return cells


def _rates(totals: Floats) -> Floats:
    outside, entering, leaving, inside = totals.reshape(-1, 4).T
    return np.append(ratio(entering, outside + entering), ratio(leaving, leaving + inside))


@dataclass(frozen=True)
class AgeProfiles(ByAge):
    """Participation, the holders' mean share and median wealth over income, by age group.

    By default the groups are 5 years wide, or the least multiple of 5 that gives at most 20 groups
    and leaves at most a quarter of the statistics with too few households.
    """

    kind: ClassVar[str] = "age_profiles"
    needs_waves: ClassVar[bool] = False

    profiles: tuple[str, ...] = PROFILES

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [self.profiles] if isinstance(self.profiles, str) else self.profiles
        if not isinstance(given, list | tuple) or not given:
            raise InputError(f"profiles is {given!r:.60}, but must list any of {list(PROFILES)}.")
        for name in given:
            if name not in PROFILES:
                raise InputError(
                    f"profiles: {name} is not a profile. {suggest(str(name), PROFILES)}"
                )
        object.__setattr__(self, "profiles", tuple(name for name in PROFILES if name in given))

    def columns(self) -> tuple[str, ...]:
        return _COLUMNS[: PROFILES.index(self.profiles[-1]) + 1]

    def prepare(self, data: pd.DataFrame) -> tuple[State, tuple[str, ...]]:
        ages = data["age"].to_numpy(dtype=float)
        spans = self.spans(ages, _USUAL_WIDTH)
        inside = data[_groups_of(ages, spans) < len(spans)]
        exclusions = Exclusions(inside, "wealth/income")
        if "income" in self.columns():
            exclusions.add(inside["income"].to_numpy() <= 0, "income is zero or less")
        return {"spans": spans}, exclusions.report()

    def suited_to(self, sample: pd.DataFrame, state: State) -> tuple[State, tuple[str, ...]]:
        """Widen default groups that are too thin, and warn if many statistics remain so."""
        sampling, spans, width = Sampling.of(sample, patterns=False), state["spans"], _USUAL_WIDTH
        thin, notes = _Profiles(self, spans, sampling).thin(sample), []
        is_default, ends = self.width is None and self.edges is None, np.ravel(spans)
        ages = np.append(sampling.ages, ends)  # another implicate may reach further
        while is_default and len(spans) > 1 and thin.mean() > _MOST_THIN:
            width += _USUAL_WIDTH
            spans = self.spans(ages, width)
            thin = _Profiles(self, spans, sampling).thin(sample)
        if widened := spans != state["spans"]:
            notes.append(
                f"The sample is small, so its ages form {len(spans)} of the usual "
                f"{len(state['spans'])} groups, each up to {width} years wide. To choose the "
                "groups, give AgeProfiles a width or edges."
            )
        if not thin.all() and thin.mean() > (0 if widened else _MOST_THIN):
            labels = _labels_of(self.profiles, spans)
            names = ", ".join(labels[index].name for index in np.flatnonzero(thin))
            reason = f"{thin.sum()} of {thin.size} age statistics rest on fewer than"
            advice = "Give AgeProfiles a larger width, or fewer ages."
            warning = f"{reason} {_LEAST_HOUSEHOLDS} households, and are left out: {names}."
            notes.append(warn(f"{warning} {advice}"))
        return {"spans": spans}, tuple(notes)

    def measure(self, state: State, sampling: Sampling) -> Measure:
        return _Profiles(self, state["spans"], sampling)


class _Amounts(NamedTuple):
    stocks: Floats
    bonds: Floats
    income: Floats


class _Ages(NamedTuple):
    of_row: Integers  # the index of each row's age
    group: Integers  # by age; one past the last group for an age in none
    weight: Floats  # by age, of each row


class _Runs(NamedTuple):
    """Rows sorted by value inside each group. A group's run stops at its entry in `ends`."""

    values: Floats
    weights: Floats
    owners: Integers
    ends: Integers


class _Profiles(Measure):
    whole_lives: ClassVar[bool] = True

    def __init__(self, options: AgeProfiles, spans: Spans, sampling: Sampling) -> None:
        self.labels = _labels_of(options.profiles, spans)
        self._chosen = [PROFILES.index(name) for name in options.profiles]
        self._columns, self._sampling, self._count = options.columns(), sampling, len(spans)
        self._groups = np.append(_groups_of(sampling.ages, spans), len(spans))

    def of(self, panel: pd.DataFrame) -> Floats:
        of_row = panel["age"].to_numpy()
        if of_row.dtype == np.int64 and of_row.min() >= 0:
            rows = np.bincount(of_row)  # a whole age is its own index, which saves a pass
            in_data = self._sampling.age_index(pd.DataFrame({"age": np.arange(rows.size)}))
        else:
            of_row, in_data = self._sampling.age_index(panel), np.arange(self._groups.size)
            rows = np.bincount(of_row, minlength=in_data.size)
        weight = np.append(self._sampling.masses, 0)[in_data] / np.maximum(rows, 1)
        ages = _Ages(_frozen(of_row), self._groups[in_data], weight)
        return self._listed(*_totals_and_medians(ages, self._count, self._amounts(panel)))

    def resampler(self, panel: pd.DataFrame, households: int, simulated: bool) -> Resampler:
        ages = self._sampling.age_index(panel)
        weights = self._sampling.age_weights(ages)[ages] if simulated else row_weights(panel)
        groups, (stocks, bonds, income) = self._groups[ages], self._amounts(panel)
        parts = [weights * part for part in (1, stocks > 0, risky_share(stocks, bonds), income > 0)]
        totals = _household_totals(panel, households, groups, self._count, parts)
        wealth, owners = ratio(stocks + bonds, income), panel["household"].to_numpy()
        members = [np.flatnonzero((groups == group) & (income > 0)) for group in range(self._count)]
        order = np.concatenate([rows[np.argsort(wealth[rows])] for rows in members])
        ends = np.cumsum([rows.size for rows in members])
        runs = _Runs(wealth[order], weights[order], owners[order], ends)

        def statistics(counts: Integers) -> Floats:
            drawn = counts.astype(float)
            sums = (totals @ drawn).reshape(len(parts), -1)
            medians = _weighted_medians(runs, drawn, sums[_EARNERS] / 2, np.zeros(self._count))
            return self._listed(sums[:_EARNERS], medians)

        return statistics

    def observed(self, data: pd.DataFrame, households: int) -> Floats:
        """Leave out a statistic that only a few households keep from a corner."""
        support, _ = self._support(data, households)
        return np.where(support >= _LEAST_HOUSEHOLDS, super().observed(data, households), np.nan)

    def thin(self, data: pd.DataFrame) -> Flags:
        """Mark the statistics that are left out for want of households, and not for a corner."""
        support, members = self._support(data, int(data["household"].max()) + 1)
        thin: Flags = (support < _LEAST_HOUSEHOLDS) & (support + 1 > _CORNER * members)
        return thin

    def _support(self, data: pd.DataFrame, households: int) -> tuple[Integers, Integers]:
        """Count by statistic the households that keep it from a corner, and all in its group."""
        stocks, bonds, income = self._amounts(data)
        holds, share = (stocks > 0).astype(float), risky_share(stocks, bonds)
        saves = (stocks + bonds != 0) & (income > 0)
        kinds = [holds, 1 - holds, holds * (share < 1 - 1e-9), saves * 1.0, np.ones(len(data))]
        groups = self._groups[self._sampling.age_index(data)]
        seen = _household_totals(data, households, groups, self._count, kinds) > 0
        holders, others, diversified, savers, members = seen.sum(axis=1).reshape(len(kinds), -1)
        support = np.array([np.minimum(holders, others), diversified, savers])[self._chosen].ravel()
        return support, np.tile(members, len(self._chosen))

    def _amounts(self, panel: pd.DataFrame) -> _Amounts:
        read = [panel[name].to_numpy(dtype=float) for name in self._columns]
        unread = [np.zeros(len(panel)) for _ in _COLUMNS[len(read) :]]
        return _Amounts(*map(_frozen, read + unread))

    def _listed(self, totals: Floats, medians: Floats) -> Floats:
        rows, holders, shares = totals
        participation = np.where(rows > 0, ratio(holders, rows), np.nan)
        return np.array([participation, ratio(shares, holders), medians])[self._chosen].ravel()


def _frozen(values: AnyArray) -> AnyArray:
    """Return a contiguous, read-only view: one type of array, and so one compilation."""
    return read_only(cast(AnyArray, np.ascontiguousarray(values).view()))


def _totals_and_medians(ages: _Ages, count: int, amounts: _Amounts) -> tuple[Floats, Floats]:
    """Return weighted rows, holders and shares by group, and the medians of wealth over income.

    A histogram finds the buckets that hold each median, and only their rows are sorted.
    """
    totals, histogram = np.zeros((len(ages.weight), 3)), np.zeros((count + 1) * _BUCKETS + 1)
    cells = np.empty(len(ages.of_row), np.uint32)
    _add_up(ages, amounts, totals, histogram, cells)
    by_group = np.array([np.bincount(ages.group, part * ages.weight)[:count] for part in totals.T])

    buckets = histogram[: count * _BUCKETS].reshape(count, _BUCKETS)
    through = buckets.cumsum(axis=1)
    halves = through[:, -1:] / 2
    middle = (through >= halves * (1 - 2 * _TIE)) & (through - buckets <= halves * (1 + 2 * _TIE))
    below = (through - buckets)[np.arange(count), middle.argmax(axis=1)]
    zero = middle[:, _ZEROS] & (middle.sum(axis=1) == 1)
    middle[zero] = False  # such a bucket can be large, and needs no sorting

    rows = _rows_in(cells, np.append(middle, np.zeros(_BUCKETS + 1, bool)))
    values = (amounts.stocks[rows] + amounts.bonds[rows]) / amounts.income[rows]
    group = ages.group[ages.of_row[rows]]
    order, ends = np.lexsort((values, group)), np.bincount(group, minlength=count).cumsum()
    runs = _Runs(values[order], np.ones(len(rows)), ages.of_row[rows][order], ends)
    medians = _weighted_medians(runs, ages.weight, halves.ravel(), below)
    return by_group.astype(float), np.where(zero, 0.0, medians)


@kernel
def _add_up(
    ages: _Ages, amounts: _Amounts, totals: Floats, histogram: Floats, cells: NDArray[np.uint32]
) -> None:
    """Fill `totals` (age, sum), the flat `histogram` (group, bucket), and each row's cell in it."""
    of_row, groups, weights = ages
    stocks, bonds, income = amounts
    nowhere = len(histogram) - 1
    for row in range(len(of_row)):
        wealth = (stocks[row] + bonds[row]) / income[row]
        bucket = min(max((bits_of(wealth) >> _SHIFT) - _LOWEST, _ZEROS + 1), _BUCKETS - 1)
        bucket = bucket if wealth > 0.0 else _ZEROS if wealth == 0.0 else 0
        cells[row] = bucket if income[row] > 0.0 else _BUCKETS
    for row in range(len(of_row)):
        age, held = np.uint64(of_row[row]), stocks[row] > 0.0
        share = stocks[row] / (stocks[row] + max(bonds[row], 0.0) + 1e-300)
        totals[age, _ROWS] += 1.0
        totals[age, _HOLDERS] += held
        totals[age, _SHARES] += share * held
        cell = groups[age] * _BUCKETS + cells[row] if cells[row] < _BUCKETS else nowhere
        cells[row] = cell
        histogram[np.uint64(cell)] += weights[age]


@kernel
def _weighted_medians(runs: _Runs, counts: Floats, halves: Floats, below: Floats) -> Floats:
    """Return the value at which each run, on top of the weight `below`, passes its half.

    A row weighs `weights[row] * counts[owners[row]]`. A run without weight gives NaN.
    """
    values, weights, owners, ends = runs
    medians, start = np.full(len(ends), np.nan), 0
    for run in range(len(ends)):
        total, lower = below[run], np.nan
        if halves[run] > 0.0:
            for row in range(start, ends[run]):
                total += weights[row] * counts[np.uint64(owners[row])]
                if total >= halves[run] * (1.0 - _TIE):
                    lower = values[row] if np.isnan(lower) else lower
                    if total > halves[run] * (1.0 + _TIE):
                        medians[run] = (lower + values[row]) / 2
                        break
        start = ends[run]
    return medians


@kernel
def _rows_in(cells: NDArray[np.uint32], wanted: Flags) -> Integers:
    rows, count = np.empty(len(cells), np.int64), 0
    for row in range(len(cells)):
        if wanted[cells[row]]:
            rows[count] = row
            count += 1
    return rows[:count]
