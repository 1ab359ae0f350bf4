"""Moved."""

from lifefolio.estimation.base.panel import distinct_periods as distinct_periods
from lifefolio.estimation.base.panel import ordinals as ordinals
from lifefolio.estimation.base.panel import period_numbers as period_numbers
