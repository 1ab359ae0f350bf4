"""From the rules' tables to charts."""

from collections.abc import Mapping

import pandas as pd

from lifefolio.replications.charts import Chart


def chart_of(
    label: str, title: str, tables: Mapping[str, pd.DataFrame], column: str, *, bands: bool = False
) -> Chart:
    """Draw one column of each table, in percentage points, and with `bands` its bootstrap band."""
    lines = {name: 100 * table[column] for name, table in tables.items()}
    if not bands:
        return Chart(label, title, lines)
    ends = {
        name: 100 * pd.DataFrame({end: table[f"{column}_{end}"] for end in ("lower", "upper")})
        for name, table in tables.items()
    }
    return Chart(label, title, lines, bands=ends)
