"""Moved."""

from lifefolio.core.kernels.compiled import without_refcounts as uncounted

__all__ = ["uncounted"]
