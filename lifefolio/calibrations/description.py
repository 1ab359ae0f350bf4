"""Moved."""

from lifefolio.calibrations.model import _FEATURES as _FEATURES
from lifefolio.calibrations.model import _LONGEST_LIST as _LONGEST_LIST
from lifefolio.calibrations.model import _dotted as _dotted
from lifefolio.calibrations.model import _span as _span
from lifefolio.calibrations.model import brief as brief
from lifefolio.calibrations.model import describe as describe
from lifefolio.calibrations.model import differing_keys as differing_keys
from lifefolio.calibrations.model import key_rows as key_rows
