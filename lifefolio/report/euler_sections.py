"""The sections of a report on a study of the Euler equations."""

from lifefolio.estimation.study.euler import EulerStudyEstimate
from lifefolio.report.euler import plot_s_set
from lifefolio.report.ownership import specification_section
from lifefolio.report.page import Block, Picture, Section, Table, Text
from lifefolio.report.regression import estimate_tables

_LEVEL = 0.05
_FACTS = ("Dates", "Discount factor", "Instruments", "Moments", "Covariance", "J test")


def moments_section(result: EulerStudyEstimate) -> Section:
    """Return what was fitted, and what the J test says."""
    facts, p_value = result.facts(), result.j_test.p_value
    rows = [(name, facts[name]) for name in _FACTS if name in facts]
    blocks: list[Block] = [Table(("", "This study"), rows, labels=2)]
    if p_value is not None:
        verb = "rejects" if p_value < _LEVEL else "does not reject"
        text = f"The J test {verb} the moments at the 5% level. It takes strong identification."
        blocks.append(Text(text, warning=p_value < _LEVEL))
    if len(result.minima) > 1:
        minima = result.minima.set_axis(["Risk aversion", "Objective"], axis=1)
        blocks.append(Table.of(minima, "The objective's local minima", folded=True))
    return Section("Moments", blocks)


def s_set_section(result: EulerStudyEstimate) -> Section:
    """Return the confidence set that holds under weak identification."""
    found = result.confidence_set
    caption = "The risk aversions at which the moments are not rejected, however weak the data."
    text = Text(" ".join(found.summary().splitlines()), warning=found.kind != "bounded")
    return Section("S-set", [text, Picture.of(plot_s_set(found), caption)])


def weights_section(result: EulerStudyEstimate) -> Section:
    """Return how the households are weighted, with any ownership model."""
    blocks: list[Block] = [Text(f"Weights: {result.weighting}.")]
    if (first := result.first_stage) is not None:
        correct = first.correctly_predicted()["overall"]
        text = f"{first.method}, fitted alone: {first.nobs:,} rows, {correct:.2f}% classed rightly."
        blocks += [Text(text), *estimate_tables(first), *specification_section(first).blocks]
        blocks += [Text(note, warning=not first.converged) for note in first.notes]
    return Section("Weights", blocks)
