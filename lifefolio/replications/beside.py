"""A printed table and ours, row by row."""

from collections.abc import Mapping
from string import Formatter

import pandas as pd

from lifefolio.report.page import Table, format_cell


def beside(
    versions: Mapping[str, pd.DataFrame], caption: str, cells: Mapping[str, str]
) -> tuple[Table, pd.DataFrame]:
    """Return each row in every version that has it, as a block and as numbers.

    The levels of the versions' index have names. `cells` maps each heading of the block to a
    template of the versions' columns, such as "{slope:.2f} ({slope_t:.1f})".
    """
    joined = pd.concat(versions, names=["source"]).reset_index()
    keys = [str(name) for name in next(iter(versions.values())).index.names]
    order = joined.groupby(keys, sort=False).ngroup().argsort(kind="stable")
    labels = [*keys, "source"]
    table = joined.iloc[order][[*labels, *joined.columns.drop(labels)]].reset_index(drop=True)
    rows = [
        [*(str(row[name]) for name in labels), *(_fill(one, row) for one in cells.values())]
        for _, row in table.iterrows()
    ]
    return Table([*labels, *cells], rows, caption, labels=len(labels)), table


def _fill(template: str, row: pd.Series) -> str:
    names = [name for _, name, _, _ in Formatter().parse(template) if name]
    return format_cell(None) if row[names].isna().all() else template.format_map(row)
