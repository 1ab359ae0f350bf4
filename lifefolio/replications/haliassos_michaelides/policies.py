"""What the sections share: policies as tables by cash, their charts, and ways to compare them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio.replications.charts import Chart

Policies = Mapping[str, pd.DataFrame]

CASH_LABEL = "Cash on hand over permanent income"
ROUNDING = 1e-6
_TITLES = {
    "consumption": "Consumption",
    "share": "Share of savings in stocks",
    "stocks": "Stocks",
    "bonds": "Bonds",
}


def policy(solution: lf.Solution, top: float, **where: Any) -> pd.DataFrame:
    """Return the choices by cash, from 0.5 to `top`."""
    return solution.policy(np.arange(50, 100 * top + 1) / 100, **where).set_index("cash")


def chart(number: int, title: str, policies: Policies, column: str) -> Chart:
    """Return one column of each policy."""
    lines = {label: table[column] for label, table in policies.items()}
    return Chart(number, title, lines, is_share=column == "share")


def four_charts(first: int, policies: Policies) -> list[Chart]:
    """Return consumption, the share, stocks and bonds, numbered from `first`."""
    return [
        chart(first + place, title, policies, column)
        for place, (column, title) in enumerate(_TITLES.items())
    ]


def savers(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with savings."""
    return table[table["stocks"] + table["bonds"] > ROUNDING]


def least_cash_with(solution: lf.Solution, *assets: str, **where: Any) -> float:
    """Return the least cash, to 0.001, at which any of `assets` is held. Infinite above 20."""
    table = solution.policy(np.arange(20_001) / 1000, **where)
    held = table.loc[table[list(assets)].sum(axis=1) > ROUNDING, "cash"]
    return float(held.iloc[0]) if len(held) else np.inf


def rises(values: Iterable[float]) -> bool:
    """Return whether each value exceeds the one before."""
    return bool((np.diff(list(values)) > 0).all())


def falls(values: Iterable[float]) -> bool:
    """Return whether each value is below the one before."""
    return rises(-value for value in values)


def listed(values: Iterable[float], decimals: int = 2) -> str:
    """Return the values as text."""
    return ", ".join(f"{value:z.{decimals}f}" for value in values)


def span(values: Iterable[float], decimals: int = 3) -> str:
    """Return the least and the greatest value as text."""
    ordered = sorted(values)
    return f"{ordered[0]:z.{decimals}f} to {ordered[-1]:z.{decimals}f}"
