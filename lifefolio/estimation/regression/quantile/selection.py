"""Moved."""

from lifefolio.estimation.regression.selection import quantile_selection as quantile_selection
