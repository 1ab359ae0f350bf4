"""Panels from known rules, drawn without the product's simulator."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from lifefolio.estimation.earnings.process import Canonical

PROCESS = Canonical(0.9, 0.2, 0.45, 0.2, years=2, ages=(26, 60))
RHO = -0.5


def index(eta, wealth, z):
    return 0.1 + 0.8 * eta + 0.6 * (wealth - 11) + z


def share(eta, wealth, normal):
    return expit(-0.5 + 0.7 * eta - 0.3 * (wealth - 11) + 0.8 * normal)


def next_wealth(wealth, eta, held):
    return 11 + 0.7 * (wealth - 11) + 0.4 * eta + 0.1 * held


def known_panel(households, seed, method="arellano-bonhomme"):
    generator, waves = np.random.default_rng(seed), []
    age, eta = (
        2.0 * generator.integers(13, 26, households),
        0.45 * generator.normal(size=households),
    )
    wealth = 11 + 0.8 * eta + 0.7 * generator.normal(size=households)
    for wave in range(6):
        epsilon, z, u, v, shock, luck = generator.normal(size=(6, households))
        if method == "arellano-bonhomme":
            holds = RHO * u + np.sqrt(1 - RHO**2) * v < index(eta, wealth, z)
            held = holds * share(eta, wealth, u)
        elif method == "buchinsky-hahn":
            held = (-u < index(eta, wealth, 0.5)) * share(eta, wealth, u)
        else:
            held = np.maximum(0.05 + 0.15 * eta + 0.05 * (wealth - 11) + 0.12 * u, 0)
        columns = {"age": age + 2 * wave, "log_earnings": eta + 0.2 * epsilon, "z": z, "eta": eta}
        columns |= {"household": range(households), "wealth": np.exp(wealth), "share": held}
        waves.append(pd.DataFrame(columns))
        eta, wealth = 0.9 * eta + 0.2 * shock, next_wealth(wealth, eta, held) + 0.5 * luck
    return pd.concat(waves, ignore_index=True)


def true_effects(data, by_eta, by_wealth, z=None):
    """The extensive and intensive margins, for a move in this direction."""
    wealth = np.log(data.wealth)
    argument = index(data.eta, wealth, data.z if z is None else z)
    extensive = np.mean(np.exp(-(argument**2) / 2)) / np.sqrt(2 * np.pi)
    held = data.share[data.share > 0]
    intensive = np.mean(held * (1 - held))
    return [
        extensive * (0.8 * by_eta + 0.6 * by_wealth),
        intensive * (0.7 * by_eta - 0.3 * by_wealth),
    ]


def true_response(shock, rank):
    """Participation and the holders' share, one and two waves after the start."""
    generator, arms = np.random.default_rng(0), []
    z, luck = generator.normal(size=(2, 400_000))
    draws = generator.normal(size=(3, 4, 400_000))
    draws[0, 2] = 0
    for size in (ndtri(shock), 0):
        eta, rows = 0.45 * ndtri(rank), []
        wealth = 11 + 0.8 * eta + 0.7 * luck
        for wave, (u, v, news, noise) in enumerate(draws):
            holds = RHO * u + np.sqrt(1 - RHO**2) * v < index(eta, wealth, z)
            held = holds * share(eta, wealth, u)
            rows.append([ndtr(index(eta, wealth, z)).mean(), held[holds].mean()])
            wealth = next_wealth(wealth, eta, held) + 0.5 * noise
            eta = 0.9 * eta + 0.2 * (news + size * (wave == 0))
        arms.append(rows[1:])
    return np.subtract(*arms)
