"""The parts of a report that judge an ownership model."""

from lifefolio.estimation import OwnershipEstimate
from lifefolio.report.page import Block, Section, Table, Text

_LEVEL = 0.05


def specification_section(result: OwnershipEstimate) -> Section:
    """Return the specification tests, and what the J test says."""
    table = result.specification_tests().rename_axis("Test")
    table.columns = ["Statistic", "Degrees of freedom", "p-value"]
    formats = {"Statistic": ".2f", "p-value": ".4f"}
    blocks: list[Block] = [Table.of(table, "A small p-value rejects.", formats)]
    if result.j_test is None or result.j_test.p_value is None:
        text = "Without leads and lags there are as many moments as parameters, and no J test."
        return Section("Specification tests", [*blocks, Text(text)])
    rejected = result.j_test.p_value < _LEVEL
    verdict = (
        "The J test rejects at the 5% level: a household's other waves help to predict its "
        "ownership. The terms are then not strictly exogenous, or the index is wrong."
        if rejected
        else "The J test does not reject the lead and lag moments at the 5% level."
    )
    return Section("Specification tests", [*blocks, Text(verdict, warning=rejected)])


def prediction_section(result: OwnershipEstimate) -> Section:
    """Return the percent correctly predicted."""
    table = result.correctly_predicted().rename(str.capitalize).rename_axis("Rows")
    text = "A row is predicted to hold assets if its probability is at least one half."
    shown = Table.of(table.to_frame("Percent correct"), formats={"Percent correct": ".2f"})
    return Section("Correctly predicted", (Text(text), shown))
