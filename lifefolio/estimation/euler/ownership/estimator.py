"""Moved."""

from lifefolio.estimation.euler.ownership_model import ownership_model as ownership_model
