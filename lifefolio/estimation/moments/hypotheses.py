"""Tests with a χ² reference: of restrictions on the parameters, and of added moments."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, suggest
from lifefolio.estimation.base.covariance import column_means, sandwich
from lifefolio.estimation.base.hypotheses import HypothesisTest, chi_square_test
from lifefolio.estimation.moments.problem import (
    OfPoint,
    Problem,
    as_table,
    moment_names,
    require_finite,
)
from lifefolio.estimation.moments.weights import SingularMomentsError, efficient_root

Restrictions = str | Sequence[str] | Mapping[str, float] | Callable[["pd.Series[float]"], Any]


def wald_test(
    params: "pd.Series[float]", cov: pd.DataFrame, restrictions: Restrictions
) -> HypothesisTest:
    """Test that named parameters are zero or have given values, or that a function is zero."""
    if callable(restrictions):
        gaps, slopes = _linearised(restrictions, params, np.sqrt(np.diag(cov)))
    else:
        gaps, slopes = _named(restrictions, params)
    used = slopes.any(axis=0)
    if len(unknown := params.index[used & ~np.isfinite(np.diag(cov))]):
        raise InputError(f"There is no Wald test of what is not identified: {', '.join(unknown)}.")
    noise = sandwich(slopes[:, used], cov.to_numpy()[np.ix_(used, used)])
    try:
        root = efficient_root(noise, moment_names(None, len(gaps)))
    except SingularMomentsError:
        raise InputError(
            "One of the restrictions follows from the others, or does not move with the "
            "parameters at the estimate. Drop it, or write it in another way."
        ) from None
    return chi_square_test(np.sum((root @ gaps) ** 2), len(gaps))


def added_moments_test(
    problem: Problem, point: Floats, moments: OfPoint, names: Sequence[str] | None
) -> HypothesisTest:
    """Test further moments by what they add to J, with all moments linearised at `point`."""
    if problem.added_covariance is not None:
        raise InputError(
            "The first stage's effect on the added moments is unknown, so they cannot be tested. "
            "Estimate both stages as one set of moments."
        )
    own, added = problem.contributions(point), as_table(moments, point)
    if len(added) != len(own):
        raise InputError(f"The added moments have {len(added):,} rows, but need {len(own):,}.")
    count = added.shape[1]
    labels = [f"added {name}" for name in moment_names(names, count)]
    require_finite(added, labels, "at the estimate")
    problem.dependence.require_enough(own.shape[1] + count)
    box = problem.lower, problem.upper
    extra = Problem(moments, None, None, problem.parameters, labels, *box, problem.dependence)
    both = np.hstack([own, added])
    root = efficient_root(extra.own_covariance(both), problem.names + labels)
    gaps = root @ column_means(both)
    slopes = root @ np.vstack([problem.slopes(point, own), extra.slopes(point, added)])
    # The root is triangular, so its first rows weight the model's own moments alone.
    rise = _unexplained(gaps, slopes) - _unexplained(gaps[:-count], slopes[:-count])
    return chi_square_test(len(own) * max(rise, 0), count)


def _unexplained(gaps: Floats, slopes: Floats) -> float:
    axes, _ = np.linalg.qr(slopes)
    return float(np.sum((gaps - axes @ (axes.T @ gaps)) ** 2))


def _named(restrictions: Any, params: "pd.Series[float]") -> tuple[Floats, Floats]:
    if isinstance(restrictions, Mapping | pd.Series):
        pairs = list(restrictions.items())
    else:
        listed = np.iterable(restrictions) and not isinstance(restrictions, str)
        pairs = [(name, 0) for name in (restrictions if listed else [restrictions])]
    if not pairs:
        raise InputError("There is no restriction to test. Name at least one parameter.")
    for name, value in pairs:
        if not isinstance(name, str):
            raise InputError(
                f"restrictions has {name!r:.60}, but takes names, names with values, or a function "
                'such as lambda p: p["a"] - p["b"].'
            )
        if name not in params.index:
            raise InputError(f"{name} is not a parameter. {suggest(name, params.index)}")
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise InputError(f"The value for {name} is {value!r:.60}, but must be a finite number.")
    places = [list(params.index).index(name) for name, _ in pairs]
    gaps = params.to_numpy()[places] - np.array([value for _, value in pairs], dtype=float)
    return gaps, np.eye(len(params))[places]


def _linearised(
    function: Callable[["pd.Series[float]"], Any], params: "pd.Series[float]", errors: Floats
) -> tuple[Floats, Floats]:
    def gaps(point: Floats) -> Floats:
        values = as_table(
            lambda at: np.atleast_1d(function(pd.Series(at, params.index))), point, "restrictions"
        )
        if not np.isfinite(values).all():
            raise InputError("The restrictions are not finite at or next to the estimate.")
        return values.ravel()

    with np.errstate(all="ignore"):
        compares = np.asarray(function(params.copy())).dtype == bool
    if compares:
        raise InputError("restrictions returned a comparison. Return its two sides' difference.")
    point = np.asarray(params, dtype=np.float64)
    # A step is a small part of a standard error, so it has the parameter's own units.
    steps = np.where(errors > 0, 1e-5 * errors, 1e-5 * np.maximum(np.abs(point), 1))
    steps = (point + np.maximum(steps, 1e-8 * np.abs(point))) - point
    slopes = [(gaps(point + move) - gaps(point - move)) / move.sum() / 2 for move in np.diag(steps)]
    return gaps(point), np.column_stack(slopes)
