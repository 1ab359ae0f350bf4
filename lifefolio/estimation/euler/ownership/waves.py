"""Which rows of a rotating panel lead and lag each other, and which terms serve as x* and z*."""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, suggest, whole_number
from lifefolio.estimation.base.periods import period_numbers
from lifefolio.estimation.base.sample import Design, Sample
from lifefolio.estimation.base.succession import Succession
from lifefolio.estimation.euler.ownership.moments import OwnershipMoments, Pairing


def pairings(
    sample: Sample, period: str, distance: int | Sequence[int] | None, pooled: bool
) -> tuple[Pairing, ...]:
    """Pair each row with its household's rows `distance` periods away, or with the nearest."""
    unit = sample.cluster_name
    if unit is None:
        raise InputError("data has no column household, which leads_and_lags needs.")
    households, times = sample.clusters, period_numbers(sample.data, period)
    order, same, gaps = Succession.of(sample.data, households, times, (unit, period))
    if not same.any():
        raise InputError(
            f"data: no {unit} has two waves with {sample.outcome_name} and every term, so there "
            "are no leads and lags. Leave out leads_and_lags."
        )
    if distance is None:
        links = {"": (order[:-1][same], order[1:][same])}
    else:
        known, links = pd.MultiIndex.from_arrays([households, times]), {}
        for apart in _distances(distance):
            later = known.get_indexer(pd.MultiIndex.from_arrays([households, times + apart]))
            if later.max() < 0:
                raise InputError(
                    f"data: no {unit} has two usable waves that are {apart} apart in {period}. "
                    f"The most common distance is {pd.Series(gaps[same]).mode()[0]}."
                )
            links[f" {apart}"] = np.flatnonzero(later >= 0), later[later >= 0]
    found = []
    for tag, (first, second) in links.items():
        if pooled:  # (38)
            rows, partners = np.append(first, second), np.append(second, first)
            found.append(Pairing(f"lead and lag{tag}", rows, partners))
        else:
            found += [Pairing(f"lead{tag}", first, second), Pairing(f"lag{tag}", second, first)]
    return tuple(found)


def named_terms(wanted: object, design: Design, names: Sequence[str]) -> tuple[int, ...]:
    """Return the places of the parameters that `wanted` names, each by its term or its column."""
    listed = [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else [*wanted]
    places: list[int] = []
    for name in listed:
        if not isinstance(name, str):
            raise InputError(f"leads_and_lags is {wanted!r:.60}, but must list terms or columns.")
        if name in names:
            places.append(names.index(name))
        elif name in design.formula.term_columns and (terms := design.terms_with(name)):
            places += map(names.index, terms)
        else:
            hint = suggest(name, dict.fromkeys([*names, *design.formula.term_columns]))
            if f"log_sd:{name}" in names:
                hint = f"For the term of variance, write log_sd:{name}."
            raise InputError(f"leads_and_lags has {name}, which is no term of the formula. {hint}")
    return tuple(dict.fromkeys(places))


def require_change(moments: OwnershipMoments, unit: str | None) -> None:
    """Refuse terms whose leads and lags only repeat them."""
    model, chosen = moments.model, list(moments.chosen)
    values = np.hstack([model.design, model.variance])[:, chosen]
    for label, rows, partners in moments.pairings:
        moves = np.abs(values[rows] - values[partners]).max(axis=0)
        still = moves <= 1e-12 * np.abs(values).max(axis=0)
        if fixed := [model.names[place] for place in compress(chosen, still)]:
            raise InputError(
                f"leads_and_lags: {', '.join(fixed)} never change{'s' * (len(fixed) == 1)} between "
                f"a {unit}'s waves ({label}). Choose terms that change over time."
            )


def _distances(distance: object) -> list[int]:
    given = list(distance) if isinstance(distance, list | tuple | range) else [distance]
    if not given:
        raise InputError("distance is empty. Give a number of periods, or leave it out.")
    return sorted({whole_number("distance", each, 1) for each in given})
