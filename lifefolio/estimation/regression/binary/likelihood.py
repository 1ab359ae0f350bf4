"""Moved."""

from lifefolio.estimation.regression.likelihood import BinaryFit as BinaryFit
from lifefolio.estimation.regression.likelihood import BinaryModel as BinaryModel
from lifefolio.estimation.regression.likelihood import index_and_gradients as index_and_gradients
