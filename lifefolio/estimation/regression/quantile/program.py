"""Moved."""

from lifefolio.estimation.regression.program import Optimum as Optimum
from lifefolio.estimation.regression.program import QuantileProgram as QuantileProgram
