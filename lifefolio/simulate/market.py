"""The stock's returns in a simulation, and the factor that predicts them."""

from typing import NamedTuple

import numpy as np

from lifefolio.calibrations import shocks
from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.kernels.normals import lognormals
from lifefolio.simulate.draws import Group, Shock, pick


class MarketPath(NamedTuple):
    """By household and period. A path that is common to all has one row."""

    returns: Floats  # on leaving the period
    news: Floats  # the return's standard normal, or on the solver's nodes its node
    calm: Floats | float  # 0 in a crash, which says nothing of other shocks, and otherwise 1
    factors: Integers  # the factor's state; no columns if it has only one


def draw_market(
    model: Model, group: Group, periods: int, history: Floats | None, common: bool, on_nodes: bool
) -> MarketPath:
    """Draw the returns, or find the shocks that a given history implies."""
    own, crashes, moves = _STREAMS[common]
    assets, steps = model.assets, periods - 1
    if history is not None:
        news = np.zeros((1, steps))
    elif on_nodes:
        chances = shocks.return_nodes(assets, model.numerics).chances
        news = pick(chances, group.uniforms(own, steps)).astype(float)
    else:
        news = group.normals(own, steps)
    calm: Floats | float = 1.0
    if assets.crash_probability > 0 and history is not None:
        calm = 1.0 * (history[None] != assets.crash_return)
    elif assets.crash_probability > 0 and not on_nodes:
        calm = (group.uniforms(crashes, steps) >= assets.crash_probability).astype(float)
    path = MarketPath(news, news, calm, np.zeros((len(news), 0), np.int64))
    if assets.factor_states > 1:
        path = _walk_factor(model, path, group.uniforms(moves, periods), history, on_nodes)
    states = path.factors[:, :-1] if assets.factor_states > 1 else 0
    if history is not None:
        return path._replace(
            returns=history[None], news=_news_of(model, history[None], states, on_nodes)
        )
    return path._replace(returns=_returns(model, path, states, on_nodes))


_STREAMS = {
    False: (Shock.RETURN, Shock.CRASH, Shock.FACTOR),
    True: (Shock.COMMON_RETURN, Shock.COMMON_CRASH, Shock.COMMON_FACTOR),
}


def _returns(model: Model, path: MarketPath, states: Integers | int, on_nodes: bool) -> Floats:
    assets, numerics = model.assets, model.numerics
    if on_nodes:
        nodes = shocks.return_nodes(assets, numerics).values
        return np.asarray(nodes[states, path.news.astype(np.int64)])
    if assets.factor_states > 1:
        premium = shocks.premium_chain(assets, numerics).levels[states]
        returns = shocks.stock_return(assets, path.news, premium)
    elif assets.distribution == "normal":
        returns = shocks.stock_return(assets, path.news)
    else:
        returns = lognormals(path.news, *shocks.return_moments(assets))
    if model.has_floors:
        nodes = shocks.return_nodes(assets, numerics).values
        ordinary = nodes[:, int(assets.crash_probability > 0) :]
        np.clip(returns, ordinary[states, 0], ordinary[states, -1], out=returns)
    elif assets.distribution == "normal":
        np.maximum(returns, shocks.RETURN_FLOOR, out=returns)
    if assets.crash_probability > 0:
        returns = np.where(path.calm, returns, assets.crash_return or 0.0)
    return returns


def _news_of(model: Model, returns: Floats, states: Integers | int, on_nodes: bool) -> Floats:
    if on_nodes:
        nodes = shocks.return_nodes(model.assets, model.numerics).values[states]
        return np.asarray(np.abs(returns[..., None] - nodes).argmin(axis=-1), dtype=float)
    if model.assets.stock_sd == 0:
        return np.zeros(returns.shape)
    premium = shocks.premium_chain(model.assets, model.numerics).levels[states]
    return shocks.normal_of_return(model.assets, returns, premium)


def _walk_factor(
    model: Model, path: MarketPath, uniforms: Floats, history: Floats | None, on_nodes: bool
) -> MarketPath:
    """Move the factor on its chain. The return's shock tilts each move, by a Gaussian copula."""
    from scipy.special import ndtr, ndtri

    assets, factor = model.assets, model.assets.mean_reversion
    chain = shocks.premium_chain(assets, model.numerics)
    moves = shocks.premium_moves(assets, model.numerics) if on_nodes else chain.transitions[None]
    edges, calm = np.cumsum(moves, axis=2)[..., :-1], np.broadcast_to(path.calm, path.news.shape)
    correlation = factor.correlation if factor and assets.stock_sd > 0 else 0.0
    states = np.empty(uniforms.shape, np.int64)
    states[:, 0] = pick(chain.first_chances, uniforms[:, 0])
    for step in range(path.news.shape[1]):
        now, news, rank = states[:, step], path.news[:, step], uniforms[:, step + 1]
        if history is not None:
            news = _news_of(model, history[step : step + 1], now, on_nodes)
        if not on_nodes:
            rank = ndtr(
                shocks.correlate(correlation * calm[:, step], news, ndtri(rank.clip(1e-300)))
            )
        rows = news.astype(np.int64) % len(edges)
        states[:, step + 1] = (rank[:, None] >= edges[rows, now]).sum(axis=1)
    return path._replace(factors=states)
