"""Moved."""

from lifefolio.estimation.base.covariance import rank as rank
from lifefolio.estimation.base.covariance import sandwich as sandwich
from lifefolio.estimation.base.covariance import sensitivity as sensitivity
