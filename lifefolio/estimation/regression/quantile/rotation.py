"""Moved."""

from lifefolio.estimation.regression.rotation import _MARGIN as _MARGIN
from lifefolio.estimation.regression.rotation import _SCAN as _SCAN
from lifefolio.estimation.regression.rotation import _TOLERANCE as _TOLERANCE
from lifefolio.estimation.regression.rotation import DECILES as DECILES
from lifefolio.estimation.regression.rotation import Dependence as Dependence
from lifefolio.estimation.regression.rotation import Rotated as Rotated
from lifefolio.estimation.regression.rotation import RotatedProgram as RotatedProgram
from lifefolio.estimation.regression.rotation import _bracket_from as _bracket_from
