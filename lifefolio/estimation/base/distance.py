"""Moved."""

from lifefolio.estimation.base.search import Minimum as Minimum
from lifefolio.estimation.base.search import minimum_distance as minimum_distance
from lifefolio.estimation.base.search import sobol_points as sobol_points
