"""What a replication returns: a report, the numbers behind it, and its findings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import pandas as pd

from lifefolio.core.storage.files import together
from lifefolio.data.table_writer import write_table
from lifefolio.replications.findings import Finding, differences, findings_frame, findings_tables
from lifefolio.report.page import Block, Page, Section, Text

REPORT, FINDINGS = "report.html", "findings.csv"


class Part(NamedTuple):
    """One section of a replication. Its `tables` are written as NAME.csv."""

    title: str
    blocks: Sequence[Block]
    tables: Mapping[str, pd.DataFrame]
    findings: Sequence[Finding]


@dataclass(frozen=True, eq=False)
class Replication:
    """A replicated paper. `doubts` name the estimates that did not converge."""

    page: Page
    tables: Mapping[str, pd.DataFrame]
    findings: Sequence[Finding]
    doubts: Sequence[str] = ()
    omissions: Sequence[str] = ()
    """What could not be run on the user's data, each with its reason."""

    @classmethod
    def of(
        cls,
        title: str,
        subtitle: str,
        parts: Sequence[Part],
        doubts: Sequence[str] = (),
        omissions: Sequence[str] = (),
    ) -> Self:
        """Join the parts. The differences come first, and each part ends with its findings."""
        findings = [finding for part in parts for finding in part.findings]
        agreed = sum(finding.agrees for finding in findings)
        counts = {
            "Numbers and claims checked": len(findings),
            "Agree": agreed,
            "Differ": len(findings) - agreed,
        }
        sections = [
            Section(part.title, [*part.blocks, *findings_tables(part.findings)]) for part in parts
        ]
        highlights = [(label, str(count)) for label, count in counts.items()]
        if omissions:
            sections.insert(0, Section("Not run", [Text(text, warning=True) for text in omissions]))
        page = Page(title, [differences(findings), *sections], subtitle, highlights)
        tables = {name: table for part in parts for name, table in part.tables.items()}
        return cls(page, tables, findings, doubts, omissions)

    def save(self, folder: Path) -> None:
        """Write the report, the findings and each table in a folder that exists."""
        with together():
            for name, table in self.tables.items():
                write_table(table, folder / f"{name}.csv")
            write_table(findings_frame(self.findings), folder / FINDINGS)
            self.page.save(folder / REPORT)
