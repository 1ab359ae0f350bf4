"""Moved."""

from lifefolio.estimation.earnings.estimator import EarningsEstimate as EarningsEstimate
