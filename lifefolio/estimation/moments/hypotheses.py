"""Moved."""

from lifefolio.estimation.moments.result import Restrictions as Restrictions
from lifefolio.estimation.moments.result import wald_test as wald_test
