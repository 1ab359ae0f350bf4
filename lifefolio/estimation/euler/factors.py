"""The stochastic discount factor at each date of a panel."""

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.core.jobs.blas import single_blas
from lifefolio.estimation.base.arguments import flag, number_within
from lifefolio.estimation.base.columns import column, naming
from lifefolio.estimation.base.consumption import Growth, checked_panel
from lifefolio.estimation.base.returns import Returns
from lifefolio.estimation.euler.kernels import Form
from lifefolio.estimation.euler.sections import Sections
from lifefolio.estimation.euler.weighting import Probability, Weighting

_LARGEST_LOG = 700.0


@single_blas
def discount_factors(
    panel: pd.DataFrame,
    risk_aversion: float,
    discount_factor: float = 1.0,
    *,
    kernel: str = "average",
    probability: Probability = None,
    trim: float | bool | None = None,
    measurement_error: float = 0.0,
    error_correlation: float = 0.0,
    log: bool = False,
) -> "pd.Series[float]":
    """Return the discount factor on the way into each period, or with `log` its logarithm.

    The options are those of `euler_gmm`. The series' `attrs` hold `trimmed`, the number of growth
    rates that the filter dropped, and the `notes`.
    """
    power = number_within("risk_aversion", risk_aversion, -1e4, 1e4)
    patience = np.log(number_within("discount_factor", discount_factor, 1e-300, 1e300))
    form, log = Form.of(kernel, measurement_error, error_correlation), flag("log", log)
    growth = Growth.of(panel, _calendar(checked_panel(panel)), income=False)
    weighting = Weighting.of(probability, panel, Sections.of(panel, growth, trim))
    sections = weighting.sections
    logs = patience + weighting.factors(form).at(np.array([power]))[0].value
    periods = sections.calendar[sections.distinct_dates].rename("period")
    if not log and np.abs(logs).max() > _LARGEST_LOG:
        worst = int(np.abs(logs).argmax())
        raise InputError(
            f"At risk_aversion {power:g}, the discount factor of period {periods[worst]} is "
            f"exp({logs[worst]:.0f}), which floating point cannot hold. Pass log=True."
        )
    factors = pd.Series(logs if log else np.exp(logs), periods)
    factors.name = "log_discount_factor" if log else "discount_factor"
    factors.attrs.update(trimmed=sections.trimmed, notes=sections.notes)
    return factors


def _calendar(panel: pd.DataFrame) -> Returns:
    """Return the panel's periods, with returns of one to stand in for those not needed here."""
    with naming("panel"):
        periods = column(panel, "period").drop_duplicates().to_frame()
    return Returns.of(periods.assign(stock_return=1.0, bond_return=1.0), "panel")
