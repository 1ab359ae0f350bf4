"""Moved."""

from lifefolio.replications.result import beside as beside
