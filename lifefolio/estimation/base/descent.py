"""Moved."""
# mypy: implicit-reexport

from lifefolio.estimation.base.search import JACOBIAN_STEP as SLOPE_STEP  # noqa: F401
