"""Moved."""

from lifefolio.calibrations.tables import TABLES as TABLES
from lifefolio.calibrations.tables import Type as Type
