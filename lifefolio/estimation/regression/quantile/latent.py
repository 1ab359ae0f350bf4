"""Moved."""

from lifefolio.estimation.regression.rotation import _BORDERS as _BORDERS
from lifefolio.estimation.regression.rotation import _CHUNK as _CHUNK
from lifefolio.estimation.regression.rotation import _POINTS as _POINTS
from lifefolio.estimation.regression.rotation import GROUPS as GROUPS
from lifefolio.estimation.regression.rotation import RANKS as RANKS
from lifefolio.estimation.regression.rotation import LatentDistribution as LatentDistribution
from lifefolio.estimation.regression.rotation import LatentProcess as LatentProcess
from lifefolio.estimation.regression.rotation import _chunks as _chunks
