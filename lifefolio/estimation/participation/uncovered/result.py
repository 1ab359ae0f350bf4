"""Moved."""

from lifefolio.estimation.participation.result import UncoveredEstimate as UncoveredEstimate
