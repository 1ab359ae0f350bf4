"""The factors that a formula's terms multiply, and the columns that each of them reads."""

import ast
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lifefolio.estimation.base.expressions import Expression
from lifefolio.estimation.base.formula_grammar import parse
from lifefolio.estimation.base.formulas import Formula

_STEP_OPERATORS = (ast.Mod, ast.FloorDiv, ast.BitAnd, ast.BitOr, ast.BitXor)


class Factor(NamedTuple):
    """A column or an expression, such as `age` or `C(educ)`."""

    text: str
    columns: frozenset[str]
    steps: frozenset[str] = frozenset()
    """The columns in which it is a step function."""
    is_bare: bool = True
    """Whether it is one column as it stands, or as a category."""


class Part(NamedTuple):
    """A factor in one term, with its level if it has several: `C(educ)` and `[T.2]`."""

    factor: Factor
    level: str


def parts_of(
    formula: Formula, terms: Sequence[str], levels: Mapping[str, Sequence[object]]
) -> list[tuple[Part, ...]]:
    """Return the parts of each term. A level's label is skipped whole, whatever it holds."""
    factors = {
        factor.expr: _factor(factor.expr, factor.eval_method.value == "lookup")
        for term in parse(formula.text)[1].terms
        for factor in term.factors
        if factor.eval_method.value != "literal"
    }
    labels = {
        text: {f"[{prefix}{level}]" for level in kept for prefix in ("", "T.")}
        for text, kept in levels.items()
    }
    return [_split(term, factors, labels) for term in terms]


def _split(
    term: str, factors: Mapping[str, Factor], labels: Mapping[str, set[str]]
) -> tuple[Part, ...]:
    ends = [at for at, mark in enumerate(f"{term}:") if mark in ":[" and term[:at] in factors]
    if not ends:  # the constant
        return ()
    text, rest, level = term[: ends[-1]], term[ends[-1] :], ""
    if rest.startswith("["):
        closed = [rest[: at + 1] for at in range(len(rest)) if f"{rest}:".startswith("]:", at)]
        known = [label for label in closed if label in labels.get(text, ())]
        level = known[-1] if known else closed[0]
    return Part(factors[text], level), *_split(rest[len(level) + 1 :], factors, labels)


def _factor(text: str, is_column: bool) -> Factor:
    if is_column:
        return Factor(text, frozenset([text]))
    tree, quoted = Expression.parse(text)

    def read(top: ast.AST) -> set[str]:
        nodes = list(ast.walk(top))
        called = {n for node in nodes if isinstance(node, ast.Call) for n in ast.walk(node.func)}
        names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
        return {quoted.get(name, name) for name in names}

    is_category = isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C"
    steps = read(tree) if is_category else set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) or isinstance(getattr(node, "op", 0), _STEP_OPERATORS):
            steps |= read(node)
    is_bare = is_category and isinstance(tree, ast.Call) and isinstance(tree.args[0], ast.Name)
    return Factor(text, frozenset(read(tree)), frozenset(steps), is_bare)
