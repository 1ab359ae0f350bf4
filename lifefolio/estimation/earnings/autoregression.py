"""Moved."""

from lifefolio.estimation.earnings.dynamics import (
    quantile_autoregression as quantile_autoregression,
)
