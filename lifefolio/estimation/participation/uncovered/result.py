"""An estimate of the economy, with what it says about the panel that it was fitted to."""

import warnings
from dataclasses import dataclass, fields
from typing import Self

import pandas as pd

from lifefolio.core.errors import InputError, LifefolioWarning, warn
from lifefolio.estimation.participation.limited.result import LimitedEstimate
from lifefolio.estimation.participation.uncovered.prediction import failure_rates
from lifefolio.estimation.participation.uncovered.shares import type_shares


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UncoveredEstimate(LimitedEstimate):
    """The result of a study. A table that cannot be computed is empty, and a note says why."""

    type_shares: pd.DataFrame
    failure_rates: pd.DataFrame

    @classmethod
    def of(cls, fit: LimitedEstimate, panel: pd.DataFrame, returns: pd.DataFrame) -> Self:
        """Add the yearly shares given income, and the failure rates."""
        kept = {field.name: getattr(fit, field.name) for field in fields(fit)}
        notes: list[str] = []
        for compute in (type_shares, failure_rates):
            try:
                with warnings.catch_warnings():  # the fit has given most of them
                    warnings.simplefilter("ignore", LifefolioWarning)
                    table = compute(fit, panel, returns)
                notes += table.attrs["notes"]
            except InputError as error:  # no reason to lose a long fit
                table = pd.DataFrame()
                notes.append(f"{compute.__name__} could not be computed. {error}")
            kept[compute.__name__] = table
        new = [warn(note) for note in dict.fromkeys(notes) if note not in fit.notes]
        kept["notes"] = (*fit.notes, *new)
        return cls(**kept)
