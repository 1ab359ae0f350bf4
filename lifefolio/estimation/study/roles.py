"""Tracing the columns that a method reads back to the user's file, for the notes of a result."""

import ast
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from lifefolio.data.columns import find_column
from lifefolio.estimation.base.expressions import Expression
from lifefolio.estimation.base.formulas import Formula

Roles = list[tuple[str, str]]
"""Pairs of a role, such as "wealth" or "cluster", and the column of the table that plays it."""


def named_alike(names: Iterable[str]) -> Roles:
    """Return the roles that are played by the columns of their own names."""
    return [(name, name) for name in names]


def formula_roles(texts: Iterable[str]) -> Roles:
    """Return the columns that these formulas read."""
    return named_alike(name for text in texts for name in Formula(text).columns)


class Origin(NamedTuple):
    """The file's own columns behind one of the table, and the expression if it is derived."""

    sources: tuple[str, ...]
    expression: str = ""

    def __str__(self) -> str:
        sources = ", ".join(self.sources)
        return f"{self.expression} (from {sources or 'no column'})" if self.expression else sources


def trace(
    names: Iterable[object],
    spellings: Mapping[str, str],
    columns: Mapping[str, str] | None,
    derive: Mapping[str, str] | None = None,
) -> dict[str, Origin]:
    """Return every column's origin, after `columns` and `derive`, which are known to be valid.

    `names` are the columns as they were read, and `spellings` has the file's where they differ.
    """
    origins = {n: Origin((spellings.get(n, n),)) for n in names if isinstance(n, str)}
    origins |= {ours: origins[find_column(origins, own)] for ours, own in (columns or {}).items()}
    for name, text in (derive or {}).items():
        read = [n for n in _names_in(text) if n in origins or n not in ("true", "false")]
        sources = (source for n in read for source in origins[find_column(origins, n)].sources)
        origins[name] = Origin(tuple(dict.fromkeys(sources)), " ".join(text.split()))
    return origins


def _names_in(text: str) -> Sequence[str]:
    tree, aliases = Expression.parse(text.replace("\n", " "))
    functions = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    names.sort(key=lambda node: node.col_offset)
    return [aliases.get(node.id, node.id) for node in names if node not in functions]


def columns_note(source: str, roles: Roles, origins: Mapping[str, Origin]) -> str:
    """Name the column of `source` behind each role that the table fills."""
    parts = (f"{role} is {origins[name]}" for role, name in roles if name in origins)
    return f"Columns of {source}: {'; '.join(dict.fromkeys(parts))}."
