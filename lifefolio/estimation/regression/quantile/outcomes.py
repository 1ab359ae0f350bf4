"""Moved."""

from lifefolio.estimation.regression.quantiles import corner_notes as corner_notes
from lifefolio.estimation.regression.quantiles import listed as listed
from lifefolio.estimation.regression.quantiles import participants_outcome as participants_outcome
from lifefolio.estimation.regression.quantiles import transformed as transformed
