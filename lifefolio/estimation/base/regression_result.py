"""Moved."""

from lifefolio.estimation.base.result import RegressionEstimate as RegressionEstimate
