"""Moved."""

from lifefolio.calibrations.model import DEFAULT_MODEL as DEFAULT_MODEL
from lifefolio.calibrations.model import MODELS as MODELS
from lifefolio.calibrations.model import load_model as load_model
from lifefolio.calibrations.model import shipped_models as shipped_models
