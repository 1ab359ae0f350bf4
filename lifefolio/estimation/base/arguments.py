"""Moved."""

from lifefolio.estimation.base.checks import bootstrap_count as bootstrap_count
from lifefolio.estimation.base.checks import checked_level as checked_level
from lifefolio.estimation.base.checks import checked_terms as checked_terms
from lifefolio.estimation.base.checks import finite_number as finite_number
from lifefolio.estimation.base.checks import flag as flag
from lifefolio.estimation.base.checks import fraction as fraction
from lifefolio.estimation.base.checks import number_within as number_within
from lifefolio.estimation.base.checks import one_of as one_of
from lifefolio.estimation.base.checks import resumable_seed as resumable_seed
