"""The predictable part of income: its age profile and its Markov chain."""

import math
import warnings
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.tables import Income, Lifecycle
from lifefolio.core.arrays import Floats, read_only


class Chain(NamedTuple):
    """The persistent factor exp(η) of income, lowest state first."""

    levels: Floats
    transitions: Floats
    first_chances: Floats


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


def income_chain(income: Income) -> Chain:
    """Return the chain of the working ages. Permanent income has a single state."""
    if income.states is None or income.persistence is None or income.persistent_sd is None:
        return Chain(np.ones(1), np.ones((1, 1)), np.ones(1))
    steps = income.states - 1
    chances = np.array([math.comb(steps, state) / 2**steps for state in range(income.states)])
    sd = income.persistent_sd / math.sqrt(1 - income.persistence**2)
    levels = np.exp(sd * math.sqrt(steps) * np.linspace(-1, 1, income.states))
    if income.centering == "level":
        levels /= chances @ levels
    return Chain(levels, _rouwenhorst(income.states, income.persistence), chances)


@lru_cache(maxsize=64)
def _rouwenhorst(states: int, persistence: float) -> Floats:
    if states == 1:  # quantecon refuses a single state
        return read_only(np.ones((1, 1)))
    import quantecon  # slow to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it announces its argument order on every call
        chain = quantecon.markov.rouwenhorst(n=states, rho=persistence, sigma=1.0)
    return read_only(np.array(chain.P, dtype=float))
