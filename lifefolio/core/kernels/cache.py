"""Moved."""

from lifefolio.core.installation import ensure_cache as ensure_cache
