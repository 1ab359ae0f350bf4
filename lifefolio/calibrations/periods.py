"""The one description of a period: every process of a model, as arrays for the kernels."""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations.income import income_chain, log_profile
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.shocks import (
    permanent_nodes,
    premium_chain,
    premium_moves,
    return_nodes,
    transitory_by_age,
)
from lifefolio.core.arrays import Floats


class Periods(NamedTuple):
    """A model's shocks and prices in the solver's units. An infinite horizon has one period.

    Nodes are padded with chances of zero. A `market` axis has one entry for each return node where
    the shock is correlated with the return, and a single entry otherwise. Given that node, the
    shocks are independent. A state is income's state × the factor's states + the factor's state.
    """

    incomes: Floats  # [period, state, market, node], on arriving in the period
    income_chances: Floats  # [period, market, node]
    growth: Floats  # [period, market, node], of the solver's unit on leaving the period
    growth_chances: Floats  # [period, market, node]
    transitions: Floats  # [period, market, state, next state], on leaving the period
    first_chances: Floats  # [state]
    returns: Floats  # [state, node], on leaving the period
    return_chances: Floats  # [node]
    credit: Floats  # [period, state]: what may be borrowed without collateral
    collateral: float
    bond_return: float
    loan_return: float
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
        levels = np.exp(logs)[:, None] * income_chain(lifecycle, income, model.numerics).levels
        return Calendar(levels.repeat(model.assets.factor_states, axis=1), pay, works, growth, 1.0)
    if lifecycle is None:
        growth[0] = income.growth or 1.0
    else:
        growth[:-1] = np.exp(logs[1:] - logs[:-1])
    return Calendar(np.ones((len(logs), model.states)), pay, works, growth, float(np.exp(logs[0])))


def describe_periods(model: Model, known: Calendar) -> Periods:
    """Discretise the model's shocks, period by period."""
    income, assets, numerics = model.income, model.assets, model.numerics
    transitory = transitory_by_age(income, assets, numerics, len(known.pay))
    permanent = permanent_nodes(income, assets, numerics)
    returns, chain = return_nodes(assets, numerics), income_chain(model.lifecycle, income, numerics)
    works = known.works[:, None, None]
    next_works = works if model.lifecycle is None else np.append(works[1:], [[[False]]], axis=0)
    shocks = known.pay[:, None, None] * np.where(works, transitory.values, 1.0)
    joint = np.einsum("tij,mkl->tmikjl", chain.transitions, premium_moves(assets, numerics))
    factor_chances = premium_chain(assets, numerics).first_chances
    return Periods(
        incomes=known.levels[:, :, None, None] * shocks[:, None],
        income_chances=np.where(works, transitory.chances, _certain(transitory.chances)),
        growth=known.growth[:, None, None] * np.where(next_works, permanent.values, 1.0),
        growth_chances=np.where(next_works, permanent.chances, _certain(permanent.chances)),
        transitions=np.ascontiguousarray(joint.reshape(*joint.shape[:2], model.states, -1)),
        first_chances=np.outer(chain.first_chances, factor_chances).ravel(),
        returns=np.concatenate([returns.values] * income.chain_states),
        return_chances=returns.chances.copy(),
        credit=model.borrowing.income_multiple * known.levels,
        collateral=model.borrowing.collateral,
        bond_return=assets.bond_return,
        loan_return=model.loan_return,
        per_period_cost=model.costs.per_period,
        entry_cost=model.costs.entry,
    )


def _certain(chances: Floats) -> Floats:
    """Return chances of the same length that put everything on the first node."""
    certain = np.zeros(chances.shape[-1])
    certain[0] = 1.0
    return certain
