"""Moved."""

from lifefolio.analysis.sweep import DEFAULT_PERIODS as DEFAULT_PERIODS
from lifefolio.analysis.sweep import OUTCOMES as OUTCOMES
from lifefolio.analysis.sweep import _solved as _solved
from lifefolio.analysis.sweep import outcome_rows as outcome_rows
from lifefolio.analysis.sweep import why_no_value as why_no_value
