"""Moved."""

from lifefolio.estimation.base.search import Batch as Batch
from lifefolio.estimation.base.search import Outcome as Outcome
from lifefolio.estimation.base.search import Trials as Trials
