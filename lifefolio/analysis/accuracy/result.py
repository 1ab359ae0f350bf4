"""What the tests of accuracy found, and the verdict."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

EULER, SOLVER, GRID, NODES, TOP = (
    "Euler errors",
    "Other solver",
    "Finer grid",
    "More nodes",
    "Top of the grid",
)
FAULTS = {
    EULER: "its Euler errors are large",
    SOLVER: "the two solvers disagree",
    GRID: "it changes on a finer grid",
    NODES: "it changes with more nodes",
    TOP: "too many households save past the top of the grid",
}


class Figure(NamedTuple):
    """One measurement. One without a limit is for information. `spec` formats it."""

    test: str
    name: str
    value: float
    limit: float | None
    spec: str

    @property
    def passed(self) -> bool:
        """Whether it is within its limit."""
        return self.limit is None or self.value <= self.limit


@dataclass(frozen=True, repr=False)
class Accuracy:
    """What `check` found. `remedy` holds the keys and values of the advice, if they pass."""

    figures: tuple[Figure, ...]
    notes: tuple[str, ...] = ()
    advice: str = ""
    remedy: tuple[tuple[str, Any], ...] = ()

    @property
    def failures(self) -> tuple[str, ...]:
        """The tests that failed."""
        return tuple(dict.fromkeys(figure.test for figure in self.figures if not figure.passed))

    @property
    def passed(self) -> bool:
        """Whether every figure is within its limit."""
        return not self.failures

    @property
    def verdict(self) -> str:
        """The finding in one sentence."""
        if self.passed:
            return "The solution is accurate: every figure measured is within its limit."
        faults = in_words([FAULTS[test] for test in self.failures])
        return f"The solution is not accurate enough: {faults}."

    @property
    def changes(self) -> dict[str, Any]:
        """The advice, for `Model.replace`."""
        return dict(self.remedy)

    def table(self) -> pd.DataFrame:
        """Return each figure's value, limit and whether it passed, by test and name."""
        table = pd.DataFrame(self.figures).assign(passed=[each.passed for each in self.figures])
        return table.drop(columns="spec").set_index(["test", "name"])

    def __repr__(self) -> str:
        return f"<Accuracy: {f'{self.verdict} {self.advice}'.strip()}>"


def in_words(parts: list[str]) -> str:
    """Return a list as it stands in a sentence."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
