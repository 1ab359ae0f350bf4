"""The report on a study: its estimates, the sections of its method, and the study itself.

The sections on models of participation and ownership are here too, since several methods show them.
"""

from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import pandas as pd

from lifefolio.core.errors import InputError
from lifefolio.estimation.base.result import Estimate, RegressionEstimate
from lifefolio.estimation.study.methods import METHODS, Method
from lifefolio.report.page import Block, Code, Heading, Page, Section, Table, Text, format_cell

if TYPE_CHECKING:
    from lifefolio import estimation as est

TEST_LEVEL = 0.05
ESTIMATE_HEADER = ["Estimate", "Std. error", "95% lower", "95% upper"]
NOT_CONVERGED = Text("The estimate did not converge. Do not rely on it.", warning=True)
_LONGEST_HIGHLIGHT = 16


def study_page(
    study: "est.Study", result: Estimate[Any], data: Path | None, warned: Sequence[str]
) -> Page:
    """Return the report, given any file that replaced the study's data, and the run's warnings."""
    method = METHODS[study.method]
    own = [_named(section)(result) for section in method.sections]
    text = "The study as it was read. Its paths are relative to its file."
    if data is not None:
        text += f" The data came from {data.name} instead."
    sections = (
        _estimates_section(result, method, warned),
        *own,
        Section("Study", (Text(text), Code(study.to_toml()))),
    )
    facts = [fact for fact in result.facts().items() if len(fact[1]) <= _LONGEST_HIGHLIGHT]
    origin = data or study.data
    subtitle = result.method + (f" on {Path(origin).name}." if origin else ".")
    return Page(Path(study.source).name, sections, subtitle, facts)


def _named(function: str) -> Any:
    """Import a function that a method's record names."""
    return resolve_name(f"lifefolio.report.{function}")


def _estimates_section(result: Estimate[Any], method: Method, warned: Sequence[str]) -> Section:
    """Return the estimates, and all that the estimator has to say about them."""
    blocks: list[Block] = [] if result.converged else [NOT_CONVERGED]
    blocks += _named(method.estimates)(result)
    if isinstance(result, RegressionEstimate):
        blocks.append(Text(f"Standard errors: {result.errors}."))
    blocks += [Text(note, note in warned) for note in dict.fromkeys([*warned, *result.notes])]
    return Section("Estimates", blocks)


def estimate_tables(result: Estimate[Any], title: str = "") -> list[Table]:
    """Return estimates with their errors and intervals. Quantiles stand side by side."""
    table = result.table().set_axis(ESTIMATE_HEADER, axis=1)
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


def marginal_effects_section(result: "est.BinaryEstimate") -> Section:
    """Return each column's average effect on the probability."""
    try:
        effects = result.marginal_effects()
    except InputError as error:
        return Section("Marginal effects", [Text(f"These cannot be given. {error}")])
    text = (
        "The average change in the probability for one more unit of a column, through every term "
        "that uses it. For a category, or a column of 0 and 1, it is the change from the first "
        "level."
    )
    return Section("Marginal effects", [Text(text), *estimate_tables(effects)])


def participation_section(result: "est.SelectionEstimate | est.CensoredEstimate") -> Section:
    """Return the first step of an estimate in two steps."""
    first = result.selection
    text = f"{first.method}. {first.facts()['Participating']} of the sample participates."
    effects = marginal_effects_section(first)
    blocks: list[Block] = [Text(text), *estimate_tables(first), Heading(effects.title)]
    return Section("Participation", [*blocks, *effects.blocks])


def specification_section(result: "est.OwnershipEstimate") -> Section:
    """Return the specification tests, and what the J test says."""
    table = result.specification_tests().rename_axis("Test")
    table.columns = ["Statistic", "Degrees of freedom", "p-value"]
    formats = {"Statistic": ".2f", "p-value": ".4f"}
    blocks: list[Block] = [Table.of(table, "A small p-value rejects.", formats)]
    if result.j_test is None or result.j_test.p_value is None:
        text = "Without leads and lags there are as many moments as parameters, and no J test."
        return Section("Specification tests", [*blocks, Text(text)])
    rejected = result.j_test.p_value < TEST_LEVEL
    conclusion = (
        "The J test rejects at the 5% level: a household's other waves help to predict its "
        "ownership. The terms are then not strictly exogenous, or the index is wrong."
        if rejected
        else "The J test does not reject the lead and lag moments at the 5% level."
    )
    return Section("Specification tests", [*blocks, Text(conclusion, warning=rejected)])


def prediction_section(result: "est.OwnershipEstimate") -> Section:
    """Return the percent correctly predicted."""
    table = result.correctly_predicted().rename(str.capitalize).rename_axis("Rows")
    text = "A row is predicted to hold assets if its probability is at least one half."
    shown = Table.of(table.to_frame("Percent correct"), formats={"Percent correct": ".2f"})
    return Section("Correctly predicted", (Text(text), shown))
