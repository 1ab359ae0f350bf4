"""The stochastic E-step: draws of η from its posterior, by a random walk at each site."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import NoSolutionError
from lifefolio.core.jobs.threads import thread_count, thread_map
from lifefolio.estimation.earnings.sieve.factors import Factor
from lifefolio.estimation.earnings.sieve.walk import Posterior, walk
from lifefolio.estimation.earnings.sieve.waves import Waves

TARGET = 0.3
"""The rate of acceptance to which the steps are tuned."""


class Sampler:
    """A chain of η by site. Its draws do not depend on the number of threads."""

    def __init__(self, waves: Waves, eta: Floats, generator: np.random.Generator) -> None:
        self.eta, self.acceptance = np.array(eta, float), TARGET
        self.steps = np.full(len(waves), self.eta.std())
        self._generator, is_first = generator, waves.is_first
        self._bounds = np.append(np.flatnonzero(is_first), len(waves))
        # Ends and gaps have fewer neighbours, and so take steps of their own.
        self._groups = np.where(waves.seen, is_first + 2 * np.roll(is_first, -1), 4)

    def draw(self, factors: Sequence[Factor], sweeps: int) -> Floats:
        """Return the next draw. The posterior is evaluated anew, at these factors' parameters."""
        posterior = _joined(factors, len(self.eta))
        if not np.isfinite(posterior.powers).all():
            raise NoSolutionError("The stochastic EM broke down. Use lower degrees or more rows.")
        seed, accepted = int(self._generator.integers(2**63)), np.zeros(len(self.eta))
        cuts = np.linspace(0, len(self._bounds) - 1, thread_count() + 1).astype(int)

        def work(part: int) -> None:
            bounds = self._bounds[cuts[part] : cuts[part + 1] + 1]
            walk(posterior, bounds, self.eta, self.steps, sweeps, seed, accepted)

        thread_map(work, range(len(cuts) - 1))
        self.acceptance = float(accepted.mean() / sweeps)
        rates = np.bincount(self._groups, accepted) / np.bincount(self._groups).clip(1) / sweeps
        # For a normal target the rate is about 2Φ(−c·step).
        self.steps *= (ndtri(TARGET / 2) / ndtri(rates.clip(0.02, 0.8) / 2))[self._groups]
        return self.eta.copy()


def _joined(factors: Sequence[Factor], sites: int) -> Posterior:
    sizes = [len(each.powers) for each in factors]
    powers = np.zeros((sum(sizes), *np.max([each.powers.shape[1:] for each in factors], axis=0)))
    ranks = np.zeros((len(factors), powers.shape[2]))
    for place, (each, start) in enumerate(zip(factors, np.cumsum([0, *sizes]), strict=False)):
        count, degrees, width = each.powers.shape
        powers[start : start + count, :degrees, :width] = each.powers
        ranks[place, : len(each.ranks)] = each.ranks
    own, given, base = (
        np.concatenate([getattr(each, name) for each in factors])
        for name in ("own", "given", "base")
    )
    touched = np.concatenate([own, given])
    order = np.argsort(touched, kind="stable")
    return Posterior(
        np.repeat(np.arange(len(factors)), sizes),
        own,
        given,
        base,
        powers,
        np.array([(each.kind, len(each.ranks), *each.powers.shape[:0:-1]) for each in factors]),
        ranks,
        np.array([(*each.numbers, each.sign) for each in factors]),
        np.searchsorted(touched[order], np.arange(sites + 1)),
        order % len(own),
    )
