"""Moved."""

from lifefolio.analysis.sweep import _have_no_last_age as _have_no_last_age
from lifefolio.analysis.sweep import compare as compare
