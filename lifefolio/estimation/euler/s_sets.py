"""Moved."""

from lifefolio.estimation.euler.result import SSet as SSet
