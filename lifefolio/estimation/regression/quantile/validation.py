"""Moved."""

from lifefolio.estimation.regression.validation import LEAST_ROWS as LEAST_ROWS
from lifefolio.estimation.regression.validation import MOST_AT_CORNER as MOST_AT_CORNER
from lifefolio.estimation.regression.validation import NOISE as NOISE
from lifefolio.estimation.regression.validation import Validation as Validation
from lifefolio.estimation.regression.validation import cost_shifter as cost_shifter
from lifefolio.estimation.regression.validation import validate_selection as validate_selection
