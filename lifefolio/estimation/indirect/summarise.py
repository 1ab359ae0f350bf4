"""The data's side of the match: its statistics, and their covariance over resampled households.

`DataStatistics` takes them once, and `Resampling` again in each resample, of the data or of the
simulated lives. The checks of the user's table come last.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Flags, Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.job import Job
from lifefolio.core.jobs.threads import single_blas
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import checked_seed
from lifefolio.estimation.base.bootstrap import Bootstrap, bootstrap_covariance, run_bootstrap
from lifefolio.estimation.base.checks import (
    Exclusions,
    MissingColumnError,
    checked_table,
    column,
    household_codes,
    number_column,
    weight_column,
)
from lifefolio.estimation.base.panel import PanelOrder
from lifefolio.estimation.indirect.auxiliary import Auxiliary, Measure
from lifefolio.estimation.indirect.panels import (
    AGE_TOLERANCE,
    AMOUNTS,
    Sampling,
    match_ages,
    with_portfolio,
)
from lifefolio.estimation.indirect.summary import (
    Choices,
    Summary,
    checked_auxiliaries,
    labels_of_all,
)

_ROUNDING = 1e-10
_NAMED = 4  # unmatched statistics that a note lists
_SINGLE_PRECISION = 1e-6
_MOST_CODES = 5  # that a survey has for an unknown amount
_DERIVED = ("bonds", "wealth", "share", "participates")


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
    observed = DataStatistics(data, auxiliaries)
    identity = observed.identity() | {"bootstrap": bootstrap, "seed": seed}
    with Job("Summary of the data", identity, executor, checkpoint) as job:
        return observed.summary(job, bootstrap, seed, credit)


class DataStatistics:
    """The statistics of a user's table, before any resampling."""

    def __init__(
        self,
        table: object,
        auxiliaries: tuple[Auxiliary, ...],
        model: Model | None = None,
        noisy: bool = False,
    ) -> None:
        data, notes = _prepared(table, auxiliaries, model, noisy)
        self._data, self._auxiliaries = data, auxiliaries
        self._households = int(data["household"].max()) + 1
        self._sampling = Sampling.of(data, any(each.needs_waves for each in auxiliaries))
        states = []
        for each in auxiliaries:
            state, remarks = each.prepare(data)
            state, more = each.suited_to(data, state)
            states.append(state)
            notes += (*remarks, *more)
        self._states, self._notes = tuple(states), notes
        pairs = zip(auxiliaries, self._states, strict=True)
        self._measures = [each.measure(state, self._sampling) for each, state in pairs]
        self._values = np.concatenate([m.observed(data, self._households) for m in self._measures])

    def identity(self) -> dict[str, object]:
        """Return what a checkpoint must share with this. A function is known by its values too."""
        return {"data": self._data, "auxiliary": self._auxiliaries, "statistics": self._values}

    def summary(self, job: Job, bootstrap: int, seed: int, credit: str = "") -> Summary:
        """Resample the data, and leave out by name the statistics that cannot be weighted."""
        labels = labels_of_all(self._measures)
        views: Callable[[], list[pd.DataFrame]] = partial(list, [self._data] * len(self._measures))
        resamples = Bootstrap(bootstrap, self._households, seed)
        resampling = Resampling(self._measures, views, self._households, resamples, simulated=False)
        drawn = resampling.statistics(job)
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
                reason = f"no statistic can be matched. Give more households. {note}"
                raise InputError(reason, where="data")
            by_default = [m.whole_lives for m in self._measures for _ in m.labels]
            if not (used | by_default).all():  # the user asked for this one by name
                warn(note)
            notes = (*notes, note)
        return Summary(
            labels=tuple(label for label, kept in zip(labels, used, strict=True) if kept),
            values=self._values[used],
            covariance=bootstrap_covariance(drawn[:, used]),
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


@dataclass(frozen=True, eq=False)
class Resampling:
    """Resamples of a panel's households, which all measures share."""

    measures: list[Measure]
    views: Callable[[], list[pd.DataFrame]]
    """Returns the panel that each measure sees."""
    households: int
    bootstrap: Bootstrap
    simulated: bool

    def statistics(self, job: Job) -> Floats:
        """Return (resample, statistic). Sums are reweighted here; slower fits go to the `job`."""
        sums = [index for index, measure in enumerate(self.measures) if measure.reweights]
        fits = [index for index, measure in enumerate(self.measures) if not measure.reweights]
        count, drawn = self.bootstrap.replicates, dict[int, Floats]()
        if sums:
            drawn |= zip(sums, self._batch(sums, list(range(count))), strict=True)
        if fits:
            stage = "resampling the " + ("simulation" if self.simulated else "data")
            task = partial(self._batch, fits)
            batches = run_bootstrap(task, count, job, name="_resample", stage=stage, batches=10)
            drawn |= zip(fits, map(np.vstack, zip(*batches, strict=True)), strict=True)
        return np.hstack([drawn[index] for index in range(len(self.measures))])

    def _batch(self, chosen: list[int], numbers: list[int]) -> list[Floats]:
        panels, households = self.views(), self.households
        resamplers = [
            self.measures[i].resampler(panels[i], households, self.simulated) for i in chosen
        ]
        draws = (self.bootstrap.count(number, households) for number in numbers)
        rows = [[resampler(counts) for resampler in resamplers] for counts in draws]
        return [np.array(column) for column in zip(*rows, strict=True)]


def _prepared(
    data: object, auxiliaries: Sequence[Auxiliary], model: Model | None, noisy: bool
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return the usable rows, sorted and with households numbered from 0, and notes on the rest.

    The rows keep their labels, for messages. With a `model`, every age must be one of its own.
    The data are `noisy` if the model is given a survey's errors.
    """
    data = checked_table(data)
    wanted = [name for auxiliary in auxiliaries for name in auxiliary.columns()]
    needed = list(dict.fromkeys(source for name in wanted for source in _sources(data, name)))
    ages = number_column(data, "age", missing=True).round(6)
    if model is not None:
        ages = _as_in_model(model, ages)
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
        PanelOrder.of(rows, "household", "age", times=ages[exclusions.kept])
    exclusions.add_missing(needed)
    if "weight" in numbers:
        exclusions.add(numbers["weight"] == 0, "weight is zero")
    if model is not None:
        check_ages(model, ages[exclusions.kept], data.index[exclusions.kept])
    notes, kept = exclusions.report(), exclusions.kept
    notes += _portfolio_warnings(data.index, numbers, kept, model, noisy)
    if data["age"].dtype.kind not in "iu" or data["age"].hasnans:
        numbers["age"] = ages
    table = data.assign(**numbers)
    table = table if kept.all() else table[kept]
    codes = household_codes(table) if "household" in data.columns else np.arange(len(table))
    table = table.assign(household=codes)
    order = PanelOrder.of(table, "household", "age", households=codes, times=ages[kept]).order
    return with_portfolio(table if (np.diff(order) > 0).all() else table.take(order)), notes


def _portfolio_warnings(
    rows: pd.Index, amounts: dict[str, Floats], kept: Flags, model: Model | None, noisy: bool
) -> tuple[str, ...]:
    """Warn of holdings that are likelier a survey's codes, or the wrong column, than portfolios."""
    limits = [] if model is None else [kind.borrowing for kind in model.kinds()]
    may_borrow = any(limit.is_allowed for limit in limits)
    code = "If that is a code for an unknown amount, read the file with missing=, or drop the rows."
    doubts, stocks = [], amounts.get("stocks")
    if stocks is not None and not any(limit.short_sales for limit in limits):
        doubts.append(("stocks", stocks < 0, "is negative", f"They count as non-holders. {code}"))
    if "bonds" in amounts:
        debts = amounts["bonds"] < 0
        owed = amounts["bonds"][debts & kept]
        are_codes = (owed % 1 == 0).all() and np.unique(owed).size <= _MOST_CODES
        if (are_codes or model is not None) and not (may_borrow or noisy):
            doubts.append(("bonds", debts, "is negative", f"They count as borrowers. {code}"))
    elif stocks is not None and "wealth" in amounts and not (may_borrow or noisy):
        above = stocks - amounts["wealth"] > _SINGLE_PRECISION * np.abs(stocks)
        advice = "They count as borrowers. Check that wealth includes stocks, in the same units."
        doubts.append(("stocks", above, "is above wealth", f"{advice} {code}"))
    notes = []
    for name, doubtful, fault, advice in doubts:
        if (found := np.flatnonzero(doubtful & kept)).size:
            count = f"{found.size:,} of {kept.sum():,} rows"
            first = f"first in row {rows[found[0]]}, where it is {amounts[name][found[0]]:g}"
            notes.append(warn(f"The column {name} {fault} in {count} ({first}). {advice}"))
    return tuple(notes)


def _as_in_model(model: Model, ages: Floats) -> Floats:
    """Replace each age that is the model's but for rounding by the model's own."""
    if model.lifecycle is None:
        return np.where(np.abs(ages - ages.round()) < AGE_TOLERANCE, ages.round() + 0.0, ages)
    known = model.lifecycle.ages.round(6)
    index = match_ages(ages, known)
    return np.where(index < known.size, known.take(index, mode="clip"), ages)


def check_ages(model: Model, ages: Floats, rows: pd.Index | None = None) -> None:
    """Refuse an age at which the model has nobody. Without `rows`, the ages are a summary's."""
    ages = _as_in_model(model, ages)
    if rows is None and (twice := ages[1:][np.diff(ages) == 0]).size:
        raise InputError(
            f"the summary has age {twice[0]:g} twice, rounded in two ways. Round the ages alike, "
            "and summarise the data again.",
            where="data",
        )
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
                f"the summary covers age {ages[first]:g}, but {lived}. Summarise the data "
                "without such ages, or change the model's.",
                where="data",
            )
        raise InputError(
            f"column age holds {ages[first]:g} in row {rows[first]}, but {lived}. Correct or "
            f"drop such rows ({np.sum(~known):,} in all), or set first_age and last_age of the "
            "age groups.",
            where="data",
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
    advice = "Give bonds, or wealth: stocks plus bonds."
    raise MissingColumnError(f"has no column bonds. {advice}", subject="data")
