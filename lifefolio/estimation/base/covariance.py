"""The linear algebra of standard errors, in the order in which an estimator needs it.

`whitener` refuses a design without full rank. `score_covariance` gives the covariance S of the
scores or moments, `inverse_root` the efficient weight W = S⁻¹, `sensitivity` the matrix
Λ = (G'WG)⁻¹G'W for the Jacobian G, and `sandwich` the estimate's covariance ΛSΛ' (Newey and
McFadden 1994, theorem 3.2). A weight matrix is always held as a root R, with W = R'R.
"""

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack, solve_triangular

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_WELL_CONDITIONED = 1e-4
_COLLINEAR_TERM = 1e-11  # what is left of a column of unit length after those before it
# The share of a moment's variance that those before it must leave. Rounding in a covariance
# leaves up to about 1e-14 of a moment that is an exact combination.
_COLLINEAR_MOMENT = 1e-12
_LEAST_PIVOT = 1e-3  # of a Cholesky factor of correlations that is safe to invert
SINGULAR = 1e-10
"""An eigenvalue of correlations that is mere rounding."""
_UNIDENTIFIED = 1e-7  # a singular value of a weighted Jacobian whose columns have unit length
_LEAST_LENGTH = 1e-12  # of such a column before scaling, with `keep_weak`


class SingularMomentsError(InputError):
    """The moments' covariance has no inverse."""


def whitener(design: Floats, names: Sequence[str] | None = None, *, advise: bool = True) -> Floats:
    """Return T such that the columns of `design @ T` are orthogonal, with a mean square of one.

    Raises `InputError`, naming the term, if a column is a combination of those before it. Without
    `advise`, the message does not go on to say what to drop.
    """

    def refusal(fault: str, advice: str) -> InputError:
        return InputError(f"{fault} {advice}" if advise else fault)

    rows, terms = design.shape
    names = names or [f"column {term + 1}" for term in range(terms)]
    if rows < terms:
        raise refusal(f"There are fewer usable rows ({rows}) than terms ({terms}).", "Drop terms.")
    with np.errstate(over="ignore", invalid="ignore"):
        gram = design.T @ design
    lengths = np.sqrt(np.diag(gram))
    for name, length in zip(names, lengths.tolist(), strict=False):
        if length == 0:
            raise refusal(f"The term {name} is 0 in every usable row.", "Drop it.")
        if not length < np.inf:
            raise InputError(f"The term {name} is not finite.")
    try:
        factor = np.linalg.cholesky(gram / np.outer(lengths, lengths)).T
    except np.linalg.LinAlgError:
        factor = np.zeros_like(gram)
    if np.diag(factor).min() < _WELL_CONDITIONED:  # the Gram matrix has lost too many digits
        factor = np.asarray(np.linalg.qr(design / lengths, mode="r"))
    if (collinear := np.abs(np.diag(factor)) < _COLLINEAR_TERM).any():
        term = int(collinear.argmax())
        others = _collinear_with(factor, term, names, least_share=1e-7)
        fault = f"The term {names[term]} is collinear with {others} in the usable rows."
        raise refusal(fault, "Drop one of them.")
    transform: Floats = np.linalg.inv(factor) * (np.sqrt(rows) / lengths[:, None])
    return transform


def nearly_collinear(design: Floats, names: Sequence[str]) -> list[str]:
    """Return the terms that those before them determine to about single precision."""
    lengths = np.sqrt(np.einsum("ij,ij->j", design, design) / len(design))
    unexplained = 1 / np.abs(np.diag(whitener(design, names)) * lengths)
    return [name for name, part in zip(names, unexplained, strict=True) if part < 2e-7]


def _collinear_with(matrix: Floats, column: int, names: Sequence[str], least_share: float) -> str:
    """Name the earlier columns that count in a regression of `column` on them."""
    parts = np.abs(np.linalg.solve(matrix[:column, :column], matrix[:column, column]))
    return ", ".join(compress(names, parts > least_share * parts.max()))


def score_covariance(
    scores: Floats,
    *,
    clusters: "Integers | csr_array | None" = None,
    lags: int | None = None,
    center: bool = False,
) -> Floats:
    """Return the covariance of the sum of the rows of `scores`, with no small-sample factor.

    The rows are independent unless `clusters` or `lags` is given.

    Args:
        scores: Rows by scores, moments or influences.
        clusters: Each row's cluster, numbered from 0, or their `summation` if it is used often.
        lags: The rows are consecutive dates, and the kernel is Bartlett's (Newey and West 1987).
        center: Whether to take out each column's mean first.
    """
    rows = scores - column_means(scores) if center else scores
    if clusters is not None:
        rows = (summation(clusters) if isinstance(clusters, np.ndarray) else clusters) @ rows
    elif lags:
        rows = _moving_sums(rows, lags + 1) / np.sqrt(lags + 1)
    return rows.T @ rows


def stratified_covariance(scores: Floats, clusters: Integers, strata: Integers) -> Floats:
    """Return the covariance of the sum of the rows, from the spread of clusters within strata.

    `strata` has an entry for each cluster. A stratum of n clusters has the factor n / (n − 1).
    """
    totals, sizes = np.zeros((len(strata), scores.shape[1])), np.bincount(strata)[strata, None]
    totals[: clusters.max() + 1] = summation(clusters) @ scores
    gaps = totals - (summation(strata) @ totals)[strata] / sizes
    return np.asarray(gaps.T @ (gaps * sizes / (sizes - 1)))


def usual_lags(periods: int) -> int:
    """Return the rule of thumb of Newey and West (1994)."""
    return int(4 * (periods / 100) ** (2 / 9))


def column_means(table: Floats) -> Floats:
    """Return `table.mean(axis=0)`, through BLAS, which is faster on a tall table."""
    return np.ones(len(table)) @ table / len(table)


def summation(groups: Integers) -> "csr_array":
    """Return the matrix, of groups by rows, whose product with a table sums each group's rows."""
    from scipy.sparse import csr_array  # slow to import

    return csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


def _moving_sums(rows: Floats, width: int) -> Floats:
    """Sum every window that overlaps the sample.

    Two dates j apart share `width` − j windows, which is Bartlett's weight. So one product of
    these sums stands for a product at each lag, and cannot fail to be positive semidefinite.
    """
    totals = np.cumsum(rows, axis=0)
    sums = np.concatenate([totals, np.repeat(totals[-1:], width - 1, axis=0)])
    sums[width:] -= totals[:-1]
    return sums


def inverse_root(
    covariance: Floats,
    *,
    names: Sequence[str] | None = None,
    principal: bool = False,
    drop_singular: bool = False,
) -> Floats:
    """Return R with R'R the inverse of `covariance`, so that R·covariance·R' = I.

    R is lower triangular where it can be, which is fast enough for the inside of a search. By
    default the covariance may be singular, and an axis without variance gets a large finite weight.

    Args:
        covariance: Of some moments or statistics.
        names: Refuse a singular covariance with `SingularMomentsError`, and name the moments that
            make it so. R is then always triangular.
        principal: Make the rows of R the principal axes of the correlations.
        drop_singular: With `principal`, give an axis without variance no row.
    """
    # Flat criteria magnify last bits, so the order of each branch's divisions is part of a result.
    if names is not None:
        return _full_rank_root(covariance, names)
    if principal:
        errors = np.sqrt(np.diag(covariance))
        variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
        if drop_singular:
            variances, axes = variances[variances > SINGULAR], axes[:, variances > SINGULAR]
        return np.asarray((axes / np.sqrt(np.maximum(variances, SINGULAR))).T / errors)
    errors = np.sqrt(np.maximum(covariance.diagonal(), 1e-100))
    correlations = covariance / errors / errors[:, None]
    factor, failed = lapack.dpotrf(correlations, lower=True)
    if not failed and factor.diagonal().min() > _LEAST_PIVOT:
        return np.asarray(lapack.dtrtri(factor, lower=True)[0] / errors)
    variances, axes = np.linalg.eigh(correlations)
    return np.asarray(axes.T / errors / np.sqrt(np.maximum(variances, _COLLINEAR_MOMENT))[:, None])


def _full_rank_root(covariance: Floats, names: Sequence[str]) -> Floats:
    """Return the lower triangular root, or name the moments that make `covariance` singular."""
    variances = np.diag(covariance)
    if (faulty := ~((variances > 0) & (variances < np.inf))).any():
        moment = int(faulty.argmax())
        fault = "does not vary. Drop it" if variances[moment] <= 0 else "overflows. Rescale it"
        raise SingularMomentsError(f"The moment {names[moment]} {fault}.")
    errors = np.sqrt(variances)
    correlations = covariance / np.outer(errors, errors)
    factor, failed_at = lapack.dpotrf(correlations, lower=True)  # it counts from 1; 0 is success
    unexplained = np.diag(factor) ** 2
    if failed_at:
        unexplained[failed_at - 1 :] = 0
    if (collinear := unexplained < _COLLINEAR_MOMENT).any():
        moment = int(collinear.argmax())
        others = _collinear_with(correlations, moment, names, least_share=1e-4)
        raise SingularMomentsError(
            f"The moment {names[moment]} is collinear with {others}, so the moments' covariance "
            "is singular. Drop one of them."
        )
    return np.asarray(solve_triangular(factor, np.diag(1 / errors), lower=True))


def sensitivity(jacobian: Floats, root: Floats, *, keep_weak: bool = False) -> Floats:
    """Return Λ = (G'WG)⁻¹G'W, with W = root'·root, as parameters by statistics.

    It is the move of each parameter per unit of each statistic that the model is to match
    (Andrews, Gentzkow and Shapiro 2017). Where moments are to be zero, the move per unit is −Λ.

    The row of a parameter that is not identified is NaN, or with `keep_weak` huge but finite.
    """
    scaled, lengths = unit_columns(root @ jacobian, keep_weak)
    left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
    if keep_weak:
        return np.asarray(right.T / np.maximum(sizes, SINGULAR) @ left.T / lengths[:, None] @ root)
    kept = sizes > _UNIDENTIFIED
    response: Floats = (right[kept].T / sizes[kept]) @ left[:, kept].T @ root / lengths[:, None]
    # With fewer rows than parameters, `right` lacks the null space, so measure what is outside it.
    response[1 - np.sum(right[kept] ** 2, axis=0) > _UNIDENTIFIED] = np.nan
    return response


def rank(weighted: Floats, *, keep_weak: bool = False) -> int:
    """Return how many combinations of the parameters `sensitivity` identifies from root·G."""
    scaled, lengths = unit_columns(weighted, keep_weak)
    if keep_weak:
        return int(np.linalg.matrix_rank(scaled * (lengths > _LEAST_LENGTH), SINGULAR))
    return int(np.linalg.matrix_rank(scaled, _UNIDENTIFIED))


def unit_columns(weighted: Floats, keep_weak: bool = False) -> tuple[Floats, Floats]:
    """Scale the columns to unit length, so that no rank depends on the parameters' units."""
    lengths = np.linalg.norm(weighted, axis=0)
    lengths = np.maximum(lengths, _LEAST_LENGTH) if keep_weak else np.where(lengths, lengths, 1)
    return weighted / lengths, lengths


def sandwich(response: Floats, covariance: Floats) -> Floats:
    """Return ΛSΛ', from the parameters' sensitivity Λ and the statistics' covariance S."""
    cov = response @ covariance @ response.T
    return (cov + cov.T) / 2


def sandwich_within_bounds(
    jacobian: Floats, root: Floats, noise: Floats, free: Flags
) -> tuple[Floats, Floats]:
    """Return Λ and the covariance. For the `free` parameters, those on a bound are constants.

    A parameter on a bound keeps the error that it would have off it, as a guide to its precision.
    """
    response = sensitivity(jacobian, root)
    if free.any() and not free.all():
        held = sensitivity(jacobian[:, free], root)
        response[free] = np.where(np.isnan(response[free]), np.nan, held)  # arbitrary either way
    return response, np.where(np.equal.outer(free, free), sandwich(response, noise), 0.0)
