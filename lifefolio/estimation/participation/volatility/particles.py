"""The particle filter and smoother of Czellar, Garcia and Le Grand (2022), appendix 4 to 7."""

import math
from collections.abc import Iterator

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.participation.volatility.exact import Passes
from lifefolio.estimation.participation.volatility.process import Grid, Process

_REJECTION_ROUNDS = 10


def particle_loglik(returns: Floats, process: Process, particles: int, seed: int) -> float:
    """Return the simulated log likelihood. One seed gives the same draws at any parameters."""
    return sum(term for _, _, term in _steps(returns, process, particles, seed))


def run_particles(
    returns: Floats, process: Process, grid: Grid, particles: int, paths: int, seed: int
) -> Passes:
    """Filter and smooth, and share each particle between the two nearest points of `grid`."""
    predicted, filtered, clouds, loglik = [], [], [], 0.0
    for moved, kept, term in _steps(np.append(returns, np.nan), process, particles, seed):
        predicted.append(_on_grid(moved, grid))
        filtered.append(_on_grid(kept, grid))
        clouds.append(kept.astype(np.float32))  # a million particles a date must fit in memory
        loglik += term
    generator = stream(seed, Purpose.ESTIMATION, 1)
    states = generator.choice(clouds[-2], paths).astype(float)
    smoothed = [_on_grid(states, grid)]
    for cloud in reversed(clouds[:-2]):
        states = _step_back(states, cloud.astype(float), process.phi, generator)
        smoothed.append(_on_grid(states, grid))
    return Passes(np.array(predicted), np.array(filtered[:-1]), np.array(smoothed[::-1]), loglik)


def _steps(
    returns: Floats, process: Process, particles: int, seed: int
) -> Iterator[tuple[Floats, Floats, float]]:
    """Yield each date's particles before and after selection, and its log likelihood."""
    generator = stream(seed, Purpose.ESTIMATION, 0)
    kept, innovation = generator.standard_normal(particles), math.sqrt(1 - process.phi**2)
    for value in returns:
        # Sorted, systematic selection keeps the likelihood's jumps in the parameters small.
        moved = np.sort(process.phi * kept + innovation * generator.standard_normal(particles))
        kept, term = moved, 0.0
        if not math.isnan(value):
            logs = process.log_density(value, process.variance(moved))
            running = np.cumsum(np.exp(logs - logs.max()))
            term = float(logs.max()) + math.log(running[-1] / particles)
            below = np.floor(running / running[-1] * particles + generator.random())
            kept = np.repeat(moved, np.diff(below.clip(max=particles), prepend=0).astype(int))
        yield moved, kept, term


def _step_back(later: Floats, cloud: Floats, phi: float, generator: np.random.Generator) -> Floats:
    """Draw each path's earlier state (Godsill, Doucet and West 2004).

    Rejection draws from the same weights without computing them all. The few paths that it
    leaves get the full weights.
    """
    earlier, waiting = np.empty_like(later), np.arange(len(later))
    scale = 2 * (1 - phi**2)
    for _ in range(_REJECTION_ROUNDS):
        offers = generator.choice(cloud, (len(waiting), 2 * len(later) // len(waiting)))
        distance = (later[waiting, None] - phi * offers) ** 2 / scale
        taken = distance < generator.standard_exponential(offers.shape)
        earlier[waiting] = offers[np.arange(len(waiting)), taken.argmax(axis=1)]
        waiting = waiting[~taken.any(axis=1)]
        if not waiting.size:
            break
    for path in waiting:
        distance = (later[path] - phi * cloud) ** 2 / scale
        weights = np.exp(distance.min() - distance)
        earlier[path] = generator.choice(cloud, p=weights / weights.sum())
    return earlier


def _on_grid(states: Floats, grid: Grid) -> Floats:
    size = len(grid.states)
    place = np.interp(states, grid.states, np.arange(size))
    lower = place.astype(int)
    mass = np.bincount(lower, 1 - (place - lower), size + 1)
    mass += np.bincount(lower + 1, place - lower, size + 1)
    return mass[:size] / len(states)
