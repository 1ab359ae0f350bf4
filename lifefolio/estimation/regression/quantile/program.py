"""Moved."""

from lifefolio.estimation.regression.program import _BLOCK as _BLOCK
from lifefolio.estimation.regression.program import _DISTINCT as _DISTINCT
from lifefolio.estimation.regression.program import _NEWTON_STEPS as _NEWTON_STEPS
from lifefolio.estimation.regression.program import _NUDGE as _NUDGE
from lifefolio.estimation.regression.program import _SAMPLE as _SAMPLE
from lifefolio.estimation.regression.program import _WORTH_THREADS as _WORTH_THREADS
from lifefolio.estimation.regression.program import Optimum as Optimum
from lifefolio.estimation.regression.program import QuantileProgram as QuantileProgram
from lifefolio.estimation.regression.program import _gram as _gram
from lifefolio.estimation.regression.program import _strays as _strays
from lifefolio.estimation.regression.program import _survey as _survey
from lifefolio.estimation.regression.program import _tally as _tally
from lifefolio.estimation.regression.program import _transform as _transform
from lifefolio.estimation.regression.program import _Trial as _Trial
from lifefolio.estimation.regression.program import _whiten as _whiten
from lifefolio.estimation.regression.program import _within as _within
