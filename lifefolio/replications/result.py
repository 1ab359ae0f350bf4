"""What a replication returns, and what it is made of.

A `Finding` sets a paper's number or claim beside ours, with a computed verdict. A `Part` holds one
section's findings and tables, its `Source` says which data they are from, and the parts make up the
`Replication`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from string import Formatter
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from lifefolio.core.storage.files import together
from lifefolio.data.table_writer import write_table
from lifefolio.report.page import Block, Page, Section, Table, Text, format_cell

REPORT, FINDINGS = "report.html", "findings.csv"


@dataclass(frozen=True)
class Finding:
    """Make one with `number` or `claim`. A claim has no `printed` value and no `tolerance`."""

    where: str
    what: str
    printed: str
    ours: str
    tolerance: float | None
    agrees: bool
    note: str  # shown only if we differ
    value: float | None = None  # ours, unrounded

    @property
    def verdict(self) -> str:
        """The verdict in a word."""
        return "agrees" if self.agrees else "differs"

    def both_sides(self) -> str:
        """Return what the paper says and what we find, as sentences."""
        sides = f"{self.what}: printed {self.printed}, ours {self.ours}"
        if not self.printed:
            sides = f"Claimed: {self.what}. Ours: {self.ours}"
        return f"{self.where}. {sides}. {self.note}".strip()


def number(
    where: str, what: str, printed: str, ours: float, tolerance: float | None = None, note: str = ""
) -> Finding:
    """Compare a number, given as printed. By default ours must round to it."""
    last_digit = int(Decimal(printed).as_tuple().exponent)
    allowed = 10.0**last_digit / 2 if tolerance is None else tolerance
    agrees = bool(abs(ours - float(printed)) <= allowed * (1 + 1e-9))
    decimals = 0 if last_digit >= 0 and ours % 1 == 0 else max(1 - last_digit, 2)
    return Finding(where, what, printed, f"{ours:.{decimals}f}", allowed, agrees, note, float(ours))


def claim(where: str, what: str, holds: object, evidence: str, note: str = "") -> Finding:
    """Record whether a claim `holds` in our numbers, with the ones that decide it."""
    return Finding(where, what, "", evidence, None, bool(holds), note)


def rises(values: Iterable[float]) -> bool:
    """Return whether each value exceeds the one before."""
    return bool((np.diff(list(values)) > 0).all())


def falls(values: Iterable[float]) -> bool:
    """Return whether each value is below the one before."""
    return rises(-value for value in values)


def listed(values: Iterable[float], decimals: int = 2) -> str:
    """Return the values as text."""
    return ", ".join(f"{value:z.{decimals}f}" for value in values)


def span(values: Iterable[float], decimals: int = 3) -> str:
    """Return the least and the greatest value as text."""
    ordered = sorted(values)
    return f"{ordered[0]:z.{decimals}f} to {ordered[-1]:z.{decimals}f}"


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


class Part(NamedTuple):
    """One section of a replication. Its `tables` are written as NAME.csv."""

    title: str
    blocks: Sequence[Block]
    tables: Mapping[str, pd.DataFrame]
    findings: Sequence[Finding]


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
            Section(part.title, [*part.blocks, *_findings_tables(part.findings)]) for part in parts
        ]
        highlights = [(label, str(count)) for label, count in counts.items()]
        if omissions:
            sections.insert(0, Section("Not run", [Text(text, warning=True) for text in omissions]))
        page = Page(title, [_differences(findings), *sections], subtitle, highlights)
        tables = {name: table for part in parts for name, table in part.tables.items()}
        return cls(page, tables, findings, doubts, omissions)

    def save(self, folder: Path) -> None:
        """Write the report, the findings and each table in a folder that exists."""
        with together():
            for name, table in self.tables.items():
                write_table(table, folder / f"{name}.csv")
            write_table(_findings_frame(self.findings), folder / FINDINGS)
            self.page.save(folder / REPORT)


def _findings_frame(findings: Sequence[Finding]) -> pd.DataFrame:
    """Return a row for each finding. A number fills `printed` and `ours`; a claim, `evidence`."""
    return pd.DataFrame(
        {
            "where": one.where,
            "what": one.what,
            "printed": float(one.printed) if one.printed else None,
            "ours": one.value,
            "tolerance": one.tolerance,
            "evidence": "" if one.printed else one.ours,
            "verdict": one.verdict,
            "note": "" if one.agrees else one.note,
        }
        for one in findings
    )


def _findings_tables(findings: Sequence[Finding]) -> list[Block]:
    """Return a table of the numbers, and one of the claims."""
    numbers = [
        (one.where, one.what, one.printed, one.ours, f"{one.tolerance:g}", one.verdict)
        for one in findings
        if one.printed
    ]
    claims = [(one.where, one.what, one.ours, one.verdict) for one in findings if not one.printed]
    tables = (
        Table(("Where", "Number", "Printed", "Ours", "Within", "Verdict"), numbers, labels=2),
        Table(("Where", "Claim", "Ours", "Verdict"), claims, labels=3),
    )
    return [table for table in tables if table.rows]


def _differences(findings: Sequence[Finding]) -> Section:
    """Return the section that gives both sides of all that we do not reproduce."""
    blocks = [Text(one.both_sides(), warning=True) for one in findings if not one.agrees]
    return Section("Where we differ", blocks or [Text("Every number and claim agrees.")])
