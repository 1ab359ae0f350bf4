"""Moved."""

from lifefolio.estimation.regression.rotation import DECILES as DECILES
from lifefolio.estimation.regression.rotation import Dependence as Dependence
from lifefolio.estimation.regression.rotation import Rotated as Rotated
from lifefolio.estimation.regression.rotation import RotatedProgram as RotatedProgram
