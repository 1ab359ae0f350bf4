"""Moved."""

from lifefolio.estimation.base.checks import Exclusions as Exclusions
