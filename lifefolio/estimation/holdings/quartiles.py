"""Holdings by quartile of income and wealth: Gálvez (2023), Table 1 and Figure 2."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.estimation.base.columns import number_column
from lifefolio.estimation.holdings.panel import risky_shares

QUARTILES = (1, 2, 3, 4)


def quartile_of(values: Floats) -> "pd.Categorical[int]":
    """Return 1 to 4. Equal values share a quartile, so one may be empty."""
    places = np.searchsorted(np.quantile(values, [0.25, 0.5, 0.75]), values)
    return pd.Categorical(places + 1, categories=QUARTILES)


def described(
    data: pd.DataFrame, income: str, wealth: str, stocks: str, others: Sequence[str]
) -> pd.DataFrame:
    """Return the columns whose means are tabulated."""
    shares = risky_shares(data, stocks, wealth)
    names = (*([others] if isinstance(others, str) else others), income, wealth, stocks)
    table = pd.DataFrame({name: number_column(data, name) for name in names})
    return table.assign(risky_share=shares, participation=(shares > 0).astype(float))


def means_by_income(
    data: pd.DataFrame,
    *,
    income: str = "income",
    wealth: str = "wealth",
    stocks: str = "stocks",
    others: Sequence[str] = (),
) -> pd.DataFrame:
    """Return means over all rows and over participants', in `all` and by income quartile.

    The quartiles are those of all rows pooled. A cell with no `rows` has no mean, and is NaN.
    """
    table = described(data, income, wealth, stocks, others)
    quartiles = pd.Series(quartile_of(table[income].to_numpy()))
    panels = {}
    for label, rows in (("all", table), ("participants", table[table["participation"] > 0])):
        cells = {"all": rows} | {
            f"quartile {q}": rows[quartiles[rows.index] == q] for q in QUARTILES
        }
        panels[label] = pd.DataFrame(
            {name: {**cell.mean().to_dict(), "rows": len(cell)} for name, cell in cells.items()}
        )
    return pd.concat(panels, names=["households", "variable"])


def holdings_by_quartile(
    data: pd.DataFrame, *, income: str = "income", wealth: str = "wealth", stocks: str = "stocks"
) -> pd.DataFrame:
    """Return participation and participants' mean share, by quartile of wealth and of income.

    A mean is NaN where the cell's count of `rows` or `participants` is zero.
    """
    shares = risky_shares(data, stocks, wealth)
    table = pd.DataFrame(
        {
            "wealth_quartile": quartile_of(number_column(data, wealth)),
            "income_quartile": quartile_of(number_column(data, income)),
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
