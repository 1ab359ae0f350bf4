"""Who enters and leaves the stock market: Gálvez (2023), Tables 2 and 3."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.estimation.base.columns import number_column
from lifefolio.estimation.holdings.panel import amounts, layout_of
from lifefolio.estimation.holdings.quartiles import QUARTILES, described, quartile_of

KINDS = ("never", "always", "pure entry", "pure exit", "re-entries")


def participation_sequences(
    data: pd.DataFrame, *, household: str = "household", wave: str = "wave", stocks: str = "stocks"
) -> pd.DataFrame:
    """Return each household's `sequence`, such as "0011.1", its `switches` and its `kind`.

    A dot is a wave missed. Two switches or more are "re-entries", so 0110 counts among them.
    """
    layout = layout_of(data, household, wave)
    once = np.bincount(layout.households)[layout.households] < 2
    if once.any():
        raise InputError(
            f"data: {household} {data[household].iloc[int(once.argmax())]} is seen in one wave, "
            f"but a sequence needs two ({once.sum():,} such households). Leave them out with "
            "select_sample(least_waves=2)."
        )
    holds = pd.DataFrame(layout.wide(amounts(data, stocks) > 0))
    filled = holds.ffill(axis=1).bfill(axis=1).to_numpy()
    switches, first = np.abs(np.diff(filled)).sum(axis=1).astype(int), filled[:, 0].astype(int)
    signs = np.array(["0", "1", "."])[holds.fillna(2).to_numpy(dtype=int)]
    names = data[household].iloc[np.unique(layout.households, return_index=True)[1]]
    kinds = np.array(KINDS)[np.minimum(2 * switches + first, 4)]
    return pd.DataFrame(
        {
            "sequence": ["".join(row) for row in signs],
            "switches": switches,
            "kind": pd.Categorical(kinds, categories=KINDS),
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
    """Count the households of each kind, in `all` and by quartile of their mean age."""
    kinds = participation_sequences(data, household=household, wave=wave, stocks=stocks)["kind"]
    owners = layout_of(data, household, wave).households
    quartiles = quartile_of(np.bincount(owners, number_column(data, age)) / np.bincount(owners))
    cells = {"all": kinds} | {f"quartile {q}": kinds[quartiles == q] for q in QUARTILES}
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
    """Return means over the rows of each kind of household. A kind with no `rows` is NaN."""
    kinds = participation_sequences(data, household=household, wave=wave, stocks=stocks)["kind"]
    of_row = kinds.to_numpy()[layout_of(data, household, wave).households]
    table = described(data, income, wealth, stocks, others)
    cells = {kind: table[of_row == kind] for kind in KINDS}
    means = {kind: {**cell.mean().to_dict(), "rows": len(cell)} for kind, cell in cells.items()}
    return pd.DataFrame(means).rename_axis("variable")
