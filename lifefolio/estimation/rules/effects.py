"""Average derivatives of the two margins (Gálvez 2023, eqs. 10 to 12)."""

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.estimation.rules.choice import Choice, joint
from lifefolio.estimation.rules.model import Rules
from lifefolio.estimation.rules.panel import State

VARIABLES = ("eta", "epsilon", "wealth")
EFFECTS = ("extensive", "intensive", "total", "latent")

_CELLS = 24  # of the share's rank


def average_derivatives(choice: Choice, state: State, variable: str) -> Floats:
    """Return the `EFFECTS` over some rows.

    The print's eq. 12 is a product. The total is φ_E·E[α | d = 1] + Pr(d = 1)·φ_I.
    """
    design, slopes = choice.design(state), choice.terms.slopes(state[:4], VARIABLES.index(variable))
    index = choice.index(design, state.excluded)
    chance = choice.link.cdf(index)
    extensive = np.mean(choice.link.pdf(index) * choice.index(slopes, 0 * state.excluded))
    borders = (1 - np.cos(np.linspace(0, np.pi, _CELLS + 1))) / 2  # finer in the tails
    held = np.diff(joint(borders, chance[:, None], choice.rho)).clip(0)
    ranks = ((borders[1:] + borders[:-1]) / 2).tolist()
    shares = np.transpose([choice.latent(design, rank) for rank in ranks])
    moves = np.transpose([choice.slope(design, slopes, rank) for rank in ranks])
    intensive, share = (np.sum(held * each) / max(held.sum(), 1e-300) for each in (moves, shares))
    total = extensive * share + chance.mean() * intensive
    return np.array([extensive, intensive, total, moves.mean(axis=0) @ np.diff(borders)])


def summaries(rules: Rules, state: State) -> dict[str, float]:
    """Return the numbers that matter, since single coefficients of a series trade off freely."""
    found = {} if rules.choice.rho is None else {"rho": rules.choice.rho}
    for variable in ("eta", "wealth"):
        extensive, intensive = average_derivatives(rules.choice, state, variable)[:2].tolist()
        found |= {f"extensive in {variable}": extensive, f"intensive in {variable}": intensive}
    return found | {"sd of wealth": rules.wealth_sd}
