"""The loop of stochastic EM, and whether its chains settled."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.jobs.progress import Meter
from lifefolio.core.limits import limited
from lifefolio.estimation.earnings.sieve.factors import Factor
from lifefolio.estimation.earnings.sieve.sampler import Sampler

Parameters = TypeVar("Parameters")

_DRIFT = 2.5  # sds of an iteration's noise; a straight line drifts 3.5 between its halves
_LEAST_KEPT = 10


class Run(NamedTuple, Generic[Parameters]):
    """Each iteration's parameters and rate of acceptance, and the last draw of η."""

    path: list[Parameters]
    acceptance: Floats
    eta: Floats

    @property
    def kept(self) -> list[Parameters]:
        """The second half, which is averaged."""
        return self.path[len(self.path) // 2 :]


def run_em(
    title: str,
    start: Parameters,
    sampler: Sampler,
    factors: Callable[[Parameters], Sequence[Factor]],
    maximise: Callable[[Floats, Parameters], Parameters],
    iterations: int,
    sweeps: int,
) -> Run[Parameters]:
    """Draw η given the parameters, and fit the parameters to that draw, in turns."""
    iterations, sweeps = (
        limited("iterations", iterations, 2),
        limited("sweeps", sweeps, 1, "iterations"),
    )
    path, rates, meter = [start], [], Meter(title)
    meter.open()
    try:
        meter.begin("", iterations)
        for _ in range(iterations):
            path.append(maximise(sampler.draw(factors(path[-1]), sweeps), path[-1]))
            rates.append(sampler.acceptance)
            meter.advance(computed=True)
    finally:
        meter.close()
    return Run(path[1:], np.array(rates), sampler.eta.copy())


def drifts(chains: pd.DataFrame) -> "pd.Series[float]":
    """Return each chain's move from its third quarter to its fourth, in sds within them."""
    half = chains.iloc[len(chains) // 2 :]
    early, late = half.iloc[: len(half) // 2], half.iloc[len(half) // 2 :]
    noise = ((early.var() + late.var()) / 2) ** 0.5
    return ((late.mean() - early.mean()).abs() / noise.where(noise > 1e-12)).fillna(0.0)


def settled(chains: pd.DataFrame) -> tuple[bool, str]:
    """Say whether no chain, a column by iteration, still drifts, and say so in words."""
    if len(chains) < 2 * _LEAST_KEPT:
        return False, f"{len(chains)} iterations are too few to tell whether the chains settled."
    found = drifts(chains)
    evidence = (
        f"between the last two quarters {found.idxmax()} moves most, by {found.max():.1f} times "
        f"its sd within them, and the limit is {_DRIFT:g}."
    )
    if found.max() <= _DRIFT:
        return True, f"The chains settled: {evidence}"
    return False, f"The chains did not settle: {evidence} Use more iterations."
