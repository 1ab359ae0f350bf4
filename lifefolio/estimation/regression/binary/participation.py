"""Moved."""

from lifefolio.estimation.regression.probit import Participation as Participation
from lifefolio.estimation.regression.probit import binary_sample as binary_sample
