"""Moved."""

from lifefolio.estimation.regression.probit import logit as logit
from lifefolio.estimation.regression.probit import probit as probit
