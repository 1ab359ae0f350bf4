"""Moved."""

from lifefolio.estimation.regression.probit import BinaryEstimate as BinaryEstimate
from lifefolio.estimation.regression.probit import variance_columns as variance_columns
