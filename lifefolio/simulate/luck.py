"""From raw draws to a model's shocks."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lifefolio.calibrations import shocks
from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats, Integers, finite_numbers
from lifefolio.core.errors import InputError
from lifefolio.simulate.draws import Group, Shock, pick

Returns = Literal["independent", "common"] | ArrayLike


class Luck(NamedTuple):
    """A group's shocks, by household and period. Income shocks stop at retirement."""

    returns: Floats  # on leaving the period
    permanent: Floats  # on leaving the period
    transitory: Floats
    state_uniforms: Floats  # no columns if there is a single state
    wealth: Floats  # by household, at the first age


@dataclass(frozen=True)
class Setting:
    """What the user chose about a simulation, checked."""

    model: Model
    periods: int
    history: Floats | None
    common: bool
    on_nodes: bool
    wealth: Floats
    deaths: bool

    @property
    def working_periods(self) -> int:
        """The number of periods with income shocks."""
        lifecycle = self.model.lifecycle
        return self.periods if lifecycle is None else lifecycle.working_periods


def checked_history(returns: Returns, periods: int) -> Floats | None:
    """Return the user's gross returns on the way into each period after the first, if any."""
    if isinstance(returns, str):
        if returns in ("independent", "common"):
            return None
        raise InputError(
            f'returns is {returns!r}, but must be "independent", "common" or a list of returns.'
        )
    history = finite_numbers("returns", returns)
    if len(history) == periods and history[0] == 1:  # a panel's own stock_return column
        history = history[1:]
    if len(history) != periods - 1:
        raise InputError(
            f"returns has {len(history)} values, but {periods} periods need {periods - 1}: "
            "one on the way into each period after the first."
        )
    if len(history) and (history.min() <= 0 or (len(history) > 4 and history.max() < 0.4)):
        raise InputError(f"returns holds {history.min():g}, but they must be gross: 5% is 1.05.")
    return history


def lifetimes(setting: Setting, group: Group) -> Integers:
    """Return the number of periods that each household of a group lives."""
    lifecycle = setting.model.lifecycle
    if lifecycle is None or not setting.deaths:
        return np.full(len(group.households), setting.periods)
    dead_by = 1 - np.cumprod(lifecycle.survival_by_age)
    return np.searchsorted(dead_by, group.uniforms(Shock.DEATH, 1)[:, 0], side="right") + 1


def draw_luck(setting: Setting, group: Group) -> Luck:
    """Draw every shock of a group."""
    count, working = len(group.households), setting.working_periods
    draw = _node_shocks if setting.on_nodes else _continuous_shocks
    returns, permanent, transitory = draw(setting, group)
    if len(returns) != count:
        returns = np.repeat(returns, count, axis=0)
    uniforms = np.empty((count, 0))
    if (setting.model.income.states or 1) > 1:
        uniforms = group.uniforms(Shock.STATE, max(working, 1)).copy()
    if len(setting.wealth) == group.population:
        wealth = setting.wealth[group.households]
    elif len(setting.wealth) == 1:
        wealth = np.full(count, setting.wealth[0])
    else:
        chosen = group.uniforms(Shock.WEALTH, 1)[:, 0] * len(setting.wealth)
        wealth = setting.wealth[chosen.astype(np.int64)]
    return Luck(returns, permanent, transitory, uniforms, wealth)


def _continuous_shocks(setting: Setting, group: Group) -> tuple[Floats, Floats, Floats]:
    income, assets, working = setting.model.income, setting.model.assets, setting.working_periods
    correlation = assets.permanent_correlation if assets.stock_sd > 0 else 0.0
    if setting.history is None:
        shock = Shock.COMMON_RETURN if setting.common else Shock.RETURN
        market = group.normals(shock, setting.periods - 1)
        returns = shocks.stock_return(assets, market)
        if assets.distribution == "normal":
            np.maximum(returns, shocks.RETURN_FLOOR, out=returns)
    else:
        returns = setting.history[None, :]
        market = shocks.normal_of_return(assets, returns) if correlation else returns
    own = group.normals(Shock.PERMANENT, max(working - 1, 0))
    normal = shocks.correlate(correlation, market[:, : own.shape[1]], own)
    permanent = shocks.income_shock(income, income.permanent_sd, normal)
    normal = group.normals(Shock.TRANSITORY, working)
    transitory = shocks.income_shock(income, income.transitory_sd, normal)
    if income.disaster_probability > 0:
        struck = group.uniforms(Shock.DISASTER, working) < income.disaster_probability
        ordinary = transitory * shocks.outside_disaster(income)
        transitory = np.where(struck, income.disaster_income, ordinary)
    return returns, permanent, transitory


def _node_shocks(setting: Setting, group: Group) -> tuple[Floats, Floats, Floats]:
    model, working = setting.model, setting.working_periods
    nodes = shocks.return_nodes(model.assets, model.numerics)
    if setting.history is None:
        shock = Shock.COMMON_RETURN if setting.common else Shock.RETURN
        market = pick(nodes.chances, group.uniforms(shock, setting.periods - 1))
        returns = nodes.values[market]
    else:
        returns = setting.history[None, :]
        market = np.abs(returns[..., None] - nodes.values).argmin(axis=-1)
    uniforms = group.uniforms(Shock.PERMANENT, max(working - 1, 0))
    nodes = shocks.permanent_nodes(model.income, model.assets, model.numerics)
    row = np.minimum(market[:, : uniforms.shape[1]], len(nodes.values) - 1)
    column = (uniforms[..., None] >= np.cumsum(nodes.chances, axis=1)[row, :-1]).sum(axis=-1)
    permanent = nodes.values[row, column]
    nodes = shocks.transitory_nodes(model.income, model.numerics)
    transitory = nodes.values[pick(nodes.chances, group.uniforms(Shock.TRANSITORY, working))]
    return returns, permanent, transitory
