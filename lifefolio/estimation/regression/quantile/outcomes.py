"""Moved."""

from lifefolio.estimation.regression.quantiles import corner_notes as corner_notes
from lifefolio.estimation.regression.quantiles import listed as listed
