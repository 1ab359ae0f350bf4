"""From random numbers to a model's shocks: income, returns, the factor that predicts them, death.

Each is either continuous, or drawn on the solver's own nodes.
"""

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

Returns = Literal["independent", "common"] | ArrayLike

_MARKET_STREAMS = {  # by whether all households share the market
    False: (Shock.RETURN, Shock.CRASH, Shock.FACTOR),
    True: (Shock.COMMON_RETURN, Shock.COMMON_CRASH, Shock.COMMON_FACTOR),
}


class Shocks(NamedTuple):
    """A group's shocks, by household and period. Income shocks stop at retirement."""

    returns: Floats  # on leaving the period
    permanent: Floats  # on leaving the period
    transitory: Floats
    state_uniforms: Floats  # no columns if there is a single state
    factors: Integers  # the state of the return's factor; no columns if it has only one
    initial_wealth: Floats  # by household


class MarketPath(NamedTuple):
    """By household and period. A path that is common to all has one row."""

    returns: Floats  # on leaving the period
    innovations: Floats  # the return's standard normal, or on the solver's nodes its node
    no_crash: Floats | float  # 0 in a crash, which says nothing of other shocks, and otherwise 1
    factors: Integers  # the factor's state; no columns if it has only one


@dataclass(frozen=True)
class Options:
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


def checked_wealth(initial_wealth: ArrayLike) -> Floats:
    """Return the user's sample of wealth at the first age."""
    wealth = finite_numbers("initial_wealth", initial_wealth, least=0)
    if len(wealth) == 0:
        raise InputError("initial_wealth is empty. Give a number, or a sample of numbers.")
    if wealth.max() > 1e100:
        raise InputError(f"initial_wealth holds {wealth.max():g}, but must be at most 1e100.")
    return wealth


def lifetimes(options: Options, group: Group) -> Integers:
    """Return the number of periods that each household of a group lives."""
    lifecycle = options.model.lifecycle
    if lifecycle is None or not options.deaths:
        return np.full(len(group.households), options.periods)
    dead_by = 1 - np.cumprod(lifecycle.survival_by_age)
    return np.searchsorted(dead_by, group.uniforms(Shock.DEATH, 1)[:, 0], side="right") + 1


def draw_shocks(options: Options, group: Group) -> Shocks:
    """Draw every shock of a group."""
    count, working = len(group.households), options.working_periods
    model = options.model
    market = draw_market(
        model,
        group,
        options.periods,
        options.history,
        common=options.common,
        on_nodes=options.on_nodes,
    )
    draw_income = _node_shocks if options.on_nodes else _continuous_shocks
    permanent, transitory = draw_income(options, group, market)
    returns, factors = market.returns, market.factors
    if len(returns) < count:
        returns, factors = returns.repeat(count, axis=0), factors.repeat(count, axis=0)
    uniforms = np.empty((count, 0))
    if model.income.chain_states > 1:
        uniforms = group.uniforms(Shock.STATE, max(working, 1)).copy()
    if len(options.wealth) == group.population:
        wealth = options.wealth[group.households]
    elif len(options.wealth) == 1:
        wealth = np.full(count, options.wealth[0])
    else:
        chosen = group.uniforms(Shock.WEALTH, 1)[:, 0] * len(options.wealth)
        wealth = options.wealth[chosen.astype(np.int64)]
    return Shocks(returns, permanent, transitory, uniforms, factors, wealth)


def _continuous_shocks(options: Options, group: Group, market: MarketPath) -> tuple[Floats, Floats]:
    model, working = options.model, options.working_periods
    income, assets, steps = model.income, model.assets, max(working - 1, 0)
    no_crash = market.no_crash if isinstance(market.no_crash, float) else market.no_crash[:, :steps]
    no_crash, innovations = no_crash * (assets.stock_sd > 0), market.innovations[:, :steps]
    normal = group.normals(Shock.PERMANENT, steps)
    if assets.permanent_correlation != 0:
        normal = shocks.correlate(assets.permanent_correlation * no_crash, innovations, normal)
    sd = income.permanent_sd
    permanent = lognormals(normal, shocks.log_mean(income, sd), sd)
    normal, sd = group.normals(Shock.TRANSITORY, working), income.transitory_sd
    if assets.transitory_correlation != 0:  # no return comes before the first age
        later = shocks.correlate(
            assets.transitory_correlation * no_crash, innovations, normal[:, 1:]
        )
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
        is_disaster = group.uniforms(Shock.DISASTER, working) < income.disaster_probability
        transitory[is_disaster] = income.disaster_income
    return permanent, transitory


def _listed_shocks(nodes: shocks.Nodes, normal: Floats) -> Floats:
    """Return each age's discrete shock at the ranks of standard normals."""
    from scipy.special import ndtr

    drawn = ndtr(normal)
    for period in range(normal.shape[1]):
        row = min(period, len(nodes.values) - 1)
        drawn[:, period] = nodes.values[row, pick(nodes.probabilities[row], drawn[:, period])]
    return np.asarray(drawn)


def _node_shocks(options: Options, group: Group, market: MarketPath) -> tuple[Floats, Floats]:
    model, working = options.model, options.working_periods
    parts, steps = (model.income, model.assets, model.numerics), max(working - 1, 0)
    innovations = market.innovations[:, :steps].astype(np.int64)
    permanent = _pick_nodes(
        shocks.permanent_nodes(*parts), innovations, group.uniforms(Shock.PERMANENT, steps)
    )
    values, probabilities = shocks.transitory_by_age(*parts, max(working, 1))
    nodes = shocks.Nodes(values[0], probabilities[0])
    uniforms = group.uniforms(Shock.TRANSITORY, working)
    # No return comes before the first age, so its shock has the marginal distribution.
    return_nodes = (
        shocks.return_nodes(*parts[1:]).probabilities[:, None] if len(nodes.values) > 1 else 1.0
    )
    first = nodes.values.ravel()[
        pick((return_nodes * nodes.probabilities).ravel(), uniforms[:, :1])
    ]
    if model.income.transitory_values is None:
        return permanent, np.hstack([first, _pick_nodes(nodes, innovations, uniforms[:, 1:])])
    innovations = np.broadcast_to(innovations, (len(uniforms), steps))
    later = [
        _pick_nodes(
            shocks.Nodes(values[age], probabilities[age]), innovations[:, age - 1], uniforms[:, age]
        )
        for age in range(1, working)
    ]
    return permanent, np.column_stack([first, *later])


def _pick_nodes(nodes: shocks.Nodes, return_nodes: Integers, uniforms: Floats) -> Floats:
    rows = return_nodes % len(nodes.values)
    columns = (uniforms[..., None] >= np.cumsum(nodes.probabilities, axis=1)[rows, :-1]).sum(
        axis=-1
    )
    return np.asarray(nodes.values[rows, columns])


def draw_market(
    model: Model,
    group: Group,
    periods: int,
    history: Floats | None,
    *,
    common: bool,
    on_nodes: bool,
) -> MarketPath:
    """Draw the returns, or find the shocks that a given history implies."""
    own, crashes, transitions = _MARKET_STREAMS[common]
    assets, steps = model.assets, periods - 1
    if history is not None:
        innovations = np.zeros((1, steps))
    elif on_nodes:
        probabilities = shocks.return_nodes(assets, model.numerics).probabilities
        innovations = pick(probabilities, group.uniforms(own, steps)).astype(float)
    else:
        innovations = group.normals(own, steps)
    no_crash: Floats | float = 1.0
    if assets.crash_probability > 0 and history is not None:
        no_crash = 1.0 * (history[None] != assets.crash_return)
    elif assets.crash_probability > 0 and not on_nodes:
        no_crash = (group.uniforms(crashes, steps) >= assets.crash_probability).astype(float)
    path = MarketPath(innovations, innovations, no_crash, np.zeros((len(innovations), 0), np.int64))
    if assets.factor_states > 1:
        path = _draw_factor(model, path, group.uniforms(transitions, periods), history, on_nodes)
    states = path.factors[:, :-1] if assets.factor_states > 1 else 0
    if history is not None:
        return path._replace(
            returns=history[None],
            innovations=_implied_innovations(model, history[None], states, on_nodes),
        )
    return path._replace(returns=_returns(model, path, states, on_nodes))


def _returns(model: Model, path: MarketPath, states: Integers | int, on_nodes: bool) -> Floats:
    assets, numerics = model.assets, model.numerics
    if on_nodes:
        nodes = shocks.return_nodes(assets, numerics).values
        return np.asarray(nodes[states, path.innovations.astype(np.int64)])
    if assets.factor_states > 1:
        premium = shocks.premium_chain(assets, numerics).levels[states]
        returns = shocks.stock_return(assets, path.innovations, premium)
    elif assets.distribution == "normal":
        returns = shocks.stock_return(assets, path.innovations)
    else:
        returns = lognormals(path.innovations, *shocks.return_moments(assets))
    if model.has_floors:
        nodes = shocks.return_nodes(assets, numerics).values
        ordinary = nodes[:, int(assets.crash_probability > 0) :]
        np.clip(returns, ordinary[states, 0], ordinary[states, -1], out=returns)
    elif assets.distribution == "normal":
        np.maximum(returns, shocks.RETURN_FLOOR, out=returns)
    if assets.crash_probability > 0:
        returns = np.where(path.no_crash, returns, assets.crash_return or 0.0)
    return returns


def _implied_innovations(
    model: Model, returns: Floats, states: Integers | int, on_nodes: bool
) -> Floats:
    if on_nodes:
        nodes = shocks.return_nodes(model.assets, model.numerics).values[states]
        return np.asarray(np.abs(returns[..., None] - nodes).argmin(axis=-1), dtype=float)
    if model.assets.stock_sd == 0:
        return np.zeros(returns.shape)
    premium = shocks.premium_chain(model.assets, model.numerics).levels[states]
    return shocks.normal_of_return(model.assets, returns, premium)


def _draw_factor(
    model: Model, path: MarketPath, uniforms: Floats, history: Floats | None, on_nodes: bool
) -> MarketPath:
    """Move the factor on its chain. The return's shock tilts each move, by a Gaussian copula."""
    from scipy.special import ndtr, ndtri

    assets, factor = model.assets, model.assets.mean_reversion
    chain = shocks.premium_chain(assets, model.numerics)
    transitions = (
        shocks.premium_moves(assets, model.numerics) if on_nodes else chain.transitions[None]
    )
    edges = np.cumsum(transitions, axis=2)[..., :-1]
    no_crash = np.broadcast_to(path.no_crash, path.innovations.shape)
    correlation = factor.correlation if factor and assets.stock_sd > 0 else 0.0
    states = np.empty(uniforms.shape, np.int64)
    states[:, 0] = pick(chain.first_probabilities, uniforms[:, 0])
    for step in range(path.innovations.shape[1]):
        now, innovations, rank = states[:, step], path.innovations[:, step], uniforms[:, step + 1]
        if history is not None:
            innovations = _implied_innovations(model, history[step : step + 1], now, on_nodes)
        if not on_nodes:
            rank = ndtr(
                shocks.correlate(
                    correlation * no_crash[:, step], innovations, ndtri(rank.clip(1e-300))
                )
            )
        rows = innovations.astype(np.int64) % len(edges)
        states[:, step + 1] = (rank[:, None] >= edges[rows, now]).sum(axis=1)
    return path._replace(factors=states)
