"""A change of coordinates in which the columns of a design are orthonormal."""

from collections.abc import Sequence

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError

_WELL_CONDITIONED = 1e-4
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
