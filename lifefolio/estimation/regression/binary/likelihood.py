"""Moved."""

from lifefolio.estimation.regression.likelihood import _CERTAIN as _CERTAIN
from lifefolio.estimation.regression.likelihood import _STEPS as _STEPS
from lifefolio.estimation.regression.likelihood import _TOLERANCE as _TOLERANCE
from lifefolio.estimation.regression.likelihood import BinaryFit as BinaryFit
from lifefolio.estimation.regression.likelihood import BinaryModel as BinaryModel
from lifefolio.estimation.regression.likelihood import _Point as _Point
from lifefolio.estimation.regression.likelihood import index_and_gradients as index_and_gradients
