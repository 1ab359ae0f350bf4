"""Average derivatives of the two margins (Gálvez 2023, eqs. 10 to 12)."""

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.estimation.holdings.rules.choice import Choice, joint
from lifefolio.estimation.holdings.rules.model import Rules
from lifefolio.estimation.holdings.rules.panel import State

VARIABLES = ("eta", "epsilon", "wealth")
EFFECTS = ("extensive", "intensive", "total", "latent", "mean_share")

_CELLS = 48  # of the share's rank
_STEP = 1e-5


def average_derivatives(choice: Choice, state: State, variable: str) -> Floats:
    """Return the `EFFECTS` over some rows.

    The print's eq. 12 is a product. The total is φ_E·E[α | d = 1] + Pr(d = 1)·φ_I. It takes
    entrants to hold as much as other holders, whereas the derivative of the mean share does not.
    """
    design, slopes = choice.design(state), choice.terms.slopes(state[:4], VARIABLES.index(variable))
    index = choice.index(design, state.excluded)
    chance = choice.link.cdf(index)
    entry = choice.link.pdf(index) * choice.index(slopes, 0 * state.excluded)
    extensive, borders = entry.mean(), cell_borders()
    held, eased = (np.diff(joint(borders, chance[:, None] + by, choice.rho)) for by in (0, _STEP))
    ranks = ((borders[1:] + borders[:-1]) / 2).tolist()
    shares = np.transpose([choice.latent(design, rank) for rank in ranks])
    moves = np.transpose([choice.slope(design, slopes, rank) for rank in ranks])
    intensive, share = (np.sum(held * each) / max(held.sum(), 1e-300) for each in (moves, shares))
    total = extensive * share + chance.mean() * intensive
    exact = np.sum(held * moves + (eased - held) / _STEP * entry[:, None] * shares) / len(chance)
    return np.array([extensive, intensive, total, moves.mean(axis=0) @ np.diff(borders), exact])


def cell_borders(cells: int = _CELLS) -> Floats:
    """Return borders of ranks that are closer together in the tails."""
    return np.asarray((1 - np.cos(np.linspace(0, np.pi, cells + 1))) / 2)


def latent_quantiles(choice: Choice, state: State, quantiles: Floats, holds: bool | None) -> Floats:
    """Return quantiles of the latent share over some rows: of holders, of the others, or of all."""
    design, borders = choice.design(state), cell_borders(100)
    shares = np.transpose(
        [choice.latent(design, rank) for rank in (borders[1:] + borders[:-1]) / 2]
    )
    chance = choice.link.cdf(choice.index(design, state.excluded))
    held = np.diff(joint(borders, chance[:, None], choice.rho))
    masses = held if holds else np.diff(borders) - held * (holds is not None)
    weights = masses.clip(1e-300)
    return np.asarray(np.quantile(shares, quantiles, weights=weights, method="inverted_cdf"))


def summaries(rules: Rules, state: State) -> dict[str, float]:
    """Return the numbers that matter, since single coefficients of a series trade off freely."""
    found = {} if rules.choice.rho is None else {"rho": rules.choice.rho}
    for variable in ("eta", "wealth"):
        extensive, intensive = average_derivatives(rules.choice, state, variable)[:2].tolist()
        found |= {f"extensive in {variable}": extensive, f"intensive in {variable}": intensive}
    return found | {"sd of wealth": rules.wealth_sd}
