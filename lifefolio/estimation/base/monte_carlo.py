"""The bias, spread and coverage of any estimator, over samples from a known truth."""

import inspect
import math
import textwrap
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, finite_numbers
from lifefolio.core.errors import InputError, capture_warnings, warn
from lifefolio.core.jobs.job import Job
from lifefolio.core.limits import limited
from lifefolio.core.storage.files import PathLike, write_text
from lifefolio.core.streams import Purpose, checked_seed, stream
from lifefolio.core.text import visible
from lifefolio.estimation.base import display
from lifefolio.estimation.base.checks import MissingColumnError, checked_level
from lifefolio.estimation.base.result import Estimate, flattened

_COLUMNS = ["estimate", "std_error", "lower", "upper"]
_SEEDS = 2**32  # the range that every generator accepts


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo:
    """The fits of a Monte Carlo study. Each table that is read from it is a copy."""

    _truth: "pd.Series[float]"
    _fits: pd.DataFrame
    _numbers: Floats  # by replicate, parameter and _COLUMNS
    level: float
    seed: int

    @property
    def fits(self) -> pd.DataFrame:
        """Each replicate's `seed`, `status` (converged, unconverged or failed) and `message`."""
        return self._fits.copy()

    @property
    def draws(self) -> pd.DataFrame:
        """Each replicate's estimates, standard errors and intervals, with its `status`."""
        replicates, terms, _ = self._numbers.shape
        labels = self._truth.index.to_frame().iloc[np.tile(np.arange(terms), replicates)]
        labels.insert(0, "replicate", np.repeat(np.arange(replicates), terms))
        rows = self._numbers.reshape(-1, len(_COLUMNS)).copy()
        draws = pd.DataFrame(rows, pd.MultiIndex.from_frame(labels), _COLUMNS)
        return draws.assign(status=np.repeat(self._fits["status"].to_numpy(), terms))

    @property
    def failed(self) -> int:
        """How many fits raised an error, or gave an estimate that is not finite."""
        return int(self._with_status("failed").sum())

    @property
    def unconverged(self) -> int:
        """How many fits did not converge."""
        return int(self._with_status("unconverged").sum())

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out of the table, and what is in it but in doubt."""
        converged = self._with_status("converged")
        kinds = {
            "failed, and are left out": self._with_status("failed"),
            "did not converge, and are left out": self._with_status("unconverged"),
            "lack an interval, which counts as a miss": converged
            & ~np.isfinite(self._numbers).all(axis=(1, 2)),
            "gave a warning, and are kept": converged & (self._fits["message"] != "").to_numpy(),
        }
        notes = []
        for what, chosen in kinds.items():
            if chosen.any():
                first = int(chosen.argmax())
                note = f"{chosen.sum()} of {chosen.size} fits {what}. The first is number {first}."
                notes.append(f"{note} {self._fits['message'].iloc[first]}".strip())
        return tuple(notes)

    def table(self) -> pd.DataFrame:
        """Return each parameter's bias, spread and coverage over the fits that converged."""
        truth, kept = self._truth, self._numbers[self._with_status("converged")]
        estimates, errors, lower, upper = (
            pd.DataFrame(kept[:, :, column], columns=truth.index) for column in range(len(_COLUMNS))
        )
        covered = (lower.le(truth) & upper.ge(truth) & np.isfinite(upper - lower)).astype(float)
        coverage, count = covered.mean(), len(kept) or math.nan
        return pd.DataFrame(
            {
                "truth": truth,
                "bias": estimates.mean() - truth,
                "bias_error": estimates.std() / math.sqrt(count),
                "rmse": ((estimates - truth) ** 2).mean() ** 0.5,
                "std_dev": estimates.std(),
                "std_error": errors.where(np.isfinite(errors)).mean(),
                "coverage": coverage,
                "coverage_error": (coverage * (1 - coverage) / count) ** 0.5,
                "fits": len(kept),
            }
        )

    def summary(self) -> str:
        """Return the table and the notes as plain text."""
        table = self.table().to_string(float_format="{:.4g}".format, index_names=False)
        notes = [textwrap.fill(f"Note: {note}", 100) for note in self.notes]
        text = "\n".join([self._title, "", table, *[""] * bool(notes), *notes])
        return visible(text)

    def to_csv(self, path: PathLike) -> None:
        """Write `table` at full precision, with the numbers of failed and unconverged fits."""
        table = self.table().assign(failed=self.failed, unconverged=self.unconverged)
        write_text(path, display.as_csv(table))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return display.as_html(self._title, table=self.table(), notes=self.notes)

    @property
    def _title(self) -> str:
        return f"Monte Carlo study: {len(self._fits):,} samples, {100 * self.level:g}% intervals"

    def _with_status(self, status: str) -> Flags:
        return (self._fits["status"] == status).to_numpy()


def monte_carlo(
    simulate: Callable[[int], Any],
    estimate: Callable[..., Estimate[Any]],
    truth: "Mapping[Any, float] | pd.Series[float] | pd.DataFrame",
    replicates: int = 100,
    seed: int | None = 1,
    *,
    level: float = 0.95,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> MonteCarlo:
    """Fit `estimate(simulate(seed))` at many seeds, and compare the fits with `truth`.

    Args:
        simulate: Returns one sample from a whole-number seed.
        estimate: Returns an `Estimate` from a sample. If it has an argument `seed`, it gets the
            sample's, so that its own simulation noise varies too.
        truth: The true value of each term to study, or a DataFrame of terms by quantile.
        replicates: How many samples to draw. A longer study begins with a shorter one's samples.
        seed: The samples' seeds follow from it.
        executor: Where to run the fits. The result does not depend on it.
        checkpoint: A file that keeps finished fits, from which a broken run resumes.
        level: The nominal coverage of the intervals.
    """
    for name, function in ("simulate", simulate), ("estimate", estimate):
        if not callable(function):
            raise InputError(f"{name} is {function!r:.60}, but must be a function.")
    checked_level(level)
    values, seed = _checked_truth(truth), checked_seed(seed)
    first = int(stream(seed, Purpose.SIMULATION).integers(_SEEDS))
    seeds = [(first + step) % _SEEDS for step in range(limited("replicates", replicates, 2))]
    study: dict[str, Any] = {
        "simulate": simulate,
        "estimate": estimate,
        "terms": values.index.tolist(),
        "level": level,
    }
    with Job("Monte Carlo", study | {"seed": seed}, executor, checkpoint) as job:
        outcomes = job.map(partial(_replicate, **study), seeds, stage="samples")
        statuses, messages, numbers = zip(*outcomes, strict=True)
        if set(statuses) == {"failed"}:  # within the job, which then leaves no checkpoint
            raise InputError(f"All {len(seeds)} fits failed. The first said: {messages[0]}")
    fits = pd.DataFrame({"seed": seeds, "status": statuses, "message": messages})
    result = MonteCarlo(values, fits.rename_axis("replicate"), np.array(numbers), level, seed)
    for note in result.notes:
        warn(note)
    return result


def _checked_truth(truth: Any) -> "pd.Series[float]":
    if isinstance(truth, pd.DataFrame):
        truth = flattened(truth)
    if not isinstance(truth, Mapping | pd.Series) or len(truth) == 0:
        raise InputError(
            f"truth is {truth!r:.60}, but must give each term's value, such as "
            '{"preferences.risk_aversion": 5}, or be a DataFrame of terms by quantile.'
        )
    given = pd.Series(truth)
    if given.index.has_duplicates:
        raise InputError(f"truth names {given.index[given.index.duplicated()][0]!r} twice.")
    values = pd.Series(finite_numbers("truth", given.tolist()), given.index)
    return values.rename_axis(["quantile", "term"] if values.index.nlevels == 2 else "term")


def _replicate(
    seed: int,
    simulate: Callable[[int], Any],
    estimate: Callable[..., Estimate[Any]],
    terms: list[Any],
    level: float,
) -> tuple[str, str, Floats]:
    """Return one fit's status, its message, and its numbers by term."""
    with capture_warnings() as warnings:
        sample = simulate(seed)
        try:
            fit = estimate(sample, seed=seed) if _takes_seed(estimate) else estimate(sample)
        except MemoryError:  # it says nothing of the estimator
            raise
        except Exception as error:
            missing = np.full((len(terms), len(_COLUMNS)), np.nan)
            kind = InputError if isinstance(error, MissingColumnError) else type(error)  # public
            return "failed", f"{kind.__name__}: {error}", missing
    numbers = _numbers(fit, terms, level)
    if not np.isfinite(numbers[:, 0]).all():
        return "failed", "An estimate is not finite.", numbers
    return (
        "converged" if fit.converged else "unconverged",
        " ".join(dict.fromkeys(warnings)),
        numbers,
    )


def _takes_seed(estimate: Callable[..., Any]) -> bool:
    if isinstance(estimate, partial) and "seed" in estimate.keywords:  # the user has fixed it
        return False
    try:
        return "seed" in inspect.signature(estimate).parameters
    except (TypeError, ValueError):
        return False


def _numbers(fit: object, terms: list[Any], level: float) -> Floats:
    if not isinstance(fit, Estimate):
        raise InputError(f"estimate returned a {type(fit).__name__}, but must return an Estimate.")
    table = fit.table()[_COLUMNS[:2]].join(fit.conf_int(level=level))
    labels = table.index.tolist()
    for term in terms:
        if term not in labels:
            raise InputError(f"truth names {term!r}, but the estimate has {labels!r:.300}.")
    return table[_COLUMNS].to_numpy(float)[[labels.index(term) for term in terms]]
