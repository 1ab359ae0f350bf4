"""The data's side of the match: its statistics, and how precise they are."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.job import Job
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import checked_seed
from lifefolio.estimation.base.bootstrap import Bootstrap
from lifefolio.estimation.base.checks import (
    Exclusions,
    checked_table,
    column,
    household_codes,
    number_column,
    weight_column,
)
from lifefolio.estimation.base.succession import Succession
from lifefolio.estimation.indirect.auxiliary import Auxiliary, Measure
from lifefolio.estimation.indirect.panels import AMOUNTS, Sampling, with_portfolio
from lifefolio.estimation.indirect.summary import (
    Choices,
    Summary,
    checked_auxiliaries,
    labels_of_all,
)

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
    observed = DataStatistics(*prepared_panel(data, auxiliaries), auxiliaries)
    identity = observed.identity() | {"bootstrap": bootstrap, "seed": seed}
    with Job("Summary of the data", identity, executor, checkpoint) as job:
        return observed.summary(job, bootstrap, seed, credit)


class DataStatistics:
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


_DERIVED = ("bonds", "wealth", "share", "participates")


def prepared_panel(
    data: object, auxiliaries: Sequence[Auxiliary], model: Model | None = None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return the usable rows, sorted and with households numbered from 0, and notes on the rest.

    The rows keep their labels, for messages. With a `model`, every age must be one of its own.
    """
    data = checked_table(data)
    wanted = [name for auxiliary in auxiliaries for name in auxiliary.columns()]
    needed = list(dict.fromkeys(source for name in wanted for source in _sources(data, name)))
    ages = number_column(data, "age", missing=True).round(6)
    numbers = {name: number_column(data, name, missing=True) for name in needed if name in AMOUNTS}
    if "weight" in data.columns:
        numbers["weight"] = weight_column(data)
    exclusions = Exclusions(data)
    exclusions.add_missing(["age"])
    ranges = [auxiliary.age_range() for auxiliary in auxiliaries]
    inside = np.any([(ages >= low) & (ages <= high) for low, high in ranges], axis=0)
    exclusions.add(~inside, "age is outside the age groups", asked=True)
    exclusions.add_missing([name for name in ("household", "weight") if name in data.columns])
    if "household" in data.columns and exclusions.kept.any():  # refuse repeated rows
        rows = data.loc[exclusions.kept, ["household", "age"]]
        Succession.of(rows, household_codes(rows), ages[exclusions.kept], ("household", "age"))
    exclusions.add_missing(needed)
    if "weight" in numbers:
        exclusions.add(numbers["weight"] == 0, "weight is zero")
    if model is not None:
        check_ages(model, ages[exclusions.kept], data.index[exclusions.kept])
    notes, kept = exclusions.report(), exclusions.kept
    if data["age"].dtype.kind not in "iu" or data["age"].hasnans:
        numbers["age"] = ages
    table = data.assign(**numbers)
    table = table if kept.all() else table[kept]
    codes = household_codes(table) if "household" in data.columns else np.arange(len(table))
    table = table.assign(household=codes)
    order = np.lexsort((ages[kept], codes))
    return with_portfolio(table if (np.diff(order) > 0).all() else table.take(order)), notes


def check_ages(model: Model, ages: Floats, rows: pd.Index | None = None) -> None:
    """Refuse an age at which the model has nobody."""
    if model.lifecycle is None:
        known = (ages >= 0) & (ages % 1 == 0)
        lived = "on an infinite horizon it counts periods from 0"
    else:
        life = model.lifecycle
        known = np.isin(ages, life.ages.round(6))
        lived = (
            f"the model's ages run from {life.first_age:g} to {life.last_age:g} in steps of "
            f"{life.years_per_period:g}"
        )
    if not known.all():
        first = int(known.argmin())
        if rows is None:
            raise InputError(
                f"data: the summary covers age {ages[first]:g}, but {lived}. Summarise the data "
                "without such ages, or change the model's."
            )
        raise InputError(
            f"data: column age holds {ages[first]:g} in row {rows[first]}, but {lived}. Correct or "
            f"drop such rows ({np.sum(~known):,} in all), or set first_age and last_age of the "
            "age groups."
        )


def _sources(data: pd.DataFrame, name: str) -> tuple[str, ...]:
    """Return the data's columns that give `name`."""
    if name in data.columns or name not in _DERIVED:
        column(data, name)
        return (name,)
    if name == "participates":
        return ("stocks",)
    for source in ("bonds", "wealth"):
        if source in data.columns:
            return ("stocks", source)
    raise InputError("data has no column bonds. Give bonds, or wealth: stocks plus bonds.")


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
