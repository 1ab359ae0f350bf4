"""A regression under a survey's design: one fit for each implicate, pooled by Rubin's rules."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from lifefolio.core.errors import InputError, capture_warnings, warn
from lifefolio.estimation.base.bootstrap import CovarianceOptions
from lifefolio.estimation.base.design import SurveyDesign
from lifefolio.estimation.base.result import RegressionEstimate, distinct_notes
from lifefolio.estimation.base.sample import Weights, checked_weights

Fitted = TypeVar("Fitted", bound=RegressionEstimate[Any])


def fit_survey(
    fit: Callable[[pd.DataFrame, Weights, SurveyDesign, CovarianceOptions], Fitted],
    data: pd.DataFrame,
    weights: Weights,
    survey: SurveyDesign,
    options: CovarianceOptions,
) -> Fitted:
    """Return `fit` of the data, or its pooled fits of their implicates."""
    if survey.replicate_weights and options.bootstrap is not None:
        raise InputError("bootstrap and design.replicate_weights both give the errors. Keep one.")
    parts, notes = survey.split(data)
    if survey.implicate is None:
        return fit(data, weights, survey, options)
    is_listed = not (weights is None or weights is False or isinstance(weights, str))
    listed = checked_weights(data, weights) if is_listed else None
    fits, warnings = [], []
    for number, rows in enumerate(parts, 1):
        table, own = data.take(rows), weights if listed is None else listed[rows]
        try:
            with capture_warnings() as messages:
                fits.append(fit(table, own, survey, _for_implicate(options, number)))
        except InputError as error:
            if number == 1:  # most likely a fault of them all
                raise
            reason = f"{error.reason} This is where {survey.implicate} is "
            reason += f"{table[survey.implicate].iloc[0]}."
            raise type(error)(reason, subject=error.subject, where=error.where) from None
        warnings.append(messages)
        used = fits[-1]._sample.rows
        used[:] = rows[used]  # positions in the user's table, by which predictions are ordered
    for message in distinct_notes(warnings):
        warn(message)
    pooled = fits[0].pooled(fits)
    return replace(pooled, notes=notes + pooled.notes)


def _for_implicate(options: CovarianceOptions, number: int) -> CovarianceOptions:
    """Give each implicate after the first a checkpoint of its own, beside the user's."""
    if options.checkpoint is None or number == 1:
        return options
    path = Path(options.checkpoint)
    return replace(options, checkpoint=path.with_stem(f"{path.stem}-implicate-{number}"))
