"""What was skipped, converted or doubted while one file was read."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Record:
    """Collects what ends up in `DataFrame.attrs`, and the warnings to give once reading is done."""

    skipped: list[str] = field(default_factory=list)
    converted: dict[str, str] = field(default_factory=dict)
    renamed: dict[str, str] = field(default_factory=dict)
    form: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[int, str]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)


def name_rows(rows: Sequence[int]) -> str:
    """Return "row 3" or "rows 3, 7, 8, 9, 12 and 40 more"."""
    more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:5]))}{more}"
