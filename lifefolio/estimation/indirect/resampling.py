"""A panel's statistics in resamples of its households or clusters, or under replicate weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.jobs.job import Job
from lifefolio.estimation.base.bootstrap import Bootstrap, run_bootstrap
from lifefolio.estimation.indirect.auxiliary import Measure
from lifefolio.estimation.indirect.panels import row_weights

_BATCHES = 10


@dataclass(frozen=True, eq=False)
class Resampling:
    """Resamples of a panel's households, which all measures share."""

    measures: list[Measure]
    views: Callable[[], list[pd.DataFrame]]
    """Returns the panel that each measure sees."""
    households: int
    plan: Bootstrap | Floats
    """A bootstrap, or replicate weights as (row, replicate)."""
    simulated: bool
    clusters: Integers | None = None
    """Each household's cluster, if the bootstrap draws those."""

    def statistics(self, job: Job, stage: str) -> Floats:
        """Return (resample, statistic). Sums are reweighted here; slower fits go to the `job`."""
        sums = [index for index, measure in enumerate(self.measures) if measure.reweights]
        fits = [index for index, measure in enumerate(self.measures) if not measure.reweights]
        count = self.plan.replicates if isinstance(self.plan, Bootstrap) else self.plan.shape[1]
        drawn: dict[int, Floats] = {}
        if sums:
            drawn |= zip(sums, self._batch(sums, list(range(count))), strict=True)
        if fits:
            task, parts = partial(self._batch, fits), min(_BATCHES, count)
            batches = run_bootstrap(task, count, job, name="_resample", stage=stage, batches=parts)
            drawn |= zip(fits, map(np.vstack, zip(*batches, strict=True)), strict=True)
        return np.hstack([drawn[index] for index in range(len(self.measures))])

    def _batch(self, chosen: list[int], numbers: list[int]) -> list[Floats]:
        panels, households, plan = self.views(), self.households, self.plan
        if not isinstance(plan, Bootstrap):
            return [_reweighted(self.measures[i], panels[i], plan[:, numbers]) for i in chosen]
        resamplers = [
            self.measures[i].resampler(panels[i], households, self.simulated) for i in chosen
        ]
        if self.clusters is None:
            draws = (plan.count(number, households) for number in numbers)
        else:
            draws = (plan.count(number, plan.size)[self.clusters] for number in numbers)
        rows = [[resampler(counts) for resampler in resamplers] for counts in draws]
        return [np.array(column) for column in zip(*rows, strict=True)]


def _reweighted(measure: Measure, panel: pd.DataFrame, replicates: Floats) -> Floats:
    """Return the statistics under each column of weights."""
    codes = panel["household"].to_numpy()
    firsts = np.flatnonzero(np.append(True, np.diff(codes) > 0))
    factors = replicates / row_weights(panel)[:, None]
    if not measure.copies_rows and np.allclose(factors[firsts][codes], factors, 1e-12, 0):
        resampler = measure.resampler(panel, firsts.size, False)  # a factor acts as a count
        return np.array([resampler(counts) for counts in factors[firsts].T])
    ones = np.ones(firsts.size, np.int64)
    panels = (panel.assign(weight=weights) for weights in replicates.T)
    return np.array([measure.resampler(each, ones.size, False)(ones) for each in panels])
