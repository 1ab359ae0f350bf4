"""Moved."""

from lifefolio.replications.result import Source as Source
