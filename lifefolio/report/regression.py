"""The parts of a report that show a regression's coefficients, and a model of participation."""

from typing import Any

import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.estimation import BinaryEstimate, CensoredEstimate, Estimate, SelectionEstimate
from lifefolio.report.page import Block, Heading, Section, Table, Text, format_cell


def estimate_tables(result: Estimate[Any], title: str = "") -> list[Table]:
    """Return estimates with their errors and intervals. Quantiles stand side by side."""
    table = result.table().set_axis(["Estimate", "Std. error", "95% lower", "95% upper"], axis=1)
    table.index.names = [str(name).capitalize() for name in table.index.names]
    formats = {"Std. error": ".2g"}
    if not isinstance(params := result.params, pd.DataFrame):
        return [Table.of(table, title, formats)]
    cells = (
        params.map(format_cell) + " (" + result.std_errors.map(lambda error: f"{error:.2g}") + ")"
    )
    header = ["Term", *(f"{quantile:g}" for quantile in params.columns)]
    caption = f"{title} Coefficients by quantile, with standard errors in parentheses.".strip()
    return [
        Table(header, cells.reset_index().to_numpy().tolist(), caption, labels=1),
        Table.of(table.swaplevel(), "With 95% intervals", formats, folded=True),
    ]


def marginal_effects_section(result: BinaryEstimate) -> Section:
    """Return each column's average effect on the probability."""
    return Section("Marginal effects", _marginal_effects(result))


def participation_section(result: SelectionEstimate | CensoredEstimate) -> Section:
    """Return the first step of an estimate in two steps."""
    first = result.selection
    text = f"{first.method}. {first.facts()['Participating']} of the sample participates."
    blocks: list[Block] = [Text(text), *estimate_tables(first), Heading("Marginal effects")]
    return Section("Participation", blocks + _marginal_effects(first))


def _marginal_effects(result: BinaryEstimate) -> list[Block]:
    try:
        effects = result.marginal_effects()
    except InputError as error:
        return [Text(f"These cannot be given. {error}")]
    text = (
        "The average change in the probability for one more unit of a column, through every term "
        "that uses it. For a category, or a column of 0 and 1, it is the change from the first "
        "level."
    )
    return [Text(text), *estimate_tables(effects)]
