"""The predictable part of income: its age profile and its Markov chain."""

import math

import numpy as np

from lifefolio.calibrations.chains import Chain, unit_chain
from lifefolio.calibrations.tables import Income, Lifecycle, Numerics
from lifefolio.core.arrays import Floats


def log_profile(lifecycle: Lifecycle | None, income: Income) -> Floats:
    """Return the log of the profile at each age. It freezes at the last working age."""
    periods = 1 if lifecycle is None else lifecycle.periods
    working = 1 if lifecycle is None else max(lifecycle.working_periods, 1)
    steps = np.minimum(np.arange(periods), working - 1)
    if income.profile is not None:
        return np.log(income.profile)[steps]
    if income.log_profile is not None:
        ages = np.zeros(1) if lifecycle is None else lifecycle.ages[steps].astype(float)
        return np.asarray(np.polyval(income.log_profile[::-1], ages), dtype=float)
    return steps * math.log(income.growth or 1.0)


def income_chain(income: Income, numerics: Numerics) -> Chain:
    """Return the chain of exp(η) at the working ages. Permanent income has a single state."""
    chain = unit_chain(numerics.chain, income.states or 1, income.persistence or 0.0)
    levels = np.exp((income.persistent_sd or 0.0) * chain.levels)
    if income.centering == "level":
        levels /= chain.first_chances @ levels
    return chain._replace(levels=levels)
