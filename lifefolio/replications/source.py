"""Where a result's inputs come from, said beside the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from lifefolio.replications.findings import Finding
from lifefolio.replications.result import Part
from lifefolio.report.page import Block, Text


class Source(NamedTuple):
    """The words that say where a result's inputs come from."""

    text: str
    is_simulated: bool = False

    def plus(self, *others: "Source") -> "Source":
        """Return the source of a result that uses all of these."""
        every = (self, *others)
        texts = dict.fromkeys(one.text for one in every if one.text)
        return Source(" ".join(texts), any(one.is_simulated for one in every))

    def caption(self, text: str) -> str:
        """Add the source to a caption."""
        return f"{text} {self.text}"

    def part(
        self,
        title: str,
        blocks: Sequence[Block],
        tables: Mapping[str, pd.DataFrame],
        findings: Sequence[Finding] = (),
    ) -> Part:
        """Return a section that opens with the source. Files and findings mark a simulation."""
        files = {name: table.assign(simulated=self.is_simulated) for name, table in tables.items()}
        if self.is_simulated:
            findings = [replace(one, where=f"{one.where} (simulated)") for one in findings]
        return Part(title, [Text(self.text, self.is_simulated), *blocks], files, findings)
