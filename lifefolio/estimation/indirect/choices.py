"""Moved."""

from lifefolio.estimation.indirect.summary import BUILT_INS as BUILT_INS
from lifefolio.estimation.indirect.summary import Choice as Choice
from lifefolio.estimation.indirect.summary import Choices as Choices
from lifefolio.estimation.indirect.summary import checked_auxiliaries as checked_auxiliaries
from lifefolio.estimation.indirect.summary import from_keys as from_keys
