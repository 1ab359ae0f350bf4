"""The outcome of a quantile estimator: checked, transformed, and read for participants alone."""

import numpy as np

from lifefolio.core.arrays import Flags, Floats
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.columns import column
from lifefolio.estimation.base.sample import Sample, fragile_terms
from lifefolio.estimation.regression.quantile import shares


def transformed(
    values: Floats, name: str, sample: Sample, rows: Flags | slice, transform: str | None
) -> tuple[Floats, tuple[str, ...]]:
    """Return the outcome as it is fitted, and a note on any shares at a bound."""
    if np.ptp(values) == 0:
        whom = "in every row" if isinstance(rows, slice) else "for every participant"
        raise InputError(f"data: {name} is {values[0]:g} {whom}, so it has no quantiles to fit.")
    if shares.checked_transform(transform) is None:
        return values, ()
    notes = shares.check_shares(values, name, sample.data.index[rows])
    return shares.to_logit(values), notes


def participants_outcome(
    sample: Sample, participates: Flags, transform: str | None
) -> tuple[Floats, str, tuple[str, ...]]:
    """Return the second formula's outcome as it is fitted, its name, and notes."""
    formula, rows = sample.designs[1].formula, sample.data[participates]
    values, name, _ = formula.outcome(rows)
    bad = ~np.isfinite(values)
    for each in formula.outcome_columns:
        bad |= column(rows, each).isna().to_numpy()
    if bad.any():
        raise InputError(
            f"data: {name} has no finite value in row {rows.index[int(bad.argmax())]}, where "
            f"{sample.outcome_name} is 1. A participant needs an outcome. Correct or drop such "
            f"rows ({bad.sum():,} in all)."
        )
    values, notes = transformed(values, name, sample, participates, transform)
    design, clusters = sample.designs[1], sample.clusters[participates]
    found = fragile_terms(design.values[participates], design.terms, clusters, sample.cluster_name)
    return values, name, notes + tuple(note for note in found if note not in sample.notes)


def corner_notes(
    outcome: Floats, fitted: Floats, quantiles: Floats, argument: str = "quantiles"
) -> tuple[str, ...]:
    """Warn of the quantiles whose fit depends on where shares at a bound were put."""
    reached = quantiles[shares.reaches_corner(outcome, fitted)]
    if not reached.size:
        return ()
    return (
        warn(
            f"The fitted quantiles {listed(reached)} reach a share of 0 or 1, so they depend on "
            f"the stand-in for its logit. Take them out of {argument}, or leave out transform."
        ),
    )


def listed(quantiles: Floats) -> str:
    """Return quantiles for a message."""
    return ", ".join(f"{quantile:g}" for quantile in quantiles)
