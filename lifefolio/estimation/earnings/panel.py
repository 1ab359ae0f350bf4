"""From a user's table to residual log earnings by site."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.arguments import checked_terms
from lifefolio.estimation.base.columns import checked_table, number_column
from lifefolio.estimation.base.exclusions import Exclusions
from lifefolio.estimation.base.sample import Sample
from lifefolio.estimation.earnings.sieve.waves import Waves

_PLACE = "_place_in_table"
_WIDEST_LOGS = 5.0  # an sd of logs that no earnings have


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
    places, outcome, design, _ = _regression(checked_table(data), earnings, controls)
    residuals = np.full(len(data), np.nan)
    residuals[places] = _residuals(outcome, design)
    return pd.Series(residuals, data.index, name="residual")


@dataclass(frozen=True, eq=False)
class EarningsPanel:
    """Residual log earnings by site, with NaN in the gaps."""

    waves: Waves
    earnings: Floats
    controls: Floats | None = None
    """By row of `waves`."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        household: str,
        age: str,
        earnings: str,
        wave: str | None,
        controls: str | None,
    ) -> Self:
        """Leave out, and count, the rows that lack a value. They become gaps."""
        exclusions = Exclusions(checked_table(data))
        number_column(data, earnings, missing=True)
        exclusions.add_missing([earnings, age, *([] if wave is None else [wave])])
        notes, rows, design = exclusions.report(), data[exclusions.kept], None
        values = number_column(rows, earnings)
        least = 1e-9 * np.abs(values).max()
        if controls is not None:
            places, outcome, design, more = _regression(rows, earnings, controls)
            rows, values, notes = rows.take(places), _residuals(outcome, design), notes + more
        waves = Waves.of(rows, household, age, wave)
        if not waves.years > 0:
            raise InputError(f"data: {age} must rise from one {wave} to the next, but does not.")
        if values.std() <= least:
            net = "" if controls is None else " net of the controls"
            raise InputError(f"data: {earnings} does not vary{net}, so there is no risk to fit.")
        if values.std() > _WIDEST_LOGS:
            notes += (warn(f"{earnings} has an sd of {values.std():,.1f}. Is it in logs?"),)
        return cls(waves, waves.spread(values), design, notes)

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
        earnings, seen = self.earnings[sites], waves.seen
        if self.controls is not None:
            earnings[seen] = _residuals(earnings[seen], self.controls[waves.rows[seen]])
        return replace(self, waves=waves, earnings=earnings)


def _regression(
    data: pd.DataFrame, earnings: str, controls: str
) -> tuple[Integers, Floats, Floats, tuple[str, ...]]:
    """Return the places of the usable rows, their earnings and controls, and any notes."""
    checked_terms("controls", controls)
    number_column(data, earnings, missing=True)
    table = data.assign(**{_PLACE: np.arange(len(data))})
    sample = Sample.of(table, [f"`{earnings}` ~ {controls}"], np.ones(len(data)), False)
    places = sample.data[_PLACE].to_numpy(np.int64)
    return places, sample.outcome, sample.designs[0].values, sample.notes


def _residuals(outcome: Floats, design: Floats) -> Floats:
    scaled = design / np.linalg.norm(design, axis=0).clip(1e-300)
    return np.asarray(outcome - scaled @ np.linalg.lstsq(scaled, outcome)[0])
