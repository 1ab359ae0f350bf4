"""Warnings of columns that seem to have a role which nobody gave them: weights and implicates."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Integers
from lifefolio.core.errors import warn
from lifefolio.estimation.base.design import Cluster, SurveyDesign

_WEIGHT = re.compile(
    r"(.*(weight|wgt|wght)s?(_?(\d+[a-z]?|hh|r|h|final))?"  # WGT, famwgt, r14weight, weight_2019
    r"|(.*_)?(weights?|wgt|wt)_.*"
    r"|(.*_|[fphs]|finl|fnl|final|per|hh|fam|samp|svy|asec|r\d+)?wt(\d*|h|hh|resp|finl|supp|ssall)"
    r"|hw0010|x4200[01]|[dr]b0[59]0|pb040|[cd]?ciw_w\d+|[cd]?chw_w\d+|peso(fit)?|facine3|[hp]hrf)"
)
_OTHER_WEIGHT = re.compile(
    r"body|birth|baby|(over|under)_?weight|kg|lbs?\b|pound|gram|loss|gain"
    r"|portfolio|stock|equity|bond|risky|asset|bequest|utility"
)
_BODY = re.compile(r"(.*_|r\d+)?(height|bmi)(_.*)?")
_IMPLICATE = re.compile(r"[._]?(imp|implicate|implicat|imputation_?|imputnr|mi_m|mj|im0100)")
_IDENTIFIER = re.compile(r"yy1|household|sa0010|(.*_|hh|h|case|fam|merge|new)?id")
_TIME = re.compile(r"(.*_)?(t|time|year|yr|wave|period|date|quarter|month|round|age)")
_LEAST_GROUPS, _MOST_GROUPS = 20, 300  # of repeated rows: to be a pattern, and to look at
_USUAL_IMPLICATES = 5


def unused_weight_notes(
    data: pd.DataFrame, used: Iterable[str] = (), advice: str = 'give weights="{name}"'
) -> tuple[str, ...]:
    """Warn, of an unweighted estimate, if a column that is not `used` looks like a weight."""
    used = set(used)
    has_body = any(_BODY.fullmatch(str(name).lower()) for name in data.columns)
    names = [
        str(name)
        for at, name in enumerate(data.columns)
        if name not in used and _is_weight(str(name).lower(), data, at, has_body)
    ]
    if not names:
        return ()
    others = f" (or {', '.join(names[1:4])})" if names[1:] else ""
    note = (
        f"The column {names[0]}{others} is not used, but looks like a survey weight, so the "
        f"result is unweighted. To use it, {advice.replace('{name}', names[0])}. If it is no "
        "weight, or is not wanted, drop it."
    )
    return (warn(note),)


def _is_weight(name: str, data: pd.DataFrame, at: int, has_body: bool) -> bool:
    if not _WEIGHT.fullmatch(name) or _OTHER_WEIGHT.search(name):
        return False
    if data.iloc[:, at].dtype.kind not in "iuf":
        return False
    values = data.iloc[:, at].dropna().to_numpy(float)
    positive = values[values > 0]
    if not positive.size or values.min() < 0 or np.ptp(positive) == 0:
        return False
    is_plain = re.fullmatch(r"(r\d+)?(weight|wt|wgt)", name)
    return not (has_body and is_plain and positive.min() > 2 and positive.max() < 1000)


def implicate_notes(
    data: pd.DataFrame, used: Sequence[str] = (), survey: SurveyDesign | None = None
) -> tuple[str, ...]:
    """Warn if rows look like implicates that the design does not declare.

    `used` are the columns that the estimator reads, with its outcome first.
    """
    survey = survey or SurveyDesign()
    if survey.implicate is not None or not data.columns.is_unique:
        return ()
    harm = "Counted as separate observations, they make the standard errors too small."
    for name in data.columns:
        if _IMPLICATE.fullmatch(str(name).lower()) and name not in (*used, *survey.columns):
            sizes = data[name].value_counts()
            if 3 <= len(sizes) <= len(data) / _LEAST_GROUPS and sizes.min() > 0.9 * sizes.max():
                fault = f"The column {name} seems to number {len(sizes)} implicates."
                return (warn(f'{fault} {harm} Give design={{"implicate": "{name}"}}.'),)
    for key, groups in _groupings(data, [*used, *survey.columns[:1]]):
        if (size := _usual_size(groups)) and _are_copies(data, groups, size, key, used):
            if _are_clustered_copies(data, used, survey.cluster):
                return ()
            each = f"for each value of {key}" if key else "at a time"
            note = (
                f"The data have {size} nearly identical rows {each}, which look like the "
                f"implicates of a multiple imputation. {harm} Name the column that numbers them, "
                'as in design={"implicate": "imp"}. In the SCF it is Y1 % 10.'
            )
            return (warn(note),)
    return ()


def _groupings(data: pd.DataFrame, used: Sequence[str]) -> Iterator[tuple[str | None, Integers]]:
    """Yield the ways in which rows might be grouped by household."""
    named = [name for name in data.columns if _IDENTIFIER.fullmatch(str(name).lower())]
    for name in dict.fromkeys([*named[:4], data.columns[0], *used[-6:]]):
        if name in data.columns and _may_repeat(data[name]):
            try:
                yield name, pd.factorize(data[name], use_na_sentinel=False)[0]
            except TypeError:  # cells that are lists
                continue
    yield None, np.arange(len(data)) // _USUAL_IMPLICATES


def _may_repeat(values: pd.Series) -> bool:
    """Look at a few values first, since grouping a long column takes as long as a fit's step."""
    if values.dtype.kind not in "biuf":
        return True
    numbers = values.to_numpy(float, na_value=np.nan)
    probes = numbers[np.linspace(0, len(numbers) - 1, 8).astype(int)]
    return any(3 <= np.count_nonzero(numbers == probe) <= 100 for probe in probes)


def _usual_size(groups: Integers) -> int:
    """Return the number of rows that most groups have, or 0 if implicates could not be so."""
    counts = np.bincount(np.bincount(groups))
    size = int(np.argmax(counts * np.arange(len(counts))))
    is_usual = counts[size] >= _LEAST_GROUPS and counts[size] * size >= 0.6 * len(groups)
    return size if is_usual and 3 <= size <= 100 else 0


def _are_copies(
    data: pd.DataFrame, groups: Integers, size: int, key: str | None, used: Sequence[str]
) -> bool:
    """Tell whether two rows of a group agree far more often than those of adjacent groups."""
    sizes, order = np.bincount(groups), np.argsort(groups, kind="stable")
    starts = (np.cumsum(sizes) - sizes)[sizes == size]
    pairs = np.unique(np.linspace(0, len(starts) - 2, _MOST_GROUPS).astype(int))
    places = (starts[pairs], starts[pairs] + 1, starts[pairs + 1])
    numbers = data.take(order[np.concatenate(places)]).select_dtypes(["number", "bool"])
    own, second, other = np.split(numbers.to_numpy(float, na_value=np.nan), 3)
    within, between = (
        ((own == rows) | (np.isnan(own) & np.isnan(rows))).mean(axis=0) for rows in (second, other)
    )
    for name, rows in data.take(order[np.concatenate(places[:2])]).items():
        if _TIME.fullmatch(str(name).lower()):
            dates = pd.factorize(rows)[0].reshape(2, -1)
            if np.mean(dates[0] != dates[1]) > 0.5:  # a panel
                return False
    telling = (between < 0.9) & (numbers.columns != key)
    excess = pd.Series((within - between)[telling] / (1 - between[telling]))
    excess.index = numbers.columns[telling]
    read = excess[excess.index.isin(used)]
    if len(excess) < 2 or read.quantile(0.25, interpolation="lower") < 0.1:  # mere clusters
        return False
    outcome = excess.get(used[0], 1.0) if used else 1.0
    is_copied = excess.median() > 0.5 or (len(read) >= 3 and read.median() > 0.5)
    return bool(is_copied and outcome > 0.4)


def _are_clustered_copies(data: pd.DataFrame, used: Sequence[str], cluster: Cluster) -> bool:
    """Tell whether a cluster's rows are exact copies, which clustered errors count rightly."""
    name = "household" if cluster is None else cluster
    if not used or not name or name not in data.columns:
        return False
    rows = data[[each for each in dict.fromkeys([name, *used]) if each in data.columns]]
    return len(rows.drop_duplicates()) == data[name].nunique()
