"""The one bootstrap: drawing households, running the replicates, and reading the estimates.

An estimator writes `replicate(number)`, which draws a sample and fits it. `run_bootstrap` runs
them, `successful` sets the failures aside, and `bootstrap_covariance` or `percentile_ends` reads
the rest. `CovarianceOptions` takes those steps for a regression, or gives the sandwich instead.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.core.jobs.job import Job
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.estimation.base.checks import bootstrap_count, checked_level, resumable_seed

if TYPE_CHECKING:
    from lifefolio.estimation.base.sample import Sample

Draw = TypeVar("Draw")
Refit = Callable[[Floats], Floats]
"""Takes a weight for each row, many of them zero, and returns the estimates. It must pickle."""

_FAILED = "{failed} of {total} bootstrap samples gave no estimate"


@dataclass(frozen=True)
class Bootstrap:
    """`replicates` samples of `size` households each, drawn with replacement."""

    replicates: int
    size: int
    seed: int
    branch: int = 0
    """Separates two bootstraps that share a seed."""
    strata: Integers | None = None
    """Each household's stratum. Every stratum then keeps its size, and `size` is not read."""

    def count(self, replicate: int, households: int) -> Integers:
        """Return how often each household is drawn in one replicate."""
        if self.strata is not None:
            generator = stream(self.seed, Purpose.BOOTSTRAP, self.branch, replicate)
            return _half_samples(generator, self.strata)
        return household_counts(self.seed, replicate, households, self.size, self.branch)


def household_counts(
    seed: int, replicate: int, households: int, size: int | None = None, branch: int = 0
) -> Integers:
    """Return how often each household is drawn. Each replicate has a stream of its own.

    Drawing whole households keeps the dependence between their rows.
    """
    generator = stream(seed, Purpose.BOOTSTRAP, branch, replicate)
    drawn = generator.integers(households, size=households if size is None else size)
    return np.bincount(drawn, minlength=households)


def _half_samples(generator: np.random.Generator, strata: Integers) -> Integers:
    """Draw half of each stratum, twice over (Saigo, Shao and Sitter 2001).

    Drawing n of n with replacement would halve the variance of a stratum of two. An odd stratum
    adds one copy: of a cluster already drawn with probability 1/4, and otherwise of another. So
    every count has a mean and a variance of one.
    """
    sizes = np.bincount(strata)
    firsts, order = np.cumsum(sizes) - sizes, np.lexsort((generator.random(len(strata)), strata))
    counts = np.empty(len(strata), np.int64)
    counts[order] = 2 * (np.arange(len(strata)) < (firsts + sizes // 2)[strata[order]])
    extra = np.where(generator.random(len(sizes)) < 0.25, firsts, firsts + sizes - 1)
    counts[order[extra[sizes % 2 == 1]]] += 1
    return counts


def resampled_rows(codes: Integers, counts: Integers) -> tuple[Integers, Integers]:
    """Copy the rows of household `code` `counts[code]` times, each time under a new number.

    Return the position of each copied row, and its new household.
    """
    order = np.argsort(codes, kind="stable")
    lengths = np.bincount(codes, minlength=counts.size)
    firsts = np.cumsum(lengths) - lengths
    drawn = np.repeat(np.arange(lengths.size), counts)
    sizes = lengths[drawn]
    shifts = np.repeat(firsts[drawn] - (np.cumsum(sizes) - sizes), sizes)
    return order[np.arange(shifts.size) + shifts], np.repeat(np.arange(drawn.size), sizes)


def resample(panel: pd.DataFrame, codes: Integers, counts: Integers) -> pd.DataFrame:
    """Return the `resampled_rows` as a table."""
    rows, households = resampled_rows(codes, counts)
    sample = panel.take(rows)
    sample.index = pd.RangeIndex(rows.size)
    return sample.assign(household=households)


def run_bootstrap(
    replicate: Callable[[Any], Draw | str],
    count: int,
    job: Job | None = None,
    *,
    name: str = "replicate",
    stage: str = "",
    batches: int | None = None,
) -> list[Draw | str]:
    """Return `replicate(number)` for `count` numbers from 0: an estimate, or why there is none.

    Args:
        replicate: Draws and fits one sample. It fails by returning text or raising `InputError`.
        count: How many replicates to run.
        job: Spreads the replicates over workers, and keeps them. Without one they run here.
        name: What the job's checkpoint files the results under.
        stage: What the job's line of progress calls them. The checkpoint depends on it too.
        batches: Where replicates share a costly start, split their numbers into so many lists.
            `replicate` then takes a list, a result is a list's, and an error stops the run.
    """
    numbers: list[Any] = list(range(count))
    if batches is None:
        replicate = partial(_estimate_or_reason, replicate)
    else:
        numbers = [batch.tolist() for batch in np.array_split(numbers, batches)]
    if job is None:
        return [replicate(number) for number in numbers]
    return job.map(replicate, numbers, stage, name=name)


def _estimate_or_reason(replicate: Callable[[int], Draw | str], number: int) -> Draw | str:
    try:
        return replicate(number)
    except InputError as error:
        return str(error)


def successful(
    results: Sequence[Draw | str],
    *,
    least_share: float = 0.5,
    refusal: str = _FAILED + ". In the first: {first}",
    warning: str | None = _FAILED + ", and were left out. In the first: {first}",
) -> tuple[list[Draw], tuple[str, ...]]:
    """Return the bootstrap's estimates, and a note on the replicates that gave a reason instead.

    Args:
        results: Those of `run_bootstrap`.
        least_share: Give up unless this share succeeds, and at least two. At 0, never give up.
        refusal: The message on giving up. It may quote `failed`, `total` and the `first` reason.
        warning: The same for failures that are left out, or None for no warning and no note.
    """
    draws = [result for result in results if not isinstance(result, str)]
    reasons = [result for result in results if isinstance(result, str)]
    if not reasons:
        return draws, ()
    facts = {"failed": len(reasons), "total": len(results), "first": reasons[0]}
    if least_share and (len(draws) / len(results) < least_share or len(draws) < 2):
        raise InputError(refusal.format_map(facts))
    return draws, () if warning is None else (warn(warning.format_map(facts)),)


def bootstrap_covariance(draws: ArrayLike, *, size: int = 1, households: int = 1) -> Floats:
    """Return the covariance of an estimate on `households`, from a row for each sample of `size`.

    An estimate from m units varies n / m times as much as one from n.
    """
    cov: Floats = np.atleast_2d(np.cov(np.asarray(draws, float), rowvar=False))
    return cov * size / households


def percentile_ends(draws: ArrayLike, level: float = 0.95) -> Floats:
    """Return the lower and the upper ends of intervals, over the first axis of `draws`."""
    tail = (1 - checked_level(level)) / 2
    return np.asarray(np.quantile(np.asarray(draws, float), [tail, 1 - tail], axis=0))


class Covariance(NamedTuple):
    """A regression's covariance, how it was found, and any doubt about it."""

    cov: Floats
    kind: str
    notes: tuple[str, ...] = ()

    def part(self, terms: slice) -> "Covariance":
        """Return the covariance of some of the estimates."""
        return Covariance(self.cov[terms, terms], self.kind)


@dataclass(frozen=True)
class CovarianceOptions:
    """A user's choice of a regression's standard errors: the sandwich, or a bootstrap."""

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

    def covariance(
        self,
        sample: "Sample",
        influence: Callable[[], Floats],
        refit: Refit,
        identity: Mapping[str, object],
    ) -> Covariance:
        """Return the covariance. `identity` names what `refit` depends on, beside the sample."""
        unit = sample.cluster_name or "row"
        within = "" if sample.strata is None else f", within strata of {sample.survey.strata}"
        if sample.replicates is not None:
            return self._from_replicates(sample, sample.replicates, refit, identity)
        if self.bootstrap is None:
            kind = f"clustered by {unit}" if sample.cluster_name else "robust"
            return Covariance(sample.covariance(influence()), kind + within)
        count = sample.cluster_count
        size = count if self.size is None else int(self.size)
        if size > count:
            raise InputError(f"bootstrap_size is {size:,}, but the data have {count:,} {unit}s.")
        if within and size < count:
            raise InputError("bootstrap_size cannot be used with strata. Leave it out.")
        plan = Bootstrap(int(self.bootstrap), size, checked_seed(self.seed), strata=sample.strata)
        arrays = _arrays(sample) + ([] if sample.strata is None else [sample.strata])
        identity = {**identity, "data": arrays, "bootstrap_size": size, "seed": plan.seed}
        replicate = partial(_reweighted_fit, refit, plan, sample.weights, sample.clusters)
        with Job("Bootstrap", identity, self.executor, self.checkpoint) as job:
            results = run_bootstrap(replicate, plan.replicates, job, name="_replicate")
            draws, notes = successful(results)
        cov = bootstrap_covariance(draws, size=size, households=count)
        part = "" if size == count else f", {size:,} out of {count:,}"
        return Covariance(cov, f"{len(draws)} bootstrap samples by {unit}{part}{within}", notes)

    def _from_replicates(
        self, sample: "Sample", weights: Floats, refit: Refit, identity: Mapping[str, object]
    ) -> Covariance:
        identity = {**identity, "data": [*_arrays(sample), weights]}
        replicate = partial(_replicate_fit, refit, weights)
        with Job("Replicate weights", identity, self.executor, self.checkpoint) as job:
            results = run_bootstrap(replicate, weights.shape[1], job, name="_replicate")
            failed = "{failed} of {total} replicate weights gave no estimate"
            draws, notes = successful(
                results,
                refusal=failed + ". In the first: {first}",
                warning=failed + ", so the errors may be too small. In the first: {first}",
            )
        cov = sample.survey.replicate_covariance(draws)
        return Covariance(cov, f"{len(draws)} replicate weights", notes)


def _arrays(sample: "Sample") -> list[Any]:
    designs = [design.values for design in sample.designs]
    return [sample.outcome, sample.weights, sample.clusters, *designs]


def _replicate_fit(refit: Refit, weights: Floats, number: int) -> Floats:
    return refit(weights[:, number])


def _reweighted_fit(
    refit: Refit, plan: Bootstrap, weights: Floats, clusters: Integers, number: int
) -> Floats:
    return refit(weights * plan.count(number, int(clusters.max()) + 1)[clusters])
