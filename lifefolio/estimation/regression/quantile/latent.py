"""Moved."""

from lifefolio.estimation.regression.rotation import GROUPS as GROUPS
from lifefolio.estimation.regression.rotation import RANKS as RANKS
from lifefolio.estimation.regression.rotation import LatentDistribution as LatentDistribution
from lifefolio.estimation.regression.rotation import LatentProcess as LatentProcess
