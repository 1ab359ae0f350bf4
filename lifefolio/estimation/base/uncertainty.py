"""The covariance of a regression: from the rows' influences, or by bootstrap if that is asked."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError
from lifefolio.core.jobs.job import Job
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import checked_seed
from lifefolio.estimation.base.arguments import bootstrap_count, resumable_seed
from lifefolio.estimation.base.bootstrap import Bootstrap, successful
from lifefolio.estimation.base.sample import Sample

Refit = Callable[[Floats], Floats]
"""Takes a weight for each row, many of them zero, and returns the estimates. It must pickle."""


class Spread(NamedTuple):
    """A covariance, how it was found, and any doubt about it."""

    cov: Floats
    kind: str
    notes: tuple[str, ...] = ()

    def part(self, places: slice) -> "Spread":
        """Return the spread of some of the estimates."""
        return Spread(self.cov[places, places], self.kind)


@dataclass(frozen=True)
class Uncertainty:
    """A user's choice of standard errors."""

    bootstrap: int | None = None
    size: int | None = None
    seed: int | None = None
    executor: Executor | None = None
    checkpoint: PathLike | None = None

    def __post_init__(self) -> None:
        if bootstrap_count(self.bootstrap):
            resumable_seed(self.seed, self.checkpoint)
        if self.size is not None:
            limited("bootstrap_size", self.size, 2, "households")
            if self.bootstrap is None:
                raise InputError("bootstrap_size needs a bootstrap. Add, say, bootstrap=200.")

    def spread(
        self,
        sample: Sample,
        influence: Callable[[], Floats],
        refit: Refit,
        identity: Mapping[str, object],
    ) -> Spread:
        """Return the covariance. `identity` names what `refit` depends on, beside the sample."""
        unit = sample.cluster_name or "row"
        if self.bootstrap is None:
            kind = f"clustered by {unit}" if sample.cluster_name else "robust"
            return Spread(sample.covariance(influence()), kind)
        count = sample.cluster_count
        size = count if self.size is None else int(self.size)
        if size > count:
            raise InputError(f"bootstrap_size is {size:,}, but the data have {count:,} {unit}s.")
        plan = Bootstrap(int(self.bootstrap), size, checked_seed(self.seed))
        arrays = [sample.outcome, sample.weights, sample.clusters]
        arrays += [design.values for design in sample.designs]
        identity = {**identity, "data": arrays, "bootstrap_size": size, "seed": plan.seed}
        with Job("Bootstrap", identity, self.executor, self.checkpoint) as job:
            work = partial(_replicate, refit, plan, sample.weights, sample.clusters)
            results = job.map(work, range(plan.replicates))
        draws, notes = successful(results)
        # An estimate from m units varies n / m times as much as one from n.
        cov = np.atleast_2d(np.cov(draws, rowvar=False)) * size / count
        part = "" if size == count else f", {size:,} out of {count:,}"
        return Spread(cov, f"{len(draws)} bootstrap samples by {unit}{part}", notes)


def _replicate(
    refit: Refit, plan: Bootstrap, weights: Floats, clusters: Integers, number: int
) -> Floats | str:
    try:
        return refit(weights * plan.count(number, int(clusters.max()) + 1)[clusters])
    except InputError as error:
        return str(error)
