"""The logit of a share, so that every fitted quantile lies between 0 and 1.

A share of exactly 0 or 1 has no logit, so it is placed `EDGE` inside. A quantile regression reads
only the side of the fit that a row is on. So the value of `EDGE` has no effect until a fitted
quantile reaches it, which `reaches_corner` tells.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from lifefolio.core.arrays import Flags, Floats
from lifefolio.core.errors import InputError

EDGE = 1e-6
CORNER = float(logit(1 - EDGE))
_ROUNDING = 1e-9


def checked_transform(transform: object) -> str | None:
    """Return a user's `transform`."""
    if transform is None or (isinstance(transform, str) and transform == "logit"):
        return transform
    raise InputError(f'transform is {transform!r:.60}, but must be None or "logit".')


def check_shares(shares: Floats, name: str, rows: pd.Index) -> tuple[str, ...]:
    """Refuse what is no share, and return a note on those at 0 or 1, if there are any."""
    bad = np.flatnonzero((shares < -_ROUNDING) | (shares > 1 + _ROUNDING))
    if bad.size:
        raise InputError(
            f"data: {name} is {shares[bad[0]]:g} in row {rows[bad[0]]}, but the logit transform "
            f"needs shares from 0 to 1. Correct or drop such rows ({bad.size:,} in all), or leave "
            "out transform."
        )
    counts = {"1": np.sum(shares >= 1 - EDGE), "0": np.sum(shares <= EDGE)}
    found = " and ".join(f"{count:,} at {corner}" for corner, count in counts.items() if count)
    if not found:
        return ()
    return (
        f"Of {len(shares):,} shares, there are {found}. They have no logit, and "
        f"are kept {EDGE:g} inside the bound, beyond every other share.",
    )


def to_logit(shares: Floats) -> Floats:
    """Return the logits, with shares at a bound at ±`CORNER`."""
    logits: Floats = np.clip(logit(np.clip(shares, 0, 1)), -CORNER, CORNER)
    return logits


def to_share(logits: Floats) -> Floats:
    """Undo `to_logit`. What is at or past a corner is exactly 0 or 1."""
    return np.where(_at_corner(logits), logits > 0, expit(logits))


def reaches_corner(logits: Floats, fitted: Floats) -> Flags:
    """Say for each column of `fitted` whether it meets a row that is at 0 or 1."""
    rows = _at_corner(logits)
    return np.asarray((fitted[rows] * np.sign(logits[rows])[:, None] >= CORNER - 1e-7).any(axis=0))


def _at_corner(logits: Floats) -> Flags:
    return np.abs(logits) >= CORNER - 1e-7
