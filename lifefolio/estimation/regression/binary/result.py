"""Moved."""

from lifefolio.estimation.regression.probit import _DISCONTINUOUS as _DISCONTINUOUS
from lifefolio.estimation.regression.probit import _LEAST_STEP as _LEAST_STEP
from lifefolio.estimation.regression.probit import _STEP as _STEP
from lifefolio.estimation.regression.probit import BinaryEstimate as BinaryEstimate
from lifefolio.estimation.regression.probit import variance_columns as variance_columns
