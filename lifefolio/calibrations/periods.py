"""The one description of a period: every process of a model, as arrays for the kernels."""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.income import income_chain, log_profile
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.shocks import permanent_nodes, return_nodes, transitory_nodes
from lifefolio.core.arrays import Floats


class Periods(NamedTuple):
    """A model's shocks and prices in the solver's units. An infinite horizon has one period.

    Nodes are padded with chances of zero. A `market` axis has one entry for each return node where
    the shock is correlated with the return, and a single entry otherwise.
    """

    incomes: Floats  # [period, state, node], on arriving in the period
    income_chances: Floats  # [period, node]
    growth: Floats  # [period, market, node], of the solver's unit on leaving the period
    growth_chances: Floats  # [period, market, node]
    transitions: Floats  # [period, state, next state], on leaving the period
    first_chances: Floats  # [state]
    returns: Floats  # [node]
    return_chances: Floats  # [node]
    bond_return: float
    per_period_cost: float
    entry_cost: float


class Calendar(NamedTuple):
    """What is known of each period in advance. An infinite horizon has one period."""

    levels: Floats  # [period, state]: permanent income in the solver's units
    pay: Floats  # [period]: income over permanent income, before any transitory shock
    works: np.ndarray  # [period]: whether income has shocks on arriving in the period
    growth: Floats  # [period]: growth of the solver's unit on leaving it, before any shock
    first_unit: float  # the solver's unit in money, at the first age


def calendar(model: Model) -> Calendar:
    """Lay out income by age, before its shocks."""
    lifecycle, income = model.lifecycle, model.income
    logs = log_profile(lifecycle, income)
    works = np.arange(len(logs)) < (1 if lifecycle is None else lifecycle.working_periods)
    pay = np.where(works, 1.0, income.replacement_rate or 0.0)
    growth = np.ones(len(logs))
    if income.kind != "permanent":
        levels = np.exp(logs)[:, None] * income_chain(income).levels
        return Calendar(levels, pay, works, growth, 1.0)
    if lifecycle is None:
        growth[0] = income.growth or 1.0
    else:
        growth[:-1] = np.exp(logs[1:] - logs[:-1])
    return Calendar(np.ones((len(logs), 1)), pay, works, growth, float(np.exp(logs[0])))


def describe_periods(model: Model, known: Calendar) -> Periods:
    """Discretise the model's shocks, period by period."""
    income, assets, numerics = model.income, model.assets, model.numerics
    transitory = transitory_nodes(income, numerics)
    permanent = permanent_nodes(income, assets, numerics)
    returns = return_nodes(assets, numerics)
    chain = income_chain(income)
    works = known.works[:, None]
    next_works = known.works if model.lifecycle is None else np.append(known.works[1:], False)
    next_works = next_works[:, None, None]
    shocks = known.pay[:, None] * np.where(works, transitory.values, 1.0)
    return Periods(
        incomes=known.levels[:, :, None] * shocks[:, None, :],
        income_chances=np.where(works, transitory.chances, _certain(transitory.chances)),
        growth=known.growth[:, None, None] * np.where(next_works, permanent.values, 1.0),
        growth_chances=np.where(next_works, permanent.chances, _certain(permanent.chances)),
        transitions=np.where(next_works, chain.transitions, np.eye(len(chain.levels))),
        first_chances=chain.first_chances,
        returns=returns.values,
        return_chances=returns.chances.copy(),
        bond_return=assets.bond_return,
        per_period_cost=model.costs.per_period,
        entry_cost=model.costs.entry,
    )


def _certain(chances: Floats) -> Floats:
    """Return chances of the same length that put everything on the first node."""
    certain = np.zeros(chances.shape[-1])
    certain[0] = 1.0
    return certain
