"""Who receives the income, and how that moves with the capital share (Table 4 of the paper)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from lifefolio.core.errors import InputError, whole_number
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.arguments import fraction
from lifefolio.estimation.base.columns import checked_table, column, number_column, weight_column
from lifefolio.estimation.base.exclusions import Exclusions
from lifefolio.estimation.moments.covariance import covariance_of_mean, usual_lags
from lifefolio.estimation.participation.pricing.series import by_period, refuse, shared_periods


def income_shares(
    panel: pd.DataFrame,
    probability: str | None = None,
    weights: str | None = None,
    tops: Sequence[float] = (0.1, 0.05),
) -> pd.DataFrame:
    """Return the shares of `income` by `period`: by default `bottom_90`, `top_10` and `top_5`.

    With `probability`, a column of chances of being of one type, the ranks and the income are
    those within that type. The household that straddles a cut is split across it.
    """
    panel = checked_table(panel)
    if np.ndim(tops) != 1 or not len(tops):
        raise InputError(f"tops is {tops!r}, but must list fractions, such as (0.1, 0.05).")
    tops = [fraction("each of tops", top, "0.1") for top in tops]
    income, mass = number_column(panel, "income", missing=True), np.ones(len(panel))
    if weights is not None:
        mass = weight_column(panel, weights)
    if probability is not None:
        chances = number_column(panel, probability, missing=True)
        given = pd.DataFrame({probability: chances}, panel.index)
        refuse(probability, given, (given < 0) | (given > 1), "lie between 0 and 1")
        mass = mass * chances
    left_out = Exclusions(panel, "the income shares")
    left_out.add_missing(filter(None, ["period", "income", probability, weights]))
    notes = left_out.report()
    income, mass = income[left_out.kept], mass[left_out.kept]
    codes, periods = pd.factorize(column(panel, "period")[left_out.kept], sort=True)
    order = np.lexsort((-income, codes))
    rows = []
    for period, richest_first in zip(
        periods, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True
    ):
        people = np.cumsum(np.append(0, mass[richest_first]))
        money = np.cumsum(np.append(0, (mass * income)[richest_first]))
        if money[-1] <= 0:
            raise InputError(
                f"the weighted income of period {period} is {money[-1]:g}, which has no shares. "
                "Drop that period."
            )
        rows.append(np.interp(np.multiply(tops, people[-1]), people, money) / money[-1])
    names = [f"top_{100 * top:g}" for top in tops]
    shares = pd.DataFrame(rows, pd.Index(periods, name="period"), names)
    shares.insert(0, f"bottom_{100 - 100 * tops[0]:g}", 1 - shares.iloc[:, 0])
    shares.attrs["notes"] = notes
    return shares


def capital_share(
    labour_share: "pd.Series[float]", base_level: float | None = None
) -> "pd.Series[float]":
    """Return one less the labour share. An index needs `base_level`, the share where it is 100."""
    labour = by_period("labour_share", labour_share)
    need = "be a fraction. Divide a percent by 100; for an index, give base_level, such as 0.565"
    if base_level is not None:
        base_level = fraction("base_level", base_level, "0.565")
        refuse("labour_share", labour, labour < 10, "be an index near 100 if base_level is given")
        labour, need = labour * base_level / 100, "be a fraction once scaled by base_level"
    refuse("labour_share", labour, (labour <= 0) | (labour >= 1), need)
    return (1 - labour.iloc[:, 0]).rename("capital_share")


def checked_capital_share(given: object) -> pd.DataFrame:
    """Return the capital share by period, if it is a fraction."""
    capital = by_period("capital_share", given)
    need = "be a fraction. The function capital_share converts a labour share or its index"
    refuse("capital_share", capital, (capital <= 0) | (capital >= 1), need)
    return capital


@single_blas
def share_regressions(
    shares: pd.DataFrame, capital_share: "pd.Series[float]", lags: int | None = None
) -> pd.DataFrame:
    """Regress each column of `shares` on the capital share, and return a row for each.

    `intercept_t`, `slope_t` and `p_value` assume independent errors, as the paper's do.
    `slope_t_newey_west` allows errors that are correlated over `lags` periods.
    """
    shares = by_period("shares", shares, pd.DataFrame)
    capital = checked_capital_share(capital_share)
    periods, _ = shared_periods({"shares": shares, "capital_share": capital}, least=8)
    lags = usual_lags(len(periods)) if lags is None else whole_number("lags", lags, 0)
    level = capital.loc[periods].to_numpy()[:, 0]
    centred = level - level.mean()
    rows = {}
    for group, share in shares.loc[periods].items():
        if np.ptp(level) < 1e-12 or np.ptp(share) < 1e-12:
            raise InputError(f"capital_share and {group} must both vary over the periods.")
        fit = stats.linregress(level, share)
        errors = share.to_numpy() - fit.intercept - fit.slope * level
        variance = covariance_of_mean((centred * errors / centred.var())[:, None], lags)
        rows[group] = {
            "intercept": fit.intercept,
            "intercept_t": fit.intercept / fit.intercept_stderr,
            "slope": fit.slope,
            "slope_t": fit.slope / fit.stderr,
            "slope_t_newey_west": fit.slope / np.sqrt(variance[0, 0]),
            "r_squared": fit.rvalue**2,
            "p_value": fit.pvalue,
            "periods": len(periods),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")
