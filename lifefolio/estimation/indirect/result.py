"""Moved."""

from lifefolio.estimation.indirect.inference import IndirectEstimate as IndirectEstimate
