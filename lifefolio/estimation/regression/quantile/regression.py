"""Moved."""

from lifefolio.estimation.regression.quantiles import Plain as Plain
from lifefolio.estimation.regression.quantiles import PlainFit as PlainFit
from lifefolio.estimation.regression.quantiles import quantile_regression as quantile_regression
from lifefolio.estimation.regression.quantiles import thin_tail_notes as thin_tail_notes
