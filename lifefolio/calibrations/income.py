"""Moved."""

from lifefolio.calibrations.chains import _given_chain as _given_chain
from lifefolio.calibrations.chains import _long_run as _long_run
from lifefolio.calibrations.chains import centred as centred
from lifefolio.calibrations.chains import income_chain as income_chain
from lifefolio.calibrations.chains import log_profile as log_profile
