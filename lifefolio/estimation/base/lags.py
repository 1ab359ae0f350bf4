"""Moved."""

from lifefolio.estimation.base.panel import CLOCKS as CLOCKS
from lifefolio.estimation.base.panel import wave_before as wave_before
from lifefolio.estimation.base.panel import with_lags as with_lags
