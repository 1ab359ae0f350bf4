"""The data's side of the match: its statistics, and their covariance under the survey's design.

Each implicate is resampled on its own, and Rubin's rules pool them.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.job import Job
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import checked_seed
from lifefolio.estimation.base.bootstrap import Bootstrap, bootstrap_covariance
from lifefolio.estimation.base.design import DesignArgument, checked_design, rubin
from lifefolio.estimation.indirect.auxiliary import Auxiliary
from lifefolio.estimation.indirect.panels import Sampling
from lifefolio.estimation.indirect.regression import Fitted
from lifefolio.estimation.indirect.resampling import Resampling
from lifefolio.estimation.indirect.summary import (
    Choices,
    Summary,
    checked_auxiliaries,
    labels_of_all,
)
from lifefolio.estimation.indirect.table import Implicate, Table, WeightColumn, prepared

_ROUNDING = 1e-10
_NAMED = 4  # unmatched statistics that a note lists


@single_blas
def summarise(
    data: pd.DataFrame,
    auxiliary: Choices = None,
    *,
    weights: WeightColumn = None,
    design: DesignArgument = None,
    bootstrap: int = 200,
    seed: int | None = 1,
    credit: str = "",
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> Summary:
    """Take the `auxiliary` statistics of `data`, and their covariance over `bootstrap` resamples.

    `indirect_inference` accepts the result in place of the data. `credit` names their source.
    `weights` names a column in place of `weight`, or is False. `design` names the survey's
    `implicate`, `cluster` and `strata`, or `replicate_weights`, which replace the resamples.
    """
    if not isinstance(credit, str):
        raise InputError(f"credit is {credit!r:.60}, but must be text.")
    auxiliaries, seed = checked_auxiliaries(auxiliary), checked_seed(seed)
    bootstrap = limited("bootstrap", bootstrap, 20, "replicates")
    table = prepared(data, auxiliaries, weights, checked_design(design))
    observed = DataStatistics(table, auxiliaries)
    identity = observed.identity() | {"bootstrap": bootstrap, "seed": seed}
    with Job("Summary of the data", identity, executor, checkpoint) as job:
        return observed.summary(job, bootstrap, seed, credit)


class DataStatistics:
    """The statistics of a user's table, before any resampling."""

    def __init__(self, table: Table, auxiliaries: tuple[Auxiliary, ...]) -> None:
        self._table, self._auxiliaries = table, auxiliaries
        self._data, first = table.stacked(), table.implicates[0].panel
        sampling = Sampling.of(self._data, any(each.needs_waves for each in auxiliaries))
        self._sampling = replace(sampling, masses=sampling.masses / len(table.implicates))
        states, notes = [], table.notes
        for each in auxiliaries:  # one state serves all implicates, so that they can be pooled
            state, remarks = each.prepare(first if isinstance(each, Fitted) else self._data)
            state, more = each.suited_to(first, state)
            states.append(state)
            notes += (*remarks, *more)
        self._states, self._notes = tuple(states), notes
        pairs = zip(auxiliaries, self._states, strict=True)
        self._measures = [each.measure(state, self._sampling) for each, state in pairs]
        self._values = np.array([self._observed(each) for each in table.implicates])

    def identity(self) -> dict[str, object]:
        """Return what a checkpoint must share with this. A function is known by its values too."""
        values, design = self._values.ravel(), self._table.design.as_dict()
        identity = {"data": self._data, "auxiliary": self._auxiliaries, "statistics": values}
        strata = [each.clusters.strata for each in self._table.implicates]
        return {**identity, "design": [design, strata]} if design else identity

    def summary(self, job: Job, bootstrap: int, seed: int, credit: str = "") -> Summary:
        """Resample the data, and leave out by name the statistics that cannot be weighted."""
        implicates, design = self._table.implicates, self._table.design
        drawn = [self._resampled(number, job, bootstrap, seed) for number in range(len(implicates))]
        used = np.all([*map(_varies, self._values, drawn)], axis=0)
        labels = labels_of_all(self._measures)
        unmatched = tuple(label.name for label, kept in zip(labels, used, strict=True) if not kept)
        notes, clusters = (
            self._notes + self._unmatched_note(unmatched, used),
            implicates[0].clusters,
        )
        covariance_of: Callable[[Floats], Floats] = bootstrap_covariance
        degrees = None
        if design.replicate_weights:
            covariance_of = design.replicate_covariance
        else:
            notes += clusters.notes()
            if design.cluster or design.strata:
                strata = 1 if clusters.strata is None else np.unique(clusters.strata).size
                degrees = clusters.count - strata
        estimates, within = self._values[:, used], [covariance_of(each[:, used]) for each in drawn]
        values, covariance, between = estimates[0], within[0], None
        if len(implicates) > 1:
            values, covariance, _ = rubin(list(estimates), within)
            between = np.atleast_2d(np.cov(estimates, rowvar=False))
        return Summary(
            labels=tuple(label for label, kept in zip(labels, used, strict=True) if kept),
            values=values,
            covariance=covariance,
            unmatched=unmatched,
            sampling=self._sampling,
            auxiliaries=tuple(each.to_dict() for each in self._auxiliaries),
            states=self._states,
            nobs=round(len(self._data) / len(implicates)),
            households=round(sum(each.households for each in implicates) / len(implicates)),
            bootstrap=len(drawn[0]),
            notes=notes,
            credit=credit,
            roles=self._table.roles,
            implicates=len(implicates),
            between=between,
            design_degrees=degrees,
        )

    def _observed(self, implicate: Implicate) -> Floats:
        panel, households, values = implicate.panel, implicate.households, []
        for each, measure in zip(self._auxiliaries, self._measures, strict=True):
            if isinstance(each, Fitted) and implicate is not self._table.implicates[0]:
                values.append(measure.of(panel))  # its state holds the fit of the first
            else:
                values.append(measure.observed(panel, households))
        return np.concatenate(values)

    def _resampled(self, number: int, job: Job, bootstrap: int, seed: int) -> Floats:
        implicate = self._table.implicates[number]
        clusters, households = implicate.clusters, implicate.households
        views: Callable[[], list[pd.DataFrame]]
        views = partial(list, [implicate.panel] * len(self._measures))
        resamples = Bootstrap(bootstrap, clusters.count, seed, strata=clusters.strata)
        plan = resamples if implicate.replicates is None else implicate.replicates
        resampling = Resampling(self._measures, views, households, plan, False, clusters.codes)
        stage = f"resampling implicate {number + 1}" if number else "resampling the data"
        return resampling.statistics(job, stage)

    def _unmatched_note(self, unmatched: tuple[str, ...], used: Flags) -> tuple[str, ...]:
        if not unmatched:
            return ()
        more = f" and {len(unmatched) - _NAMED} more" if len(unmatched) > _NAMED else ""
        note = (
            "Statistics that are missing or hardly vary in the data were not matched: "
            f"{', '.join(unmatched[:_NAMED])}{more}."
        )
        if not used.any():
            advice = "Give more households."
            if self._table.design.replicate_weights:
                advice += " A function of your own must read the column weight."
            raise InputError(f"no statistic can be matched. {advice} {note}", where="data")
        by_default = np.array([m.whole_lives for m in self._measures for _ in m.labels])
        # Thin age groups have their own warning, and a statistic at a corner needs none.
        in_resamples = np.isfinite(self._values).all(axis=0) & bool(self._table.design.columns)
        if (~used & (~by_default | in_resamples)).any():
            warn(note)
        return (note,)


def _varies(values: Floats, drawn: Floats) -> Flags:
    """Mark the statistics that every resample gives, and that differ between resamples."""
    known = np.isfinite(values) & np.isfinite(drawn).all(axis=0)
    varies: Flags = known & (np.where(known, drawn, 0).std(axis=0) > _ROUNDING * np.abs(values))
    return varies
