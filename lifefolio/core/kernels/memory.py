"""Moved."""

from lifefolio.core.arrays import recycled_bytes as recycled_bytes
