"""Moved."""

from lifefolio.estimation.base.search import Bounds as Bounds
