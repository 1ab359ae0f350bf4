"""The predictable part of income: its age profile and its Markov chain."""

import math

import numpy as np

from lifefolio.calibrations import markov
from lifefolio.calibrations.chains import Chain, rouwenhorst_by_age, unit_chain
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


def income_chain(lifecycle: Lifecycle | None, income: Income, numerics: Numerics) -> Chain:
    """Return the levels of exp(η) in each period, and the transitions on leaving it.

    The chain freezes at the last working age. Permanent income has a single state.
    """
    periods = 1 if lifecycle is None else lifecycle.periods
    working = 1 if lifecycle is None else max(lifecycle.working_periods, 1)
    if income.kind == "permanent":
        return Chain(np.ones((periods, 1)), np.ones((periods, 1, 1)), np.ones(1))
    logs, moves, first = _given_chain(income, numerics, working)
    states, steps = len(first), 1 if lifecycle is None else working - 1
    transitions = np.tile(np.eye(states), (periods, 1, 1))
    transitions[:steps] = moves
    chances = np.tile(first, (working, 1))
    if income.kind == "markov":  # the other kinds keep their first chances at every age
        for period in range(1, working):
            chances[period] = chances[period - 1] @ transitions[period - 1]
        if lifecycle is None:
            chances[0] = _long_run(first, transitions[0])
    levels = centred(income, np.broadcast_to(logs, chances.shape), chances)
    return Chain(levels[np.minimum(np.arange(periods), working - 1)], transitions, first)


def centred(income: Income, logs: Floats, chances: Floats) -> Floats:
    """Return the levels of a discrete shock, with each row centred as the model asks."""
    if income.centering == "log" and income.kind == "markov":  # the others' logs are symmetric
        logs = logs - (chances * logs).sum(axis=-1, keepdims=True)
    levels: Floats = np.exp(logs)
    if income.centering == "level":
        levels = levels / (chances * levels).sum(axis=-1, keepdims=True)
    return levels


def _given_chain(income: Income, numerics: Numerics, working: int) -> Chain:
    """Return the chain of η. Levels and transitions have an axis of ages if they need one."""
    if income.kind == "markov":
        keys = ("values", "transitions", "first_probabilities")
        logs, moves, first = (markov.by_age(key, getattr(income, key)) for key in keys)
        return Chain(logs, moves, first[0])
    persistence, sd = income.persistence or 0.0, income.persistent_sd or 0.0
    if income.initial_sd is not None:
        return rouwenhorst_by_age(income.chain_states, persistence, sd, income.initial_sd, working)
    chain = unit_chain(numerics.chain, income.chain_states, persistence)
    return chain._replace(levels=sd * chain.levels)


def _long_run(first: Floats, moves: Floats) -> Floats:
    """Return where a chain spends its time, even if it cycles or has states never left."""
    lazy = (moves + np.eye(len(first))) / 2
    for _ in range(50):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    return first @ lazy
