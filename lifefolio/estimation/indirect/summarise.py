"""The data's side of the match: its statistics, and how precise they are."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.blas import single_blas
from lifefolio.core.jobs.job import Job
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import checked_seed
from lifefolio.estimation.base.bootstrap import Bootstrap
from lifefolio.estimation.indirect.auxiliary import Auxiliary
from lifefolio.estimation.indirect.choices import Choices, checked_auxiliaries
from lifefolio.estimation.indirect.microdata import prepared
from lifefolio.estimation.indirect.replicates import Views, replicates
from lifefolio.estimation.indirect.sampling import Sampling
from lifefolio.estimation.indirect.summary import Summary, labels_of_all

_ROUNDING = 1e-10
_NAMED = 4


@single_blas
def summarise(
    data: pd.DataFrame,
    auxiliary: Choices = None,
    *,
    bootstrap: int = 200,
    seed: int | None = 1,
    credit: str = "",
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> Summary:
    """Take the `auxiliary` statistics of `data`, and their covariance over `bootstrap` resamples.

    `indirect_inference` accepts the result in place of the data. `credit` names their source.
    """
    if not isinstance(credit, str):
        raise InputError(f"credit is {credit!r:.60}, but must be text.")
    auxiliaries, seed = checked_auxiliaries(auxiliary), checked_seed(seed)
    bootstrap = limited("bootstrap", bootstrap, 20, "replicates")
    observed = Observed(*prepared(data, auxiliaries), auxiliaries)
    identity = observed.identity() | {"bootstrap": bootstrap, "seed": seed}
    with Job("Summary of the data", identity, executor, checkpoint) as job:
        return observed.summary(job, bootstrap, seed, credit)


class Observed:
    """The statistics of a prepared table, before any resampling."""

    def __init__(
        self, data: pd.DataFrame, notes: tuple[str, ...], auxiliaries: tuple[Auxiliary, ...]
    ) -> None:
        self._data, self._auxiliaries = data, auxiliaries
        self._households = int(data["household"].max()) + 1
        self._sampling = Sampling.of(data, any(each.needs_waves for each in auxiliaries))
        self._states, remarks = zip(*(each.prepare(data) for each in auxiliaries), strict=True)
        self._notes = (*notes, *(note for remark in remarks for note in remark))
        pairs = zip(auxiliaries, self._states, strict=True)
        self._measures = [each.measure(state, self._sampling) for each, state in pairs]
        self._values = np.concatenate([m.observed(data, self._households) for m in self._measures])

    def identity(self) -> dict[str, object]:
        """Return what a checkpoint must share with this. A function is known by its values too."""
        return {"data": self._data, "auxiliary": self._auxiliaries, "statistics": self._values}

    def summary(self, job: Job, bootstrap: int, seed: int, credit: str = "") -> Summary:
        """Resample the data, and leave out by name the statistics that cannot be weighted."""
        labels = labels_of_all(self._measures)
        views: Views = partial(list, [self._data] * len(self._measures))
        resamples = Bootstrap(bootstrap, self._households, seed)
        drawn = replicates(job, self._measures, views, self._households, resamples, simulated=False)
        known = np.isfinite(self._values) & np.isfinite(drawn).all(axis=0)
        used = known & (np.where(known, drawn, 0).std(axis=0) > _ROUNDING * np.abs(self._values))
        unmatched = tuple(label.name for label, kept in zip(labels, used, strict=True) if not kept)
        notes = self._notes
        if unmatched:
            more = f" and {len(unmatched) - _NAMED} more" if len(unmatched) > _NAMED else ""
            note = (
                "Statistics that are missing or hardly vary in the data were not matched: "
                f"{', '.join(unmatched[:_NAMED])}{more}."
            )
            if not used.any():
                raise InputError(f"data: no statistic can be matched. Give more households. {note}")
            by_default = [m.whole_lives for m in self._measures for _ in m.labels]
            if not (used | by_default).all():  # the user asked for this one by name
                warn(note)
            notes = (*notes, note)
        return Summary(
            labels=tuple(label for label, kept in zip(labels, used, strict=True) if kept),
            values=self._values[used],
            covariance=np.atleast_2d(np.cov(drawn[:, used], rowvar=False)),
            unmatched=unmatched,
            sampling=self._sampling,
            auxiliaries=tuple(each.to_dict() for each in self._auxiliaries),
            states=self._states,
            nobs=len(self._data),
            households=self._households,
            bootstrap=bootstrap,
            notes=notes,
            credit=credit,
        )
