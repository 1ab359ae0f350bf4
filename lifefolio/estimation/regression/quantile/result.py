"""Moved."""

from lifefolio.estimation.regression.quantiles import QuantileEstimate as QuantileEstimate
from lifefolio.estimation.regression.quantiles import checked_quantiles as checked_quantiles
