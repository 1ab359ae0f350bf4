"""Moved."""

from lifefolio.estimation.euler.ownership_model import OwnershipEstimate as OwnershipEstimate
