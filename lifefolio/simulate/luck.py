"""From raw draws to a model's shocks."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lifefolio.calibrations import shocks
from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats, Integers, finite_numbers
from lifefolio.core.errors import InputError
from lifefolio.core.kernels.normals import lognormals
from lifefolio.simulate.draws import Group, Shock, pick
from lifefolio.simulate.market import MarketPath, draw_market

Returns = Literal["independent", "common"] | ArrayLike


class Luck(NamedTuple):
    """A group's shocks, by household and period. Income shocks stop at retirement."""

    returns: Floats  # on leaving the period
    permanent: Floats  # on leaving the period
    transitory: Floats
    state_uniforms: Floats  # no columns if there is a single state
    factors: Integers  # the state of the return's factor; no columns if it has only one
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
    model = setting.model
    market = draw_market(
        model, group, setting.periods, setting.history, setting.common, setting.on_nodes
    )
    draw_income = _node_shocks if setting.on_nodes else _continuous_shocks
    permanent, transitory = draw_income(setting, group, market)
    returns, factors = market.returns, market.factors
    if len(returns) < count:
        returns, factors = returns.repeat(count, axis=0), factors.repeat(count, axis=0)
    uniforms = np.empty((count, 0))
    if model.income.chain_states > 1:
        uniforms = group.uniforms(Shock.STATE, max(working, 1)).copy()
    if len(setting.wealth) == group.population:
        wealth = setting.wealth[group.households]
    elif len(setting.wealth) == 1:
        wealth = np.full(count, setting.wealth[0])
    else:
        chosen = group.uniforms(Shock.WEALTH, 1)[:, 0] * len(setting.wealth)
        wealth = setting.wealth[chosen.astype(np.int64)]
    return Luck(returns, permanent, transitory, uniforms, factors, wealth)


def _continuous_shocks(setting: Setting, group: Group, market: MarketPath) -> tuple[Floats, Floats]:
    model, working = setting.model, setting.working_periods
    income, assets, steps = model.income, model.assets, max(working - 1, 0)
    calm = market.calm if isinstance(market.calm, float) else market.calm[:, :steps]
    calm, news = calm * (assets.stock_sd > 0), market.news[:, :steps]
    normal = group.normals(Shock.PERMANENT, steps)
    if assets.permanent_correlation != 0:
        normal = shocks.correlate(assets.permanent_correlation * calm, news, normal)
    sd = income.permanent_sd
    permanent = lognormals(normal, shocks.log_mean(income, sd), sd)
    normal, sd = group.normals(Shock.TRANSITORY, working), income.transitory_sd
    if assets.transitory_correlation != 0:  # no return comes before the first age
        later = shocks.correlate(assets.transitory_correlation * calm, news, normal[:, 1:])
        normal = np.hstack([normal[:, :1], later])
    if income.transitory_values is None:
        transitory = lognormals(normal, shocks.log_mean(income, sd), sd)
    else:
        transitory = _listed_shocks(shocks.listed_transitory(income), normal)
    if income.disaster_probability > 0:
        transitory *= shocks.outside_disaster(income)
    if model.has_floors:  # what can be repaid rests on the outer nodes
        nodes = shocks.permanent_nodes(income, assets, model.numerics).values
        permanent = permanent.clip(nodes.min(), nodes.max())
    if model.has_floors and income.transitory_values is None:
        nodes = shocks.transitory_nodes(income, assets, model.numerics).values
        nodes = nodes[:, int(income.disaster_probability > 0) :]
        transitory = transitory.clip(nodes.min(), nodes.max())
    if income.disaster_probability > 0:
        struck = group.uniforms(Shock.DISASTER, working) < income.disaster_probability
        transitory[struck] = income.disaster_income
    return permanent, transitory


def _listed_shocks(nodes: shocks.Nodes, normal: Floats) -> Floats:
    """Return each age's discrete shock at the ranks of standard normals."""
    from scipy.special import ndtr

    drawn = ndtr(normal)
    for period in range(normal.shape[1]):
        row = min(period, len(nodes.values) - 1)
        drawn[:, period] = nodes.values[row, pick(nodes.chances[row], drawn[:, period])]
    return np.asarray(drawn)


def _node_shocks(setting: Setting, group: Group, market: MarketPath) -> tuple[Floats, Floats]:
    model, working = setting.model, setting.working_periods
    parts, steps = (model.income, model.assets, model.numerics), max(working - 1, 0)
    news = market.news[:, :steps].astype(np.int64)
    permanent = _pick_nodes(
        shocks.permanent_nodes(*parts), news, group.uniforms(Shock.PERMANENT, steps)
    )
    values, chances = shocks.transitory_by_age(*parts, max(working, 1))
    nodes, uniforms = shocks.Nodes(values[0], chances[0]), group.uniforms(Shock.TRANSITORY, working)
    # No return comes before the first age, so its shock has the marginal distribution.
    markets = shocks.return_nodes(*parts[1:]).chances[:, None] if len(nodes.values) > 1 else 1.0
    first = nodes.values.ravel()[pick((markets * nodes.chances).ravel(), uniforms[:, :1])]
    if model.income.transitory_values is None:
        return permanent, np.hstack([first, _pick_nodes(nodes, news, uniforms[:, 1:])])
    news = np.broadcast_to(news, (len(uniforms), steps))
    later = [
        _pick_nodes(shocks.Nodes(values[age], chances[age]), news[:, age - 1], uniforms[:, age])
        for age in range(1, working)
    ]
    return permanent, np.column_stack([first, *later])


def _pick_nodes(nodes: shocks.Nodes, markets: Integers, uniforms: Floats) -> Floats:
    rows = markets % len(nodes.values)
    columns = (uniforms[..., None] >= np.cumsum(nodes.chances, axis=1)[rows, :-1]).sum(axis=-1)
    return np.asarray(nodes.values[rows, columns])
