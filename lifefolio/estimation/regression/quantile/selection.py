"""Moved."""

from lifefolio.estimation.regression.selection import _WEAK as _WEAK
from lifefolio.estimation.regression.selection import _doubts as _doubts
from lifefolio.estimation.regression.selection import _excluded_terms as _excluded_terms
from lifefolio.estimation.regression.selection import _rotated as _rotated
from lifefolio.estimation.regression.selection import _Steps as _Steps
from lifefolio.estimation.regression.selection import _weakness as _weakness
from lifefolio.estimation.regression.selection import quantile_selection as quantile_selection
