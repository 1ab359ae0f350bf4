"""From a user's table to residual log earnings by site.

A site is one household in one wave. Each household has a run of them from its first wave to its
last, and a wave that it missed is a site without a row of the table.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.threads import single_blas
from lifefolio.estimation.base.bootstrap import resampled_rows
from lifefolio.estimation.base.checks import (
    Exclusions,
    checked_table,
    checked_terms,
    household_codes,
    number_column,
)
from lifefolio.estimation.base.panel import PanelOrder, whole_waves
from lifefolio.estimation.base.sample import Sample

_LONGEST_GAP = 50
_LARGEST_SD = 5.0  # of logs, which no earnings have


@dataclass(frozen=True, eq=False)
class Waves:
    """The sites of a panel, sorted by household and time."""

    households: Integers
    ages: Floats
    rows: Integers  # each site's position in the table, or −1
    years: float  # between waves

    @classmethod
    def of(cls, data: pd.DataFrame, household: str, age: str, wave: str | None = None) -> Self:
        """Lay out a table. Without a column of waves, the ages count them."""
        codes, ages = household_codes(data, household), number_column(data, age)
        advice = "" if wave else ", or name the column of waves"
        time = age if wave is None else wave
        panel = PanelOrder.of(data, household, time, households=codes, advice=advice)
        order, same, spans = panel.order, panel.same, panel.steps
        if not same.any():
            raise InputError(
                f"no {household} is seen twice, so there are too few waves.", where="data"
            )
        step = _wave_spacing(spans[same], wave is not None)
        steps = np.where(same, whole_waves(spans, step), 1).astype(np.int64)
        if odd := np.sum(same & (np.abs(spans / step - steps) > 0.3)):
            warn(
                f"Waves are taken to be {step:g} apart in {time}, but {odd:,} of "
                f"{same.sum():,} spans are no multiple of that, and count as the nearest one. "
                + ("Check that column." if wave else "If you can, name the column of waves.")
            )
        if steps.max() > _LONGEST_GAP:
            row = order[1 + np.argmax(steps > _LONGEST_GAP)]
            raise InputError(
                f"{time} is {panel.times[row]:g} in row {data.index[row]}, over "
                f"{_LONGEST_GAP} waves after that household's row before. Correct it.",
                where="data",
            )
        sites = np.append(0, np.cumsum(steps))
        rows = np.full(sites[-1] + 1, -1)
        rows[sites] = order
        every = np.arange(len(rows))
        years = _wave_spacing((np.diff(ages[order]) / steps)[same], False)
        households = codes[order][np.searchsorted(sites, every)]
        return cls(households, np.interp(every, sites, ages[order]), rows, years)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def observed(self) -> Flags:
        """The sites that have a row."""
        return self.rows >= 0

    @property
    def is_first(self) -> Flags:
        """The sites that open a household. Each of the others follows the site before it."""
        return np.append(True, np.diff(self.households) != 0)

    @property
    def is_last(self) -> Flags:
        """The sites that close a household."""
        return np.roll(self.is_first, -1)

    @property
    def numbers(self) -> Integers:
        """Each site's wave, from 0 within its household."""
        sites = np.arange(len(self))
        return np.asarray(sites - np.maximum.accumulate(sites * self.is_first))

    def by_wave(self) -> list[Integers]:
        """Return the sites of every household's first wave, then those of its second, and so on."""
        numbers = self.numbers
        return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])

    def by_component(self) -> list[Integers]:
        """Return the sites of a first η, those of a later η, and those of an ε."""
        return [np.flatnonzero(each) for each in (self.is_first, ~self.is_first, self.observed)]

    def by_site(self, values: Floats) -> Floats:
        """Return the table's values by site, with NaN in the gaps."""
        values = np.array(values[self.rows], float)
        values[~self.observed] = np.nan
        return values

    def resample(self, counts: Integers) -> tuple["Waves", Integers]:
        """Copy each household `counts` times. Return the copies, and the sites that they are of."""
        sites, households = resampled_rows(self.households, counts)
        return Waves(households, self.ages[sites], self.rows[sites], self.years), sites


def column_roles(**columns: str | None) -> dict[str, str]:
    """Return a summary's lines on the column behind each role, for an estimator without weights."""
    named = (f"{role} = {name}" for role, name in columns.items() if name is not None)
    return {"Columns": "; ".join(named), "Weighted": "no, this estimator takes no weights"}


def _wave_spacing(spans: Floats, is_exact: bool) -> float:
    """Return the least common span of a wave's number, or the typical one of reported ages."""
    if is_exact:
        values, counts = np.unique(spans.round(6), return_counts=True)
        return float(values[np.argmax(counts >= counts.max() / 10)])
    median = float(np.median(spans))
    return round(median * 4) / 4 if median >= 0.2 else median


@dataclass(frozen=True, eq=False)
class EarningsPanel:
    """Residual log earnings by site, with NaN in the gaps."""

    waves: Waves
    earnings: Floats
    controls: Floats | None = None  # by row of the table
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        household: str,
        age: str,
        earnings: str,
        *,
        wave: str | None = None,
        controls: str | None = None,
    ) -> Self:
        """Leave out, and count, the rows that lack a value. They become gaps."""
        exclusions = Exclusions(checked_table(data))
        number_column(data, earnings, missing=True)
        exclusions.add_missing([earnings, age, *([] if wave is None else [wave])])
        notes, rows, design = exclusions.report(), data[exclusions.kept], None
        values = number_column(rows, earnings)
        negligible = 1e-9 * np.abs(values).max()
        if controls is not None:
            positions, outcome, design, more = _regression(rows, earnings, controls)
            rows, values, notes = rows.take(positions), _residuals(outcome, design), notes + more
        waves = Waves.of(rows, household, age, wave)
        if not waves.years > 0:
            raise InputError(
                f"{age} must rise from one {wave} to the next, but does not.", where="data"
            )
        if values.std() <= negligible:
            net = "" if controls is None else " net of the controls"
            raise InputError(
                f"{earnings} does not vary{net}, so there is no risk to fit.", where="data"
            )
        if values.std() > _LARGEST_SD:
            notes += (warn(f"{earnings} has an sd of {values.std():,.1f}. Is it in logs?"),)
        return cls(waves, waves.by_site(values), design, notes)

    @property
    def households(self) -> int:
        """How many there are."""
        return int(self.waves.is_first.sum())

    @property
    def ages(self) -> tuple[float, float]:
        """The lowest and the highest."""
        return float(self.waves.ages.min()), float(self.waves.ages.max())

    def resample(self, counts: Integers) -> Self:
        """Copy each household `counts` times, and take out the controls anew."""
        waves, sites = self.waves.resample(counts)
        earnings, observed = self.earnings[sites], waves.observed
        if self.controls is not None:
            earnings[observed] = _residuals(earnings[observed], self.controls[waves.rows[observed]])
        return replace(self, waves=waves, earnings=earnings)


@single_blas
def earnings_residuals(
    data: pd.DataFrame, earnings: str = "log_earnings", controls: str = "1"
) -> "pd.Series[float]":
    """Return log earnings less their least-squares fit on demographics, by row of `data`.

    Args:
        data: A row for each household and wave.
        earnings: The column of log earnings.
        controls: The terms of a formula, such as "C(year) * C(education) + poly(age, 3)".

    A row that lacks earnings or a control is NaN, and a warning counts such rows.
    """
    positions, outcome, design, _ = _regression(checked_table(data), earnings, controls)
    residuals = np.full(len(data), np.nan)
    residuals[positions] = _residuals(outcome, design)
    return pd.Series(residuals, data.index, name="residual")


def _regression(
    data: pd.DataFrame, earnings: str, controls: str
) -> tuple[Integers, Floats, Floats, tuple[str, ...]]:
    """Return the positions of the usable rows, their earnings and controls, and any notes."""
    checked_terms("controls", controls)
    number_column(data, earnings, missing=True)
    sample = Sample.of(data, [f"`{earnings}` ~ {controls}"], np.ones(len(data)), False)
    return sample.rows, sample.outcome, sample.designs[0].values, sample.notes


def _residuals(outcome: Floats, design: Floats) -> Floats:
    scaled = design / np.linalg.norm(design, axis=0).clip(1e-300)
    return np.asarray(outcome - scaled @ np.linalg.lstsq(scaled, outcome)[0])
