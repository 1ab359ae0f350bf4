"""What lets a formula read a simulated panel as it read the data: types of columns, and `where`."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Integers
from lifefolio.core.errors import InputError
from lifefolio.estimation.base.formulas import Formula


def kinds_of(data: pd.DataFrame, names: Iterable[str]) -> dict[str, str]:
    """Say of each column whether it holds flags or numbers, and whether as categories."""
    kinds = {}
    for name in names:
        if name in data.columns:
            values = data[name]
            is_category = isinstance(values.dtype, pd.CategoricalDtype)
            held = pd.api.types.infer_dtype(values.cat.categories if is_category else values)
            kinds[name] = ("flag" if held == "boolean" else "other") + " category" * is_category
    return kinds


def as_kinds(panel: pd.DataFrame, kinds: Mapping[str, str]) -> pd.DataFrame:
    """Give columns the data's types. To a formula True and 1 differ, as levels and in sums."""
    changed = {}
    for name, kind in kinds.items():
        if name not in panel.columns:
            continue
        values = given = panel[name]
        if kind.startswith("other") and values.dtype.kind == "b":
            values = values.astype(float if values.hasnans else np.int64)
        elif kind.startswith("flag") and values.dtype.kind in "iuf" and values.isin([0, 1]).all():
            values = values.astype(bool)
        if kind.endswith("category"):
            values = values.astype("category")
        if values is not given:
            changed[name] = values
    return panel.assign(**changed) if changed else panel


def where_columns(where: object) -> tuple[str, ...]:
    """Check a user's `where`, and return the columns that it reads."""
    if not isinstance(where, str | None):
        raise InputError(f'where is {where!r:.60}, but must be text such as "stocks > 0".')
    return _condition(where).columns if where else ()


def rows_where(where: str | None, panel: pd.DataFrame, previous: Integers) -> Flags:
    """Return the rows in which `where` holds."""
    if not where:
        return np.ones(len(panel), dtype=bool)
    holds = _condition(where).outcome(panel, None, previous)[0]
    if not ((holds == 0) | (holds == 1) | np.isnan(holds)).all():
        raise InputError(f'where is {where!r}, but must be a test such as "stocks > 0".')
    rows: Flags = holds == 1
    return rows


def _condition(where: str) -> Formula:
    return Formula(f"I({where}) ~ 1")
