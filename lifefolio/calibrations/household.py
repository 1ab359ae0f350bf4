"""The one description of the household: a model compiled to arrays by period and state.

Both grid solvers, the event tree, the distribution and the panel simulator read it, or its
parts. An infinite horizon has one period. Two things stay outside: the choice of the grid, and the
internal habit and short sales, which only the tree takes.
"""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations import shocks
from lifefolio.calibrations.budget import (
    Budget,
    budget_at,
    describe_budgets,
    describe_options,
    net_income,
    stock_payoff,
)
from lifefolio.calibrations.chains import income_chain, log_profile
from lifefolio.calibrations.model import Model
from lifefolio.calibrations.preferences import Preferences, describe_preferences, preferences_at
from lifefolio.calibrations.states import decode_states, state_axes
from lifefolio.core.arrays import Flags, Floats, Integers

_ALL = slice(None)


class Calendar(NamedTuple):
    """What is known of income in advance."""

    levels: Floats  # [period, state]: permanent income in the solver's units
    pay: Floats  # [period]: income over permanent income, before any transitory shock
    works: Flags  # [period]: whether income has shocks on arriving in the period
    growth: Floats  # [period]: growth of the solver's unit on leaving it, before any shock
    first_unit: float  # the solver's unit in money, at the first age


class ShockNodes(NamedTuple):
    """The discretised shocks, in the solver's units. Nodes are padded with probabilities of zero.

    Given the return's node, the other shocks are independent. A `return_node` axis has an entry for
    each such node where the shock is correlated with the return, and a single entry otherwise.
    """

    # On arriving in a period.
    incomes: Floats  # [period, state, return_node, node], gross
    income_probabilities: Floats  # the same axes
    # On leaving it.
    returns: Floats  # [period, state, return_node]
    return_probabilities: Floats  # [period, return_node]
    transitions: Floats  # [period, return_node, state, next state]
    growth: Floats  # [period, next state, return_node, node], of the solver's unit
    growth_probabilities: Floats  # the same axes
    # At the first age.
    first_probabilities: Floats  # [state]


class Household(NamedTuple):
    """One type of household. Kernels read its tables with `budget_at` and the like."""

    nodes: ShockNodes
    budgets: Floats  # [period, state, field of Budget]
    preferences: Floats  # [period, state, field of Preferences]
    options: Floats  # [period, state, status, option, field of Option]

    @property
    def periods(self) -> int:
        """The number of periods."""
        return len(self.budgets)

    @property
    def states(self) -> int:
        """The number of discrete states."""
        return int(self.budgets.shape[1])

    @property
    def statuses(self) -> int:
        """The number of statuses. The household starts in the last."""
        return int(self.options.shape[2])

    def budget_in(self, period: int | slice = _ALL, axes: int = 0) -> Budget:
        """Return the budget as arrays by state, or by period and state, with more `axes` of 1."""
        fields = budget_at(self.budgets, period, _ALL)
        return Budget(*(field[..., *[None] * axes] for field in fields)) if axes else fields

    def preferences_in(self, period: int | slice = _ALL) -> Preferences:
        """Return the preferences as arrays by state, or by period and state."""
        return preferences_at(self.preferences, period, _ALL)

    def net_incomes(self) -> Floats:
        """Return what each node of income adds to cash, by [period, state, return_node, node]."""
        return np.asarray(net_income(self.budget_in(axes=2), self.nodes.incomes, 1.0))

    def least_net_income(self) -> Floats:
        """Return the least that income can add to cash, by [period, state]."""
        is_possible = self.nodes.income_probabilities > 0
        return np.asarray(np.where(is_possible, self.net_incomes(), np.inf).min(axis=(2, 3)))

    def stock_payoffs(self) -> Floats:
        """Return what a unit in stocks pays, by [period, state, return_node]."""
        return np.asarray(stock_payoff(self.budget_in(axes=1), self.nodes.returns))


def describe_household(model: Model, calendar: Calendar | None = None) -> Household:
    """Compile a model that has no types. Pass its `calendar` if that is at hand."""
    calendar = calendar or describe_calendar(model)
    return Household(
        _discretise(model, calendar),
        describe_budgets(model, calendar.levels),
        describe_preferences(model),
        describe_options(model),
    )


def describe_calendar(model: Model) -> Calendar:
    """Lay out income by age, before its shocks."""
    lifecycle, income = model.lifecycle, model.income
    logs = log_profile(lifecycle, income)
    works = np.arange(len(logs)) < (1 if lifecycle is None else lifecycle.working_periods)
    pay = np.where(works, 1.0, income.replacement_rate or 0.0)
    growth = np.ones(len(logs))
    if income.kind != "permanent":
        levels = np.exp(logs)[:, None] * income_chain(lifecycle, income, model.numerics).levels
        income_states: Integers = decode_states(state_axes(model)).income
        by_state = levels.take(income_states, axis=1)
        return Calendar(by_state, pay, works, growth, 1.0)
    if lifecycle is None:
        growth[0] = income.growth or 1.0
    else:
        growth[:-1] = np.exp(logs[1:] - logs[:-1])
    return Calendar(np.ones((len(logs), model.states)), pay, works, growth, float(np.exp(logs[0])))


def _discretise(model: Model, calendar: Calendar) -> ShockNodes:
    income, assets, numerics = model.income, model.assets, model.numerics
    periods, position = len(calendar.pay), decode_states(state_axes(model))

    def in_every_state(by_period: Floats) -> Floats:
        return by_period[:, None].repeat(len(position.income), axis=1)

    works = calendar.works[:, None, None]
    transitory = shocks.transitory_by_age(income, assets, numerics, periods)
    transitory = _only_while(works, transitory)
    over_permanent = calendar.pay[:, None, None] * transitory.values

    next_works = works if model.lifecycle is None else np.append(works[1:], [[[False]]], axis=0)
    permanent = _only_while(next_works, shocks.permanent_nodes(income, assets, numerics))
    returns = shocks.return_nodes(assets, numerics)

    eta = income_chain(model.lifecycle, income, numerics)
    factor = shocks.premium_chain(assets, numerics)
    eta_moves = _between_states(eta.transitions, position.income)
    factor_moves = _between_states(shocks.premium_moves(assets, numerics), position.factor)
    return ShockNodes(
        incomes=calendar.levels[:, :, None, None] * over_permanent[:, None],
        income_probabilities=in_every_state(transitory.probabilities),
        returns=returns.values[None, position.factor].repeat(periods, axis=0),
        return_probabilities=returns.probabilities[None].repeat(periods, axis=0),
        transitions=eta_moves[:, None] * factor_moves,
        growth=in_every_state(calendar.growth[:, None, None] * permanent.values),
        growth_probabilities=in_every_state(permanent.probabilities),
        first_probabilities=(
            eta.first_probabilities[position.income] * factor.first_probabilities[position.factor]
        ),
    )


def _only_while(works: Flags, shock: shocks.Nodes) -> shocks.Nodes:
    """Return a shock by period that is 1 for certain once the household is retired."""
    certain = np.zeros(shock.probabilities.shape[-1])
    certain[0] = 1.0
    return shocks.Nodes(
        np.where(works, shock.values, 1.0), np.where(works, shock.probabilities, certain)
    )


def _between_states(transitions: Floats, positions: Integers) -> Floats:
    """Return one axis's transitions between every two states, given each state's place on it."""
    return transitions.take(positions, axis=-2).take(positions, axis=-1)
