"""The sample filters of Gálvez (2023), section 3.1 and Table C1."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, finite_numbers
from lifefolio.core.errors import InputError, whole_number
from lifefolio.estimation.base import display
from lifefolio.estimation.base.arguments import finite_number
from lifefolio.estimation.base.columns import column, number_column
from lifefolio.estimation.holdings.panel import Layout, layout_of, refuse


@dataclass(frozen=True, eq=False, repr=False)
class SelectedSample:
    """The rows kept, and the households that each filter `removed` and left `remaining`."""

    data: pd.DataFrame
    counts: pd.DataFrame

    def __repr__(self) -> str:
        return f"A sample of {len(self.data):,} rows\n{self.counts.to_string()}"

    def _repr_html_(self) -> str:
        return display.as_html(f"A sample of {len(self.data):,} rows", table=self.counts)


def select_sample(
    data: pd.DataFrame,
    *,
    household: str = "household",
    wave: str = "wave",
    age: str = "age",
    income: str = "income",
    wealth: str = "wealth",
    stocks: str = "stocks",
    married: str | None = None,
    oversample: str | None = None,
    demographics: Sequence[str] = (),
    wage: str | None = None,
    minimum_wage: str | None = None,
    transfers: str | None = None,
    ages: tuple[float, float] = (25, 60),
    most_wealth: float | None = 20e6,
    jumps: float = 0.0025,
    least_waves: int | None = None,
) -> SelectedSample:
    """Keep the households that pass every filter in every wave. Each counts under its first fault.

    A filter whose column is not named is not applied, and has no row in the counts.

    Args:
        data: One row per household and wave.
        household, wave, age, income, wealth, stocks: Names of columns.
        married: A column that is 1 for a married head and 0 otherwise.
        oversample: A column that is 1 for households to leave out, such as the PSID's SEO sample.
        demographics: Columns that may not be empty.
        wage: The hourly wage, which is checked for jumps as earnings are.
        minimum_wage: The legal minimum. The wage must reach half of it.
        transfers: Transfer income, which may not exceed twice the earnings.
        ages: The youngest and the oldest age of the head.
        most_wealth: The largest wealth kept, or None for no limit.
        jumps: The fraction of pairs of consecutive log changes, those with the most negative
            product, that count as errors (footnote 10).
        least_waves: How often a household must be seen. The default is every wave.
    """
    layout = layout_of(data, household, wave)
    span = finite_numbers("ages", ages)
    if span.size != 2 or span[0] > span[1]:
        raise InputError(f"ages is {ages!r}, but must be the youngest age and then the oldest.")
    if not 0 <= finite_number("jumps", jumps) < 1:
        raise InputError(f"jumps is {jumps!r}, but must be a fraction below 1, such as 0.0025.")
    if minimum_wage is not None and wage is None:
        raise InputError("minimum_wage needs wage, the column that it is compared with.")
    needed = int(layout.waves.max()) + 1
    if least_waves is not None:
        needed = whole_number("least_waves", least_waves, 1)
    seen = np.bincount(layout.households)
    kept = np.ones(seen.size, dtype=bool)

    def numbers(name: str) -> Floats:
        return number_column(data, name, missing=True)

    def switch(name: str) -> Floats:
        values = numbers(name)
        refuse(data, ~(np.isin(values, (0, 1)) | np.isnan(values)), f"{name} is not 0 or 1")
        return values

    def faults() -> Iterator[tuple[str, Flags]]:
        yield f"Seen in fewer than {needed} waves", seen[layout.households] < needed
        if married is not None:
            yield "Not always married", switch(married) != 1
        for name in (age, *([demographics] if isinstance(demographics, str) else demographics)):
            yield f"Missing {name}", column(data, name).isna().to_numpy()
        if oversample is not None:
            yield "In the oversample, or not known not to be", switch(oversample) != 0
        years, total, held, earned = map(numbers, (age, wealth, stocks, income))
        yield f"Aged outside {span[0]:g} to {span[1]:g}", (years < span[0]) | (years > span[1])
        if most_wealth is not None:
            limit = finite_numbers("most_wealth", most_wealth, 0)[0]
            yield f"Wealth above {limit:,.0f}", total > limit
        yield "Missing wealth or stocks", np.isnan(total) | np.isnan(held)
        yield "Wealth of zero or less", total <= 0
        yield "Risky share outside 0 to 1", (held < 0) | (held > total)
        if wage is not None:
            yield "Wage missing, or zero or less", ~(numbers(wage) > 0)
            if minimum_wage is not None:
                yield "Missing minimum wage", np.isnan(numbers(minimum_wage))
                yield "Wage below half the minimum", numbers(wage) < numbers(minimum_wage) / 2
        yield "Earnings missing, or zero or less", ~(earned > 0)
        if transfers is not None:
            yield "Transfers missing, or above twice earnings", ~(numbers(transfers) <= 2 * earned)
        yield "A jump in earnings", _jumps(layout, earned, kept, jumps)
        if wage is not None:
            yield "A jump in the wage", _jumps(layout, numbers(wage), kept, jumps)

    rows = {"All households": (0, seen.size)}
    for label, marked in faults():
        removed = layout.anywhere(marked) & kept
        kept &= ~removed
        rows[label] = (int(removed.sum()), int(kept.sum()))
        if not kept.any():
            reasons = "; ".join(f"{why} ({lost:,})" for why, (lost, _) in rows.items() if lost)
            raise InputError(f"data: no household passes the filters: {reasons}.")
    counts = pd.DataFrame(rows, index=["removed", "remaining"]).T.rename_axis("filter")
    return SelectedSample(data[kept[layout.households]], counts)


def _jumps(layout: Layout, values: Floats, kept: Flags, fraction: float) -> Flags:
    """Mark the middle wave of the sharpest reversals among the households still kept."""
    changes = np.diff(np.log(layout.wide(np.where(kept[layout.households], values, np.nan))))
    products = changes[:, 1:] * changes[:, :-1]
    marked = np.zeros((kept.size, layout.waves.max() + 1), dtype=bool)
    if np.isfinite(products).any():
        marked[:, 1:-1] = products < min(float(np.nanquantile(products, fraction)), 0.0)
    rows: Flags = marked[layout.households, layout.waves]
    return rows
