"""Moved."""

from lifefolio.estimation.regression.censored import ROWS_PER_TERM as ROWS_PER_TERM
from lifefolio.estimation.regression.censored import CensoredEstimate as CensoredEstimate
from lifefolio.estimation.regression.censored import (
    censored_quantile_regression as censored_quantile_regression,
)
from lifefolio.estimation.regression.censored import shifted_rank as shifted_rank
