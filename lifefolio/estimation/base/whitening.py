"""Changes of coordinates that make a design's columns, or some statistics, uncorrelated."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError

_WELL_CONDITIONED = 1e-4
_SINGULAR = 1e-10  # an eigenvalue of correlations that is mere rounding
_RIDGE = 1e-12  # the least such eigenvalue in `inverse_root`
_LEAST_PIVOT = 1e-3
_COLLINEAR = 1e-11  # what is left of a column of unit length after those before it


def whitener(design: Floats, names: Sequence[str] | None = None) -> Floats:
    """Return T such that the columns of `design @ T` are orthogonal, with a mean square of one.

    Raises `InputError`, naming the term, if a column is a combination of those before it.
    """
    rows, terms = design.shape
    names = names or [f"column {place + 1}" for place in range(terms)]
    if rows < terms:
        raise InputError(f"There are fewer usable rows ({rows}) than terms ({terms}). Drop terms.")
    with np.errstate(over="ignore", invalid="ignore"):
        gram = design.T @ design
    lengths = np.sqrt(np.diag(gram))
    for place in np.flatnonzero(~((lengths > 0) & (lengths < np.inf))).tolist():
        fault = "is 0 in every usable row. Drop it" if lengths[place] == 0 else "is not finite"
        raise InputError(f"The term {names[place]} {fault}.")
    try:
        factor = np.linalg.cholesky(gram / np.outer(lengths, lengths)).T
    except np.linalg.LinAlgError:
        factor = np.zeros_like(gram)
    if np.diag(factor).min() < _WELL_CONDITIONED:  # the Gram matrix has lost too many digits
        factor = np.asarray(np.linalg.qr(design / lengths, mode="r"))
    for place in np.flatnonzero(np.abs(np.diag(factor)) < _COLLINEAR).tolist():
        parts = np.abs(np.linalg.solve(factor[:place, :place], factor[:place, place]))
        others = [names[other] for other in np.flatnonzero(parts > 1e-7 * parts.max()).tolist()]
        raise InputError(
            f"The term {names[place]} is collinear with {', '.join(others)} in the usable rows. "
            "Drop one of them."
        )
    transform: Floats = np.linalg.inv(factor) * (np.sqrt(rows) / lengths[:, None])
    return transform


def nearly_collinear(design: Floats, names: Sequence[str]) -> list[str]:
    """Return the terms that those before them determine to about single precision."""
    lengths = np.sqrt(np.einsum("ij,ij->j", design, design) / len(design))
    left = 1 / np.abs(np.diag(whitener(design, names)) * lengths)
    return [name for name, part in zip(names, left, strict=True) if part < 2e-7]


def principal_root(covariance: Floats, *, drop_singular: bool = False) -> Floats:
    """Return R with R·covariance·R' = I, whose rows are the correlations' principal axes.

    An axis without variance gets a large finite weight, or with `drop_singular` no row.
    """
    errors = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    if drop_singular:
        variances, axes = variances[variances > _SINGULAR], axes[:, variances > _SINGULAR]
    root: Floats = (axes / np.sqrt(np.maximum(variances, _SINGULAR))).T / errors
    return root


def inverse_root(covariance: Floats) -> Floats:
    """Return any R with R'R the inverse of `covariance`, fast enough for the inside of a search.

    The covariance may be singular, as that of Euler equations is where one date is all.
    """
    errors = np.sqrt(np.maximum(covariance.diagonal(), 1e-100))
    correlations = covariance / errors / errors[:, None]
    factor, failed = lapack.dpotrf(correlations, lower=True)
    if not failed and factor.diagonal().min() > _LEAST_PIVOT:
        return np.asarray(lapack.dtrtri(factor, lower=True)[0] / errors)
    variances, axes = np.linalg.eigh(correlations)
    return np.asarray(axes.T / errors / np.sqrt(np.maximum(variances, _RIDGE))[:, None])
