"""Groundwork on a panel of asset holdings: the sample, human wealth, and descriptive tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from lifefolio.core.arrays import Flags, Floats, Integers, finite_numbers
from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.storage.files import PathLike
from lifefolio.data import read_table
from lifefolio.estimation.base import display
from lifefolio.estimation.base.checks import (
    checked_table,
    column,
    finite_number,
    household_codes,
    naming,
    number_column,
    number_within,
    refuse_rows,
)
from lifefolio.estimation.base.panel import PanelOrder

_QUARTILES = (1, 2, 3, 4)
_KINDS = ("never", "always", "pure entry", "pure exit", "re-entries")
_refuse = partial(refuse_rows, advice=", as select_sample does")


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

    The filters are those of Gálvez (2023), section 3.1 and Table C1. One whose column is not named
    is not applied, and has no row in the counts.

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
    panel = _panel_order(data, household, wave)
    span = finite_numbers("ages", ages)
    if span.size != 2 or span[0] > span[1]:
        raise InputError(f"ages is {ages!r}, but must be the youngest age and then the oldest.")
    if not 0 <= finite_number("jumps", jumps) < 1:
        raise InputError(f"jumps is {jumps!r}, but must be a fraction below 1, such as 0.0025.")
    if minimum_wage is not None and wage is None:
        raise InputError("minimum_wage needs wage, the column that it is compared with.")
    needed = int(panel.times.max()) + 1
    if least_waves is not None:
        needed = whole_number("least_waves", least_waves, 1)
    seen = np.bincount(panel.households)
    kept = np.ones(seen.size, dtype=bool)

    def numbers(name: str) -> Floats:
        return number_column(data, name, missing=True)

    def indicator(name: str) -> Floats:
        values = numbers(name)
        _refuse(data, ~(np.isin(values, (0, 1)) | np.isnan(values)), f"{name} is not 0 or 1")
        return values

    def filters() -> Iterator[tuple[str, Flags]]:
        yield f"Seen in fewer than {needed} waves", seen[panel.households] < needed
        if married is not None:
            yield "Not always married", indicator(married) != 1
        for name in (age, *([demographics] if isinstance(demographics, str) else demographics)):
            yield f"Missing {name}", column(data, name).isna().to_numpy()
        if oversample is not None:
            yield "In the oversample, or not known not to be", indicator(oversample) != 0
        years, total, in_stocks, earnings = map(numbers, (age, wealth, stocks, income))
        yield f"Aged outside {span[0]:g} to {span[1]:g}", (years < span[0]) | (years > span[1])
        if most_wealth is not None:
            limit = finite_numbers("most_wealth", most_wealth, 0)[0]
            yield f"Wealth above {limit:,.0f}", total > limit
        yield "Missing wealth or stocks", np.isnan(total) | np.isnan(in_stocks)
        yield "Wealth of zero or less", total <= 0
        yield "Risky share outside 0 to 1", (in_stocks < 0) | (in_stocks > total)
        if wage is not None:
            yield "Wage missing, or zero or less", ~(numbers(wage) > 0)
            if minimum_wage is not None:
                yield "Missing minimum wage", np.isnan(numbers(minimum_wage))
                yield "Wage below half the minimum", numbers(wage) < numbers(minimum_wage) / 2
        yield "Earnings missing, or zero or less", ~(earnings > 0)
        if transfers is not None:
            yield (
                "Transfers missing, or above twice earnings",
                ~(numbers(transfers) <= 2 * earnings),
            )
        yield "A jump in earnings", _jumps(panel, earnings, kept, jumps)
        if wage is not None:
            yield "A jump in the wage", _jumps(panel, numbers(wage), kept, jumps)

    rows = {"All households": (0, seen.size)}
    for label, marked in filters():
        removed = kept & (np.bincount(panel.households, weights=marked) > 0)
        kept &= ~removed
        rows[label] = (int(removed.sum()), int(kept.sum()))
        if not kept.any():
            reasons = "; ".join(f"{why} ({lost:,})" for why, (lost, _) in rows.items() if lost)
            raise InputError(f"no household passes the filters: {reasons}.", where="data")
    counts = pd.DataFrame(rows, index=["removed", "remaining"]).T.rename_axis("filter")
    return SelectedSample(data[kept[panel.households]], counts)


def _jumps(panel: PanelOrder, values: Floats, kept: Flags, fraction: float) -> Flags:
    """Mark the middle wave of the sharpest reversals among the households still kept."""
    changes = np.diff(np.log(panel.wide(np.where(kept[panel.households], values, np.nan))))
    products = changes[:, 1:] * changes[:, :-1]
    marked = np.zeros((kept.size, panel.times.max() + 1), dtype=bool)
    if np.isfinite(products).any():
        marked[:, 1:-1] = products < min(float(np.nanquantile(products, fraction)), 0.0)
    return np.asarray(marked[panel.households, panel.times])


def human_wealth(
    data: pd.DataFrame,
    *,
    age: str = "age",
    income: str = "income",
    interest: float = 0.02,
    last_age: int = 65,
    life_table: pd.DataFrame | PathLike | None = None,
    deaths: str = "death_probability_male",
    degree: int = 2,
    by: str | None = None,
    persistence: float = 1.0,
) -> "pd.Series[float]":
    """Return each row's earnings, plus the present value of those expected in later years.

    This is eq. C2 of Gálvez (2023), with cumulative survival. Log earnings are forecast as an age
    profile, plus today's gap from it times `persistence` to the power of the years ahead. The
    profile is flat past the oldest age that it was fitted to.

    Args:
        data: A table with positive earnings over one year.
        age, income: Names of columns. Ages are whole years.
        interest: The yearly discount rate.
        last_age: The last age with earnings. Older heads have their current earnings alone.
        life_table: A table or a file, with `age` and `deaths`. Without one, nobody dies.
        deaths: The life table's column of the probability of dying within a year.
        degree: Of the polynomial in age that is fitted to log earnings.
        by: A column, such as education, whose groups each get a profile.
        persistence: Of the gap from the profile, over one year.
    """
    earnings, years = number_column(checked_table(data), income), number_column(data, age)
    _refuse(data, earnings <= 0, f"{income} is zero or less")
    _refuse(data, (years % 1 != 0) | (years < 0), f"{age} is not a whole number of years")
    ages, last_age = years.astype(np.int64), whole_number("last_age", last_age, 0)
    degree = whole_number("degree", degree, 0)
    if not -1 < finite_number("interest", interest) < 1:
        raise InputError(f"interest is {interest!r}, but must be a yearly rate such as 0.02.")
    persistence = number_within("persistence", persistence, 0, 1)

    end = max(last_age, int(ages.max()))
    groups = np.zeros(len(data), np.int64) if by is None else household_codes(data, by)
    logs = np.log(earnings)
    members = [groups == group for group in range(groups.max() + 1)]
    profiles = np.array([_profile(ages[rows], logs[rows], degree, end) for rows in members])
    survival = np.ones(end + 1)
    if life_table is not None:
        working = np.arange(ages.min(), last_age)
        survival[working] = 1 - _death_probabilities(life_table, deaths, working)

    gaps, total, weight = logs - profiles[groups, ages], earnings.copy(), np.ones(len(data))
    for ahead in range(1, last_age - ages.min() + 1):
        then = np.minimum(ages + ahead, end)
        weight *= (ages + ahead <= last_age) * survival[then - 1] / (1 + interest)
        total += weight * np.exp(profiles[groups, then] + persistence**ahead * gaps)
    return pd.Series(total, index=data.index, name="human_wealth")


def lagged_lifetime_wealth(
    data: pd.DataFrame,
    *,
    household: str = "household",
    wave: str = "wave",
    wealth: str = "wealth",
    human_wealth: str = "human_wealth",
) -> "pd.Series[float]":
    """Return wealth plus human wealth in the wave before: NaN where the household missed it."""
    panel = _panel_order(data, household, wave)
    lifetime = panel.wide(number_column(data, wealth) + number_column(data, human_wealth))
    lagged = np.where(panel.times > 0, lifetime[panel.households, panel.times - 1], np.nan)
    return pd.Series(lagged, index=data.index, name="lagged_lifetime_wealth")


def _profile(ages: Integers, logs: Floats, degree: int, end: int) -> Floats:
    """Return fitted log earnings at ages 0 to `end`."""
    distinct = np.unique(ages).size
    if distinct <= degree:
        raise InputError(
            f"degree is {degree}, but a profile is fitted to only {distinct} distinct ages. "
            "Lower degree, or merge the groups of by."
        )
    if degree == 0:
        return np.full(end + 1, logs.mean())
    curve = Polynomial.fit(ages, logs, degree)
    return np.asarray(curve(np.arange(end + 1).clip(ages.min(), ages.max())), dtype=float)


def _death_probabilities(
    life_table: pd.DataFrame | PathLike, deaths: str, ages: Integers
) -> Floats:
    source = "life_table" if isinstance(life_table, pd.DataFrame) else str(life_table)
    table = life_table if isinstance(life_table, pd.DataFrame) else read_table(life_table)
    with naming(source):
        by_age = pd.Series(number_column(table, deaths), index=number_column(table, "age"))
    if not by_age.index.is_unique:
        twice = by_age.index[by_age.index.duplicated()][0]
        raise InputError(f"{source} has age {twice:g} twice. Keep one row for each age.")
    found = by_age.reindex(ages.astype(float)).to_numpy(dtype=float)
    if (bad := ~((found >= 0) & (found <= 1))).any():
        first = bad.argmax()
        given = "missing" if np.isnan(found[first]) else f"{found[first]:g}"
        raise InputError(
            f"{source}: {deaths} at age {ages[first]} is {given}, but must be a chance from 0 to "
            f"1 at each age from {ages[0]} to {ages[-1]}."
        )
    return found.astype(np.float64)


def means_by_income(
    data: pd.DataFrame,
    *,
    income: str = "income",
    wealth: str = "wealth",
    stocks: str = "stocks",
    others: Sequence[str] = (),
) -> pd.DataFrame:
    """Return means over all rows and over participants', in `all` and by income quartile.

    This is Table 1 of Gálvez (2023). The quartiles pool all rows. A cell with no `rows` is NaN.
    """
    table = _tabulated_columns(data, income, wealth, stocks, others)
    quartiles = pd.Series(_quartile_of(table[income].to_numpy()))
    panels = {}
    for label, rows in (("all", table), ("participants", table[table["participation"] > 0])):
        cells = {f"quartile {q}": rows[quartiles[rows.index] == q] for q in _QUARTILES}
        panels[label] = _means({"all": rows} | cells)
    return pd.concat(panels, names=["households", "variable"])


def holdings_by_quartile(
    data: pd.DataFrame, *, income: str = "income", wealth: str = "wealth", stocks: str = "stocks"
) -> pd.DataFrame:
    """Return participation and participants' mean share, by quartile of wealth and of income.

    This is Figure 2 of Gálvez (2023). A mean is NaN in a cell without `rows` or `participants`.
    """
    shares = _risky_shares(data, stocks, wealth)
    table = pd.DataFrame(
        {
            "wealth_quartile": _quartile_of(number_column(data, wealth)),
            "income_quartile": _quartile_of(number_column(data, income)),
            "holds": shares > 0,
            "share": np.where(shares > 0, shares, np.nan),
        }
    )
    return table.groupby(["wealth_quartile", "income_quartile"], observed=False).agg(
        participation=("holds", "mean"),
        conditional_share=("share", "mean"),
        rows=("holds", "size"),
        participants=("holds", "sum"),
    )


def participation_sequences(
    data: pd.DataFrame, *, household: str = "household", wave: str = "wave", stocks: str = "stocks"
) -> pd.DataFrame:
    """Return each household's `sequence`, such as "0011.1", its `switches` and its `kind`.

    A dot is a wave missed. Two switches or more are "re-entries", so 0110 counts among them.
    """
    panel = _panel_order(data, household, wave)
    once = np.bincount(panel.households)[panel.households] < 2
    if once.any():
        raise InputError(
            f"{household} {data[household].iloc[int(once.argmax())]} is seen in one wave, "
            f"but a sequence needs two ({once.sum():,} such households). Leave them out with "
            "select_sample(least_waves=2).",
            where="data",
        )
    holds = pd.DataFrame(panel.wide(_amounts(data, stocks) > 0))
    filled = holds.ffill(axis=1).bfill(axis=1).to_numpy()
    switches, first = np.abs(np.diff(filled)).sum(axis=1).astype(int), filled[:, 0].astype(int)
    signs = np.array(["0", "1", "."])[holds.fillna(2).to_numpy(dtype=int)]
    names = data[household].iloc[np.unique(panel.households, return_index=True)[1]]
    kinds = np.array(_KINDS)[np.minimum(2 * switches + first, 4)]
    return pd.DataFrame(
        {
            "sequence": ["".join(row) for row in signs],
            "switches": switches,
            "kind": pd.Categorical(kinds, categories=_KINDS),
        },
        index=pd.Index(names, name=household),
    )


def sequences_by_age(
    data: pd.DataFrame,
    *,
    household: str = "household",
    wave: str = "wave",
    age: str = "age",
    stocks: str = "stocks",
) -> pd.DataFrame:
    """Count the households of each kind, in `all` and by quartile of mean age (Table 2)."""
    kinds = participation_sequences(data, household=household, wave=wave, stocks=stocks)["kind"]
    households = _panel_order(data, household, wave).households
    quartiles = _quartile_of(
        np.bincount(households, number_column(data, age)) / np.bincount(households)
    )
    cells = {"all": kinds} | {f"quartile {q}": kinds[quartiles == q] for q in _QUARTILES}
    return pd.DataFrame({name: cell.value_counts(sort=False) for name, cell in cells.items()})


def means_by_sequence(
    data: pd.DataFrame,
    *,
    household: str = "household",
    wave: str = "wave",
    income: str = "income",
    wealth: str = "wealth",
    stocks: str = "stocks",
    others: Sequence[str] = ("age",),
) -> pd.DataFrame:
    """Return means over the rows of each kind of household (Table 3). An empty kind is NaN."""
    kinds = participation_sequences(data, household=household, wave=wave, stocks=stocks)["kind"]
    of_row = kinds.to_numpy()[_panel_order(data, household, wave).households]
    table = _tabulated_columns(data, income, wealth, stocks, others)
    return _means({kind: table[of_row == kind] for kind in _KINDS}).rename_axis("variable")


def _means(cells: dict[str, pd.DataFrame]) -> pd.DataFrame:
    columns = {name: {**cell.mean().to_dict(), "rows": len(cell)} for name, cell in cells.items()}
    return pd.DataFrame(columns)


def _quartile_of(values: Floats) -> "pd.Categorical[int]":
    """Return 1 to 4. Equal values share a quartile, so one may be empty."""
    cuts_below = np.searchsorted(np.quantile(values, [0.25, 0.5, 0.75]), values)
    return pd.Categorical(cuts_below + 1, categories=_QUARTILES)


def _tabulated_columns(
    data: pd.DataFrame, income: str, wealth: str, stocks: str, others: Sequence[str]
) -> pd.DataFrame:
    """Return the columns whose means are tabulated."""
    shares = _risky_shares(data, stocks, wealth)
    names = (*([others] if isinstance(others, str) else others), income, wealth, stocks)
    table = pd.DataFrame({name: number_column(data, name) for name in names})
    return table.assign(risky_share=shares, participation=(shares > 0).astype(float))


def _panel_order(data: pd.DataFrame, household: str, wave: str) -> PanelOrder:
    """Return the rows' households and times, with the waves numbered from 0."""
    waves = np.unique(number_column(checked_table(data), wave), return_inverse=True)[1]
    return PanelOrder.of(data, household, wave, times=waves)


def _amounts(data: pd.DataFrame, name: str) -> Floats:
    """Return a column of amounts, none of them empty or negative."""
    values = number_column(checked_table(data), name)
    _refuse(data, values < 0, f"{name} is negative")
    return values


def _risky_shares(data: pd.DataFrame, stocks: str, wealth: str) -> Floats:
    """Return stocks over wealth, which must lie in [0, 1]."""
    in_stocks, total = _amounts(data, stocks), number_column(data, wealth)
    _refuse(data, total <= 0, f"{wealth} is zero or less")
    _refuse(data, in_stocks > total, f"{stocks} exceeds {wealth}")
    return in_stocks / total
