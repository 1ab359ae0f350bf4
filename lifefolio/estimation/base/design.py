"""A survey's design: its clusters, strata, replicate weights and implicates, and Rubin's rules."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from statistics import NormalDist
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from lifefolio.core.arrays import Floats, Integers
from lifefolio.core.errors import InputError, suggest, warn
from lifefolio.estimation.base.checks import (
    checked_level,
    checked_table,
    column,
    finite_number,
    household_codes,
    refuse_rows,
    weight_column,
)

Cluster: TypeAlias = str | Literal[False] | None
"""A column's name. None takes `household` if there is one, and False each row on its own."""

_FEW_CLUSTERS = 30
_MOST_IMPLICATES = 200
_EXAMPLE = '{"cluster": "yy1", "implicate": "imp"}'


class Clusters(NamedTuple):
    """The units that were drawn independently."""

    codes: Integers
    """Each row's cluster, from 0."""
    name: str | None
    """None if each row is on its own."""
    strata: Integers | None = None
    """Each cluster's stratum. Clusters whose rows are all left out come last, and still count."""

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of clusters."""
        return int(self.codes.max()) + 1 if self.strata is None else len(self.strata)

    def notes(self) -> tuple[str, ...]:
        """Warn if the clusters are too few for normal intervals."""
        used = int(self.codes.max()) + 1
        strata = 0 if self.strata is None else np.unique(self.strata[:used]).size
        if self.name is None or used - strata >= _FEW_CLUSTERS:
            return ()
        within = f" in {strata} strata" if strata else ""
        fault = f"With only {used} values of {self.name}{within}, clustered errors run too small."
        return (warn(f"{fault} Read the intervals as too narrow."),)


@dataclass(frozen=True)
class SurveyDesign:
    """A user's `design`, once checked. Each field but the last names columns."""

    cluster: Cluster = None
    implicate: str | None = None
    strata: str | None = None
    replicate_weights: tuple[str, ...] = ()
    replicate_scale: float | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that the design names."""
        names = (self.cluster, self.implicate, self.strata, *self.replicate_weights)
        return tuple(name for name in names if name)

    @property
    def scale(self) -> float:
        """What multiplies the replicates' sum of squares: by default, the bootstrap's."""
        return self.replicate_scale or 1 / (len(self.replicate_weights) - 1)

    def as_dict(self) -> dict[str, Any]:
        """Return the keys that are set, as values that JSON can hold."""
        given = vars(self) | {"replicate_weights": list(self.replicate_weights) or None}
        return {key: value for key, value in given.items() if value is not None}

    def roles(self) -> dict[str, str]:
        """Return the lines of a summary that name the design's columns."""
        roles = {"Cluster": self.cluster, "Strata": self.strata, "Implicate": self.implicate}
        if names := self.replicate_weights:
            roles["Replicate weights"] = f"{names[0]} to {names[-1]}, scale {self.scale:.4g}"
        return {role: name for role, name in roles.items() if name}

    def split(self, data: pd.DataFrame) -> tuple[list[Integers], tuple[str, ...]]:
        """Return the positions of each implicate's rows, and a note if their households differ."""
        data = checked_table(data)
        for name in self.columns:
            column(data, name)
        if self.implicate is None:
            return [np.arange(len(data))], ()
        codes = _codes(data, self.implicate, "its implicate")
        sizes, name = np.bincount(codes), self.implicate
        if not 2 <= len(sizes) <= _MOST_IMPLICATES:
            raise InputError(
                f"column {name} has {len(sizes):,} value{'s' * (len(sizes) > 1)}, but must number "
                f"from 2 to {_MOST_IMPLICATES} implicates, each a copy of the whole sample. In the "
                "SCF that is Y1 % 10. With one implicate, leave the key out of design.",
                where="data",
            )
        parts = [np.flatnonzero(codes == code) for code in range(len(sizes))]
        label = [data[name].iloc[rows[0]] for rows in parts]
        small, large = int(sizes.argmin()), int(sizes.argmax())
        unequal = (
            f"implicates are unequal: {name} is {label[small]} in {sizes[small]:,} rows, and "
            f"{label[large]} in {sizes[large]:,}."
        )
        if sizes[small] < 0.5 * sizes[large]:
            raise InputError(f"the {unequal} Each must be a copy of one sample.", where="data")
        if sizes[small] < sizes[large]:
            advice = "That is right only if rows were chosen by an imputed value."
            return parts, (warn(f"The {unequal} {advice} Otherwise, restore the lost rows."),)
        if self.cluster:
            clusters = household_codes(data, self.cluster)
            if any(np.setxor1d(clusters[parts[0]], clusters[rows]).size for rows in parts[1:]):
                fault = f"The implicates of {name} do not hold the same values of {self.cluster}."
                return parts, (warn(f"{fault} Check both columns: in the SCF, cluster by YY1."),)
        return parts, ()

    def clusters(self, data: pd.DataFrame, kept: Integers | None = None) -> Clusters:
        """Return the clusters of one implicate's rows, or of those at the positions `kept`.

        Clusters are nested in strata, so two strata may use the same numbers for theirs.
        """
        name = self.cluster or None
        if self.cluster is None and "household" in data.columns:
            name = "household"
        kept = np.arange(len(data)) if kept is None else kept
        if self.strata is None:
            codes = np.arange(len(kept))
            if name is not None:
                codes = household_codes(column(data, name).take(kept).to_frame(), name)
            if codes.max() == 0:
                reason = f"there is only one {name or 'usable row'}, so there is no spread."
                raise InputError(reason, where="data")
            return Clusters(codes, name)
        strata = _codes(data, self.strata, "its stratum")
        units = np.arange(len(data)) if name is None else household_codes(data, name)
        _, firsts, codes = np.unique(
            strata * len(data) + units, return_index=True, return_inverse=True
        )
        if (lonely := np.flatnonzero(np.bincount(strata[firsts]) == 1)).size:
            label = data[self.strata].iloc[int(np.argmax(strata == lonely[0]))]
            raise InputError(
                f"the stratum {label} of {self.strata} has only one {name or 'row'}, so it has no "
                f"spread. Merge each such stratum ({lonely.size:,} in all) with a similar one.",
                where="data",
            )
        order = np.argsort(np.bincount(codes[kept], minlength=len(firsts)) == 0, kind="stable")
        return Clusters(np.argsort(order)[codes[kept]], name, strata[firsts][order])

    def replicates(self, data: pd.DataFrame, weights: Floats) -> tuple[Floats, tuple[str, ...]]:
        """Return the replicate weights as (row, replicate), and a note if they misfit the scale."""
        found = np.empty((len(data), len(self.replicate_weights)), order="F")
        for index, name in enumerate(self.replicate_weights):
            found[:, index] = weight_column(data, name)
            advice = ", with 0 for a row that the replicate leaves out"
            refuse_rows(data, np.isnan(found[:, index]), f"column {name} is missing", advice=advice)
            if not found[:, index].any():
                raise InputError(f"the replicate weight {name} is 0 in every row.", where="data")
        # Under every scheme, a row's weight varies by about its own size, once scaled.
        used = weights > 0
        shares = weights[used] / weights[used].sum()
        drawn = found[used] / found[used].sum(axis=0)
        spread = self.scale * drawn.shape[1] * drawn.var(axis=1).sum() / (shares @ shares)
        if np.abs(drawn.mean(axis=1) - shares).sum() > 0.1 + 1.5 / np.sqrt(drawn.shape[1]):
            note = (
                "The replicate weights do not average to the main weights. Give the main weights "
                "too, and if the replicates are multipliers, multiply them by those."
            )
        elif not 0.4 < spread < 2.5:
            note = (
                f"With a replicate_scale of {self.scale:.4g}, the replicate weights vary "
                f"{spread:.2g} times as much as a resample's, so the errors may be far off. Take "
                "the scale from the survey's guide: for R replicates, 1/(R - 1) for a bootstrap, "
                "(R - 1)/R for a jackknife, and 4/R for successive differences."
            )
        else:
            return found, ()
        return found, (warn(note),)

    def replicate_covariance(self, draws: ArrayLike) -> Floats:
        """Return the covariance from a row of estimates for each replicate, about their mean."""
        estimates = np.asarray(draws, float)
        gaps = estimates - estimates.mean(axis=0)
        # Those that failed are taken to vary as the others do.
        lost = (len(self.replicate_weights) - 1) / (len(gaps) - 1)
        cov: Floats = self.scale * lost * gaps.T @ gaps
        return cov


DesignArgument: TypeAlias = Mapping[str, Any] | SurveyDesign | None


def checked_design(design: DesignArgument, cluster: Cluster = None) -> SurveyDesign:
    """Return a user's `design`, with the estimator's own argument `cluster` in it."""
    if not (cluster is None or cluster is False or isinstance(cluster, str)):
        raise InputError(f"cluster is {cluster!r:.60}, but must name a column, or be False.")
    survey = design if isinstance(design, SurveyDesign) else _from_keys(design)
    if cluster is not None:
        if survey.cluster not in (None, cluster):
            raise InputError(
                f"cluster is {cluster!r}, but design.cluster is {survey.cluster!r}. Give only one."
            )
        survey = replace(survey, cluster=cluster if cluster is False else cluster or "household")
    if len(set(survey.columns)) < len(survey.columns):
        twice = next(name for name in survey.columns if survey.columns.count(name) > 1)
        raise InputError(f"names the column {twice} twice. Give each one role.", subject="design")
    return survey


def _from_keys(design: object) -> SurveyDesign:
    if design is None:
        return SurveyDesign()
    if not isinstance(design, Mapping):
        raise InputError(f"is {design!r:.60}, but must be like {_EXAMPLE}.", subject="design")
    keys = [field.name for field in fields(SurveyDesign)]
    for key in design:
        if key not in keys:
            is_weight = key in ("weight", "weights")
            hint = "Give the main weights outside design." if is_weight else suggest(str(key), keys)
            raise InputError(f"is not a key. {hint}", subject=f"design.{key}")
    given = {key: value for key, value in design.items() if value is not None}
    for key in ("cluster", "implicate", "strata"):
        value = given.get(key, key)
        if not ((isinstance(value, str) and value) or (key == "cluster" and value is False)):
            raise InputError(f"is {value!r:.60}, but must name a column.", subject=f"design.{key}")
    if "replicate_weights" in given:
        given["replicate_weights"] = _replicate_names(given["replicate_weights"])
        if "strata" in given:
            reason = "has both strata and replicate_weights, which carry the strata. Keep one."
            raise InputError(reason, subject="design")
    if "replicate_scale" in given:
        name = "design.replicate_scale"
        scale = given["replicate_scale"] = finite_number(name, given["replicate_scale"], "0.05")
        if scale <= 0:
            raise InputError(f"is {scale:g}, but must be positive.", subject=name)
        if "replicate_weights" not in given:
            raise InputError("needs replicate_weights. Add them, or leave it out.", subject=name)
    return SurveyDesign(**given)


def _replicate_names(given: object) -> tuple[str, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | pd.DataFrame)
    names = list(given) if is_list else []  # type: ignore[call-overload]
    if len(names) < 2 or not all(isinstance(name, str) and name for name in names):
        raise InputError(
            f'is {given!r:.60}, but must list two or more columns, such as ["wr1", "wr2"].',
            subject="design.replicate_weights",
        )
    return tuple(map(str, names))


def _codes(data: pd.DataFrame, name: str, role: str) -> Integers:
    missing = column(data, name).isna().to_numpy()
    refuse_rows(data, missing, f"column {name} is missing", f", but every row needs {role}")
    return household_codes(data, name)


class Pooled(NamedTuple):
    """Estimates pooled over implicates, with the degrees of freedom of each."""

    mean: Floats
    cov: Floats
    degrees: Floats


def rubin(estimates: Sequence[ArrayLike], covariances: Sequence[ArrayLike]) -> Pooled:
    """Pool m implicates: the mean, with the covariance W + (1 + 1/m)·B (Rubin 1987, section 3.1).

    W is the mean of the `covariances`, and B the covariance of the `estimates`.
    """
    values, count = np.asarray(estimates, float), len(estimates)
    between = np.atleast_2d(np.cov(values, rowvar=False))
    total = np.asarray(covariances, float).mean(axis=0) + (1 + 1 / count) * between
    degrees = rubin_degrees(np.diag(between), np.diag(total), count)
    return Pooled(values.mean(axis=0), total, degrees)


def rubin_degrees(between: Floats, total: Floats, implicates: int) -> Floats:
    """Return (m − 1) / λ², where λ is the share of the `total` variance due to imputation."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        degrees = (implicates - 1) * (total / ((1 + 1 / implicates) * between)) ** 2
    return np.where(between > 0, degrees, np.inf)


def critical_values(level: float, degrees: Floats | None = None) -> Floats | float:
    """Return how many standard errors an interval reaches: Student's t, or the normal's."""
    tail = (1 - checked_level(level)) / 2
    if degrees is None:
        return -NormalDist().inv_cdf(tail)
    return np.asarray(-stdtrit(np.minimum(degrees, 1e10), tail))
