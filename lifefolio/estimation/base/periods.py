"""The one reader of a column of periods: whole numbers, quarters, months or dates."""

from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Integers
from lifefolio.core.errors import InputError
from lifefolio.data.dates import spell_date, to_dates
from lifefolio.data.options import ReadOptions
from lifefolio.estimation.base.columns import column


def distinct_periods(data: pd.DataFrame, name: str = "period") -> tuple[Integers, "pd.Index[Any]"]:
    """Return each row's code, and what the codes stand for: numbers, periods or times."""
    codes, found = pd.factorize(column(data, name))
    if codes.min() < 0:
        raise InputError(
            f"data: column {name} is missing in row {data.index[int(codes.argmin())]}. Give every "
            "row a period."
        )

    def quote(place: int) -> str:
        row = data.index[int((codes == place).argmax())]
        return f"data: column {name} holds {found[place]!s:.40} in row {row}"

    labels = pd.Index(found.tolist())
    if isinstance(labels, pd.DatetimeIndex):
        return codes, labels.tz_localize(None)
    if isinstance(labels, pd.PeriodIndex):
        return codes, labels.to_timestamp() if labels.freqstr == "D" else labels
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce").to_numpy(float)
    is_whole = (np.abs(numbers) < 2**53) & (numbers == np.round(numbers))
    if is_whole.all():
        return codes, pd.Index(numbers.astype(np.int64))
    spellings = [spell_date(str(label)) or {} for label in labels]
    if not all(spellings):
        odd = [not (whole or each) for whole, each in zip(is_whole, spellings, strict=True)]
        raise InputError(
            f"{quote(int(np.argmax(odd if any(odd) else is_whole)))}, but must hold whole numbers, "
            "quarters (2014Q1), months (2014-01) or dates, all of one kind."
        )
    return codes, to_dates(spellings, ReadOptions(), quote)


def ordinals(labels: "pd.Index[Any]") -> Integers:
    """Return numbers that rise by one from each period to the next."""
    return np.asarray(labels.astype("int64"), np.int64)


def period_numbers(data: pd.DataFrame, name: str) -> Integers:
    """Count each row's period in the column's own unit, which for dates is the month."""
    codes, labels = distinct_periods(data, name)
    return ordinals(labels.to_period("M") if isinstance(labels, pd.DatetimeIndex) else labels)[
        codes
    ]
