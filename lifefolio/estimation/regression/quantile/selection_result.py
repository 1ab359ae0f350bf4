"""Moved."""

from lifefolio.estimation.regression.selection import LatentEstimate as LatentEstimate
from lifefolio.estimation.regression.selection import SelectionEstimate as SelectionEstimate
