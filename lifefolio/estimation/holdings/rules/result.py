"""Moved."""

from lifefolio.estimation.holdings.result import RulesEstimate as RulesEstimate
