"""Moved."""

from lifefolio.estimation.holdings.result import VARIABLES as VARIABLES
