"""Moved."""

from lifefolio.estimation.regression.validation import LEAST_ROWS as LEAST_ROWS
from lifefolio.estimation.regression.validation import MOST_AT_CORNER as MOST_AT_CORNER
from lifefolio.estimation.regression.validation import NOISE as NOISE
from lifefolio.estimation.regression.validation import Validation as Validation
from lifefolio.estimation.regression.validation import _all_but_costs as _all_but_costs
from lifefolio.estimation.regression.validation import _check_corners as _check_corners
from lifefolio.estimation.regression.validation import _check_groups as _check_groups
from lifefolio.estimation.regression.validation import _differ as _differ
from lifefolio.estimation.regression.validation import _Mix as _Mix
from lifefolio.estimation.regression.validation import _mixes as _mixes
from lifefolio.estimation.regression.validation import _true_deciles as _true_deciles
from lifefolio.estimation.regression.validation import cost_shifter as cost_shifter
from lifefolio.estimation.regression.validation import validate_selection as validate_selection
