"""The result of a GMM estimate, and its χ² tests: of restrictions, and of added moments."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError, suggest, warn
from lifefolio.core.jobs.threads import single_blas
from lifefolio.estimation.base.covariance import (
    SingularMomentsError,
    column_means,
    inverse_root,
    sandwich,
)
from lifefolio.estimation.base.hypotheses import HypothesisTest, chi_square_test
from lifefolio.estimation.base.result import Estimate
from lifefolio.estimation.moments.problem import (
    ParameterFunction,
    Problem,
    call_as_table,
    moment_names,
    require_finite,
)

Restrictions = str | Sequence[str] | Mapping[str, float] | Callable[["pd.Series[float]"], Any]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GmmEstimate(Estimate["pd.Series[float]"]):
    """A GMM estimate. `nobs` counts the units.

    At the estimate, `moments` is the mean contribution ḡ, `jacobian` its Jacobian G, and
    `moment_cov` is S. `weight` is the last step's W. `sensitivity` is −(G'WG)⁻¹G'W: a unit moves
    the estimate by this times its contribution, over `nobs`.
    """

    j_test: HypothesisTest
    moments: "pd.Series[float]"
    jacobian: pd.DataFrame
    moment_cov: pd.DataFrame
    weight: pd.DataFrame
    sensitivity: pd.DataFrame
    covariance: str
    clusters: int | None = None
    lags: int | None = None
    steps: int = 2
    on_bound: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    problem: Problem | None = None

    def wald(self, restrictions: Restrictions) -> HypothesisTest:
        """Test restrictions on the parameters, jointly.

        Give names (each is zero), `{name: value}`, or a function of `params` that returns the
        numbers that should be zero, such as `lambda p: p["a"] * p["b"] - 1`.
        """
        test = wald_test(self.params, self.cov, restrictions)
        self._warn_if_invalid()
        return test

    @single_blas
    def added_moments_test(
        self, moments: ParameterFunction, *, names: Sequence[str] | None = None
    ) -> HypothesisTest:
        """Test that further `moments` of the same units hold too, given that the model's do."""
        if self.problem is None:
            raise InputError(
                "This estimate has no moment function, which a copy or a pickle leaves out. Test "
                "added moments on the original."
            )
        if self.unidentified:
            raise InputError(
                "Added moments cannot be tested while these are not identified: "
                f"{', '.join(self.unidentified)}."
            )
        test = _added_moments_test(self.problem, np.asarray(self.params), moments, names)
        self._warn_if_invalid()
        return test

    def facts(self) -> dict[str, str]:
        """Add the moments, the covariance and the J test."""
        covariance = self.covariance
        if self.clusters is not None:
            covariance = f"clustered, {self.clusters:,} clusters"
        if self.lags is not None:
            covariance = f"HAC, Bartlett kernel, lags: {self.lags}"
        return super().facts() | {
            "Moments": str(len(self.moments)),
            "Covariance": covariance,
            "J test": str(self.j_test),
        }

    def _warn_if_invalid(self) -> None:
        if not self.converged:
            warn("The estimate did not converge, so this test is not valid.")
        elif self.on_bound:
            warn(f"With {', '.join(self.on_bound)} on a bound, this test's χ² does not hold.")

    def __getstate__(self) -> dict[str, Any]:
        # The moment function holds the data, and is often a closure, which cannot be pickled.
        return vars(self) | {"problem": None}


def wald_test(
    params: "pd.Series[float]", cov: pd.DataFrame, restrictions: Restrictions
) -> HypothesisTest:
    """Test that named parameters are zero or have given values, or that a function is zero.

    For restrictions r(θ) = 0 with the Jacobian D, the statistic is r'(D·cov·D')⁻¹r.
    """
    if callable(restrictions):
        gaps, jacobian = _linearised_restrictions(restrictions, params, np.sqrt(np.diag(cov)))
    else:
        gaps, jacobian = _named_restrictions(restrictions, params)
    used = jacobian.any(axis=0)
    if len(unknown := params.index[used & ~np.isfinite(np.diag(cov))]):
        raise InputError(f"There is no Wald test of what is not identified: {', '.join(unknown)}.")
    gap_cov = sandwich(jacobian[:, used], cov.to_numpy()[np.ix_(used, used)])
    try:
        root = inverse_root(gap_cov, names=moment_names(None, len(gaps)))
    except SingularMomentsError:
        raise InputError(
            "One of the restrictions follows from the others, or does not move with the "
            "parameters at the estimate. Drop it, or write it in another way."
        ) from None
    return chi_square_test(np.sum((root @ gaps) ** 2), len(gaps))


def _added_moments_test(
    problem: Problem, point: Floats, moments: ParameterFunction, names: Sequence[str] | None
) -> HypothesisTest:
    """Test further moments by what they add to J, with all moments linearised at `point`."""
    if problem.added_covariance is not None:
        raise InputError(
            "The first stage's effect on the added moments is unknown, so they cannot be tested. "
            "Estimate both stages as one set of moments."
        )
    own, added = problem.contributions(point), call_as_table(moments, point)
    if len(added) != len(own):
        raise InputError(f"The added moments have {len(added):,} rows, but need {len(own):,}.")
    count = added.shape[1]
    labels = [f"added {name}" for name in moment_names(names, count)]
    require_finite(added, labels, "at the estimate")
    problem.dependence.require_enough(own.shape[1] + count)
    extra = replace(problem, moments=moments, jacobian=None, names=labels)
    both = np.hstack([own, added])
    root = inverse_root(extra.own_covariance(both), names=problem.names + labels)
    gaps = root @ column_means(both)
    jacobian = root @ np.vstack([problem.jacobian_at(point, own), extra.jacobian_at(point, added)])
    # The root is triangular, so its first rows weight the model's own moments alone.
    rise = _linear_minimum(gaps, jacobian) - _linear_minimum(gaps[:-count], jacobian[:-count])
    return chi_square_test(len(own) * max(rise, 0), count)


def _linear_minimum(gaps: Floats, jacobian: Floats) -> float:
    """Return the least criterion of moments that are linear in the parameters."""
    axes, _ = np.linalg.qr(jacobian)
    return float(np.sum((gaps - axes @ (axes.T @ gaps)) ** 2))


def _named_restrictions(restrictions: Any, params: "pd.Series[float]") -> tuple[Floats, Floats]:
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
    indices = [list(params.index).index(name) for name, _ in pairs]
    gaps = params.to_numpy()[indices] - np.array([value for _, value in pairs], dtype=float)
    return gaps, np.eye(len(params))[indices]


def _linearised_restrictions(
    function: Callable[["pd.Series[float]"], Any], params: "pd.Series[float]", errors: Floats
) -> tuple[Floats, Floats]:
    def gaps(point: Floats) -> Floats:
        values = call_as_table(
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
    jacobian = [
        (gaps(point + move) - gaps(point - move)) / move.sum() / 2 for move in np.diag(steps)
    ]
    return gaps(point), np.column_stack(jacobian)
