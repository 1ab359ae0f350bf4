"""The statistics by age that the figures and tables show."""

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError

PERCENTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_MONEY = ("income", "consumption", "stocks", "bonds")


def outcomes(panel: pd.DataFrame, relative: bool = False) -> pd.DataFrame:
    """Return each row's outcomes, in money or `relative` to permanent income.

    Wealth is stocks plus bonds. The share is missing for those who hold no stocks.
    """
    needed = ["age", *_MONEY, "share", "participates", *(["permanent_income"] * relative)]
    _check(panel, needed)
    unit = panel["permanent_income"].to_numpy(float) if relative else 1.0
    columns = {name: panel[name].to_numpy(float) / unit for name in _MONEY}
    holds = panel["participates"].to_numpy(float)
    columns |= {
        "wealth": columns["stocks"] + columns["bonds"],
        "participates": holds,
        "share": np.where(holds > 0, panel["share"].to_numpy(float), np.nan),
    }
    return pd.DataFrame(columns, index=pd.Index(panel["age"]), copy=False)


def bands(outcome: "pd.Series[float]") -> pd.DataFrame:
    """Return the mean and the percentiles of one outcome at each age."""
    by_age = outcome.groupby("age")
    table = by_age.quantile(np.array(PERCENTILES)).unstack()
    table["mean"] = by_age.mean()
    return table


def turnover(panel: pd.DataFrame, least: int = 1) -> pd.DataFrame:
    """Return by age the share of last period's non-holders who enter, and of holders who leave.

    A rate that rests on fewer than `least` households is missing.
    """
    _check(panel, ["household", "age", "participates"])
    rows = panel[["household", "age", "participates"]].sort_values(["household", "age"])
    holds = rows["participates"].astype(float)
    held = holds.shift().where(rows["household"] == rows["household"].shift())
    moves = {"entry": holds.where(held == 0), "exit": 1 - holds.where(held == 1)}
    by_age = pd.DataFrame({"age": rows["age"], **moves}).groupby("age")
    return by_age.mean().where(by_age.count() >= least)


def _check(panel: pd.DataFrame, needed: list[str]) -> None:
    if not isinstance(panel, pd.DataFrame):
        raise InputError(f"panel is a {type(panel).__name__}, but must be a DataFrame.")
    if panel.empty:
        raise InputError("The panel has no rows. Give one from simulate_panel.")
    for name in needed:
        if name not in panel.columns:
            raise InputError(f"The panel has no column {name}. It needs {', '.join(needed)}.")
        column = panel[name]
        if column.dtype.kind not in "biuf" or not np.isfinite(column.to_numpy(float)).all():
            raise InputError(f"The panel's column {name} must hold a finite number in every row.")
