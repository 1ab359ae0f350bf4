"""The part of a report that says how accurate its solution is."""

from lifefolio.analysis.accuracy import Accuracy
from lifefolio.report.page import Block, Section, Table, Text


def accuracy_table(accuracy: Accuracy) -> Table:
    """Return each figure beside its limit."""
    rows = [
        (
            figure.test,
            figure.name,
            format(figure.value, figure.spec),
            "" if figure.limit is None else format(figure.limit, figure.spec),
            "" if figure.limit is None else "ok" if figure.passed else "FAILS",
        )
        for figure in accuracy.figures
    ]
    caption = "Gaps are measured at the cash of simulated households."
    return Table(("Test", "Figure", "Value", "Limit", "Result"), rows, caption, labels=2)


def accuracy_section(accuracy: Accuracy) -> Section:
    """Return the verdict, any advice, and the figures behind them."""
    verdict = Text(f"{accuracy.verdict} {accuracy.advice}".strip(), warning=not accuracy.passed)
    blocks: list[Block] = [verdict, accuracy_table(accuracy), *map(Text, accuracy.notes)]
    return Section("Accuracy", blocks)
