"""Moved."""

from lifefolio.report.study import estimate_tables as estimate_tables
