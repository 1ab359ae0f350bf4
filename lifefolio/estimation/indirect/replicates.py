"""The statistics of resampled households."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.jobs.job import Job
from lifefolio.estimation.base.bootstrap import Bootstrap
from lifefolio.estimation.indirect.auxiliary import Measure

Views = Callable[[], list[pd.DataFrame]]
"""Returns the panel that each measure sees."""

_TASKS = 10


def replicates(
    job: Job,
    measures: list[Measure],
    views: Views,
    households: int,
    bootstrap: Bootstrap,
    simulated: bool,
) -> Floats:
    """Return a row of statistics for each resample, which all measures share.

    Sums are reweighted here and now. A fit, or a user's function, takes long enough to go through
    the `job`.
    """
    numbers = list(range(bootstrap.replicates))
    found: dict[int, Floats] = {}
    quick = [index for index, measure in enumerate(measures) if measure.reweights]
    slow = [index for index in range(len(measures)) if index not in quick]
    task = partial(_resample, measures, views, households, bootstrap, simulated)
    if quick:
        found |= dict(zip(quick, task(quick, numbers), strict=True))
    if slow:
        parts = [part.tolist() for part in np.array_split(numbers, _TASKS)]
        stage = "resampling the " + ("simulation" if simulated else "data")
        done = job.map(partial(task, slow), parts, stage=stage)
        found |= {index: np.vstack([part[at] for part in done]) for at, index in enumerate(slow)}
    return np.hstack([found[index] for index in range(len(measures))])


def _resample(
    measures: list[Measure],
    views: Views,
    households: int,
    bootstrap: Bootstrap,
    simulated: bool,
    chosen: list[int],
    numbers: list[int],
) -> list[Floats]:
    panels = views()
    resamplers = [measures[at].resampler(panels[at], households, simulated) for at in chosen]
    draws = (bootstrap.count(number, households) for number in numbers)
    rows = [[resampler(counts) for resampler in resamplers] for counts in draws]
    return [np.array(column) for column in zip(*rows, strict=True)]
