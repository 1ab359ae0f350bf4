"""The default statistics: participation, the holders' share and wealth over income, by age."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, suggest
from lifefolio.estimation.base.exclusions import Exclusions
from lifefolio.estimation.indirect.age_groups import ByAge, Spans, groups_of, labels_of
from lifefolio.estimation.indirect.auxiliary import (
    LEAST_HOUSEHOLDS,
    Measure,
    Resampler,
    State,
    household_totals,
    ratio,
)
from lifefolio.estimation.indirect.profile_kernels import middles, totals_and_medians
from lifefolio.estimation.indirect.sampling import Sampling, row_weights

PROFILES = ("participation", "share", "wealth/income")
_COLUMNS = ("stocks", "bonds", "income")  # each profile needs one more than the last


@dataclass(frozen=True)
class AgeProfiles(ByAge):
    """Participation, the holders' mean share and median wealth over income, by age group.

    By default the groups are 5 years wide, or the least multiple of 5 that gives at most 20.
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
        spans = self.spans(ages, usual_width=5)
        inside = data[groups_of(ages, spans) < len(spans)]
        exclusions = Exclusions(inside, "wealth/income")
        if "income" in self.columns():
            exclusions.add(inside["income"].to_numpy() <= 0, "income is zero or less")
        return {"spans": spans}, exclusions.report()

    def measure(self, state: State, sampling: Sampling) -> Measure:
        return _Profiles(self, state["spans"], sampling)


class _Profiles(Measure):
    whole_lives: ClassVar[bool] = True

    def __init__(self, options: AgeProfiles, spans: Spans, sampling: Sampling) -> None:
        self.labels = labels_of(options.profiles, spans)
        self._chosen = [PROFILES.index(name) for name in options.profiles]
        self._columns, self._sampling, self._count = options.columns(), sampling, len(spans)
        self._groups = np.append(groups_of(sampling.ages, spans), len(spans))

    def of(self, panel: pd.DataFrame) -> Floats:
        slots = panel["age"].to_numpy()
        if slots.dtype == np.int64 and slots.min() >= 0:
            rows = np.bincount(slots)  # a whole age is its own index, which saves a pass
            places = self._sampling.places(pd.DataFrame({"age": np.arange(rows.size)}))
        else:
            slots, places = self._sampling.places(panel), np.arange(self._groups.size)
            rows = np.bincount(slots, minlength=places.size)
        mix = np.append(self._sampling.masses, 0)[places] / np.maximum(rows, 1)
        groups, amounts = self._groups[places], self._amounts(panel)
        return self._listed(*totals_and_medians(slots, groups, self._count, mix, *amounts))

    def resampler(self, panel: pd.DataFrame, households: int, simulated: bool) -> Resampler:
        places = self._sampling.places(panel)
        weights = self._sampling.mix(places)[places] if simulated else row_weights(panel)
        groups, (stocks, bonds, income) = self._groups[places], self._amounts(panel)
        holds, share = _holdings(stocks, bonds)
        parts = [weights * part for part in (1.0, holds, share, income > 0)]
        totals = household_totals(panel, households, groups, self._count, parts)
        wealth = ratio(stocks + bonds, income)
        runs = [np.flatnonzero((groups == group) & (income > 0)) for group in range(self._count)]
        order = np.concatenate([run[np.argsort(wealth[run])] for run in runs])
        wealth, weights, owners = (
            wealth[order],
            weights[order],
            panel["household"].to_numpy()[order],
        )
        ends, nothing = np.cumsum([run.size for run in runs]), np.zeros(self._count)

        def statistics(counts: Integers) -> Floats:
            drawn = counts.astype(float)
            sums = (totals @ drawn).reshape(len(parts), -1)
            medians = middles(wealth, weights, owners, drawn, ends, sums[3] / 2, nothing)
            return self._listed(sums[:3], medians)

        return statistics

    def observed(self, data: pd.DataFrame, households: int) -> Floats:
        """Leave out a statistic that only a few households keep from a corner."""
        stocks, bonds, income = self._amounts(data)
        holds, share = _holdings(stocks, bonds)
        saves = (stocks + bonds != 0) & (income > 0)
        kinds = [holds, 1 - holds, holds * (share < 1 - 1e-9), saves.astype(float)]
        groups = self._groups[self._sampling.places(data)]
        seen = household_totals(data, households, groups, self._count, kinds) > 0
        holders, others, diversified, savers = seen.sum(axis=1).reshape(len(kinds), -1)
        support = np.array([np.minimum(holders, others), diversified, savers])[self._chosen].ravel()
        return np.where(support >= LEAST_HOUSEHOLDS, super().observed(data, households), np.nan)

    def _amounts(self, panel: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
        stocks, bonds, income = (
            panel[name].to_numpy(dtype=float) if name in self._columns else np.zeros(len(panel))
            for name in _COLUMNS
        )
        return stocks, bonds, income

    def _listed(self, totals: Floats, medians: Floats) -> Floats:
        rows, holders, shares = totals
        participation = np.where(rows > 0, ratio(holders, rows), np.nan)
        return np.array([participation, ratio(shares, holders), medians])[self._chosen].ravel()


def _holdings(stocks: Floats, bonds: Floats) -> tuple[Floats, Floats]:
    held = np.maximum(stocks, 0)
    return (held > 0).astype(float), ratio(held, held + np.maximum(bonds, 0))
