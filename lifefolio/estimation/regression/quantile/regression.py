"""Moved."""

from lifefolio.estimation.regression.quantiles import quantile_regression as quantile_regression
from lifefolio.estimation.regression.quantiles import thin_tail_notes as thin_tail_notes
