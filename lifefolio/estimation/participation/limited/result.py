"""Moved."""

from lifefolio.estimation.participation.result import LimitedEstimate as LimitedEstimate
