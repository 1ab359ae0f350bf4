"""Moved."""

from lifefolio.estimation.holdings.estimator import portfolio_rules as portfolio_rules
