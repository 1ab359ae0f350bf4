"""A measured row, and how rows are printed."""

import contextlib
import os
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from benchmarks.measure import ROUNDS
from lifefolio.core.jobs.threads import thread_count

PACKAGES = ("lifefolio", "numba", "numpy", "scipy", "pandas", "econ-ark")


@dataclass(frozen=True)
class Row:
    """One figure and its targets. `ours` and `beside` are the measurements behind it, as text."""

    name: str
    ours: str
    beside: str
    figure: float
    unit: str
    must: float
    aim: float | None = None
    higher_is_better: bool = False

    def meets(self, target: float) -> bool:
        return self.figure >= target if self.higher_is_better else self.figure <= target

    def verdict(self, target: float | None) -> str:
        if target is None:
            return ""
        sign = ">=" if self.higher_is_better else "<="
        return f"{sign} {target:g}{self.unit}: {'met' if self.meets(target) else 'MISSED'}"


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.1f} ms"


def print_table(rows: list[Row]) -> None:
    """Print Markdown, so that the table can go into the manual as it is."""
    table = Table("", "lifefolio", "Beside", "Result", "Must reach", "Aim", box=box.MARKDOWN)
    for row in rows:
        result = f"{row.figure:.3g}{row.unit}"
        verdicts = row.verdict(row.must), row.verdict(row.aim)
        table.add_row(row.name, row.ours, row.beside, result, *verdicts)
    Console(markup=False, width=200).print(table)


def describe_machine() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                processor = line.partition(":")[2].strip()
    versions = [f"Python {platform.python_version()}"]
    for package in PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return (
        f"Races with HARK are warm, in turns, and the best of {ROUNDS}.\n"
        f"{processor}, {os.cpu_count()} cores, {platform.system()} {platform.machine()}; "
        f"lifefolio may use {thread_count()} thread(s).\n{', '.join(versions)}"
    )
