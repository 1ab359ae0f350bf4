"""Moved."""

from lifefolio.estimation.regression.selection import _KINDS as _KINDS
from lifefolio.estimation.regression.selection import LatentEstimate as LatentEstimate
from lifefolio.estimation.regression.selection import SelectionEstimate as SelectionEstimate
