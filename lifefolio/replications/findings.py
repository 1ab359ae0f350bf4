"""A paper's number or claim beside ours, with a verdict that is computed from the two."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import pandas as pd

from lifefolio.report.page import Block, Section, Table, Text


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


def findings_frame(findings: Sequence[Finding]) -> pd.DataFrame:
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


def findings_tables(findings: Sequence[Finding]) -> list[Block]:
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


def differences(findings: Sequence[Finding]) -> Section:
    """Return the section that gives both sides of all that we do not reproduce."""
    blocks = [Text(one.both_sides(), warning=True) for one in findings if not one.agrees]
    return Section("Where we differ", blocks or [Text("Every number and claim agrees.")])
