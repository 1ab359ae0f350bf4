"""The growth of the top group's consumption, as far as the capital share predicts it."""

import pandas as pd

from lifefolio.core.errors import whole_number
from lifefolio.estimation.base.arguments import finite_number
from lifefolio.estimation.participation.pricing.series import by_period, refuse, shared_periods
from lifefolio.estimation.participation.pricing.shares import checked_capital_share


def capital_share_factor(
    consumption: "pd.Series[float]",
    capital_share: "pd.Series[float]",
    intercept: float,
    slope: float,
    horizon: int = 4,
) -> "pd.Series[float]":
    """Return the gross growth over `horizon` periods of consumption times a fitted income share.

    The fitted share is `intercept + slope * capital_share`, at both ends of the horizon.
    """
    horizon = whole_number("horizon", horizon, 1)
    intercept, slope = finite_number("intercept", intercept), finite_number("slope", slope)
    spending, capital = by_period("consumption", consumption), checked_capital_share(capital_share)
    refuse("consumption", spending, spending <= 0, "be a positive level")
    periods, _ = shared_periods({"consumption": spending, "capital_share": capital}, horizon + 1)
    share = intercept + slope * capital.loc[periods]
    refuse("the fitted income share", share, share <= 0, "be positive. Check intercept and slope")
    level = by_period("consumption", spending.iloc[:, 0][periods] * share.iloc[:, 0]).iloc[:, 0]
    return (level / level.shift(horizon)).dropna().rename("factor")
