"""Users' arithmetic and conditions over a table's columns: the one checker, and an evaluator.

Study files are passed around, so every expression is parsed and held against a `Grammar` before
anything computes it. There are two grammars: that of `evaluate`, which never runs text as code,
and that of a formula's terms (see `formula_grammar`), which are handed to `eval`.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, suggest
from lifefolio.data.columns import find_column

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "sqrt": np.sqrt,
}
_ARGUMENT_COUNTS = {name: each.nin for name, each in _FUNCTIONS.items()} | {
    "missing": 1,
    "where": 3,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_SIGNS = (*_ARITHMETIC, *_COMPARISONS, ast.BitAnd, ast.BitOr, ast.Invert)
_TEXT_OR_BACKTICKS = re.compile(r"""("[^"]*"|'[^']*')|`([^`]+)`""")

Values = pd.Series


class Grammar(NamedTuple):
    """What an expression may say beyond columns, numbers, arithmetic and comparisons."""

    arguments: Callable[[ast.Call, bool], list[ast.expr] | None]
    """Checks a call, given whether it is the whole expression, and returns the parts to check
    next. None refuses the call."""
    hint: str
    """What a refusal says to write instead."""
    runs_as_python: bool
    """Whether Python computes it. Text then stands only in comparisons, where it cannot be
    multiplied to fill the memory. Words such as `and` fail on columns, and are refused."""


class Expression(NamedTuple):
    """A parsed expression, in which a plain alias stands for each name in backticks."""

    tree: ast.expr
    aliases: Mapping[str, str]

    @classmethod
    def parse(cls, text: str) -> "Expression":
        """Parse the text, and pass on any error of Python's parser."""
        aliases: dict[str, str] = {}

        def alias(match: re.Match[str]) -> str:
            if match[1]:
                return match[1]
            aliases[name := f"_column_{len(aliases)}_"] = match[2]
            return f" {name} "

        plain = _TEXT_OR_BACKTICKS.sub(alias, text).strip()
        return cls(ast.parse(plain, mode="eval").body, aliases)

    def checked_names(self, grammar: Grammar) -> list[str]:
        """Return the names that the expression reads. Refuse all that the grammar lacks."""
        return [self.aliases.get(name, name) for name in self._names(self.tree, grammar)]

    def spell(self, node: ast.expr) -> str:
        """Return a part as a message quotes it."""
        text = ast.unparse(node)
        for alias, name in self.aliases.items():
            text = text.replace(alias, f"`{name}`")
        return text[:60]

    def _names(self, node: ast.expr, grammar: Grammar) -> list[str]:
        if isinstance(node, ast.Name):
            return [node.id]
        parts = self._allowed_parts(node, grammar)
        if parts is None:
            raise InputError(f"{self.spell(node)} is not allowed. {grammar.hint}")
        names = []
        for part in parts:
            names += self._names(part, grammar)
        is_power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
        if grammar.runs_as_python and is_power and not names:  # Python's whole numbers have no end
            raise InputError(f"{self.spell(node)} is not allowed. Write out its value.")
        return names

    def _allowed_parts(self, node: ast.expr, grammar: Grammar) -> list[ast.expr] | None:
        """Return a node's operands, or None if the grammar has no such node."""
        python = grammar.runs_as_python
        match node:
            case ast.Constant(value=int() | float() as value) if python or abs(value) < 1e308:
                return []
            case ast.Constant(value=str()) if not python:
                return []
            case ast.Call():
                return grammar.arguments(node, node is self.tree)
            case ast.UnaryOp(sign, operand) if isinstance(sign, _SIGNS) or not python:
                return [operand]
            case ast.BinOp(ast.Compare(), ast.Add(), ast.Compare()) if python:
                raise InputError(f"{self.spell(node)} would mean 'or'. Start the sum with 0 +.")
            case ast.BinOp(_, ast.BitXor(), _):
                raise InputError(
                    f"{self.spell(node)} is not allowed. For a power, write **, not ^."
                )
            case ast.BinOp(left, operation, right) if isinstance(operation, _SIGNS):
                return [left, right]
            case ast.BoolOp(_, parts) if not python:
                return parts
            case ast.Compare(left, signs, rights):
                if not python and _ends_in_list(node):
                    signs, rights = signs[:-1], [*rights[:-1], *_items(rights[-1])]
                if all(isinstance(sign, _SIGNS) for sign in signs):
                    return [part for part in (left, *rights) if not _is_text(part)]
                if not python:
                    raise InputError(f"this comparison is not allowed. {grammar.hint}")
        return None


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _ends_in_list(chain: ast.Compare) -> bool:
    is_list = isinstance(chain.comparators[-1], ast.List | ast.Tuple)
    return is_list and isinstance(chain.ops[-1], ast.In | ast.NotIn)


def _items(listed: Any) -> list[ast.expr]:
    return list(listed.elts)


def _function_arguments(call: ast.Call, _is_outermost: bool) -> list[ast.expr] | None:
    if not isinstance(call.func, ast.Name) or call.keywords:
        return None
    if (name := call.func.id) not in _ARGUMENT_COUNTS:
        raise InputError(f"{name} is not a function. {suggest(name, _ARGUMENT_COUNTS)}")
    if len(call.args) != _ARGUMENT_COUNTS[name]:
        raise InputError(f"{name} takes {_ARGUMENT_COUNTS[name]} value(s), not {len(call.args)}.")
    return call.args


_EVALUATED = Grammar(
    _function_arguments,
    "Use columns, numbers, text in quotes, + - * / // % **, == != < <= > >=, in [...], and, or, "
    f"not, and the functions {', '.join(_ARGUMENT_COUNTS)}. Put a name with signs in `backticks`.",
    runs_as_python=False,
)


def evaluate(text: str, table: pd.DataFrame) -> "Values[Any]":
    """Return an expression's value in each row. A condition has pandas' type "boolean".

    A missing value makes a result missing, also in a comparison, so that it never passes as false.
    """
    try:
        expression = Expression.parse(text.replace("\n", " "))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = "Compare with ==." if re.search(r"(?<![=!<>])=(?!=)", text) else _EVALUATED.hint
        raise InputError(f"this is not an expression. {hint}") from None
    try:
        expression.checked_names(_EVALUATED)
        return _Evaluator(table, expression).value(expression.tree)
    except RecursionError:
        raise InputError("this is too long. Split it over several derived columns.") from None


class _Operand(NamedTuple):
    node: ast.expr
    values: "Values[Any]"


class _Evaluator:
    """Computes the parts of an expression that has been checked."""

    def __init__(self, table: pd.DataFrame, expression: Expression) -> None:
        self._table, self._aliases, self._spell = table, expression.aliases, expression.spell

    def value(self, node: ast.expr) -> "Values[Any]":
        match node:
            case ast.Constant(value=str() | bool() as value):
                return _typed(pd.Series(value, self._table.index))
            case ast.Constant(value=int() | float() as value):
                return pd.Series(float(value), self._table.index)
            case ast.Name(id="true" | "false" as word) if word not in self._table:
                return self.value(ast.Constant(word == "true"))
            case ast.Name(id=name):
                name = find_column(self._table.columns, self._aliases.get(name, name))
                return _typed(plain_column(self._table[name]))
            case ast.BinOp(left, ast.BitAnd(), right):  # as in formulas
                return self._condition(left) & self._condition(right)
            case ast.BinOp(left, ast.BitOr(), right):
                return self._condition(left) | self._condition(right)
            case ast.BinOp(left, sign, right):
                return self._calculate(_ARITHMETIC[type(sign)], left, right)
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return ~self._condition(operand)
            case ast.UnaryOp(unary, operand):
                return self._calculate(_ARITHMETIC[type(unary)], operand)
            case ast.BoolOp(connective, parts):
                join = operator.and_ if isinstance(connective, ast.And) else operator.or_
                return reduce(join, map(self._condition, parts))
            case ast.Compare(left, signs, rights):
                return self._chain(left, signs, rights)
            case ast.Call(ast.Name(id=name), arguments):
                return self._call(name, arguments)
        raise AssertionError("the grammar allows no other node")

    def _calculate(self, function: Callable[..., Any], *nodes: ast.expr) -> "Values[Any]":
        with np.errstate(all="ignore"):
            numbers = function(*map(self._numbers, nodes))
        return pd.Series(np.where(np.isfinite(numbers), numbers, np.nan), self._table.index)

    def _numbers(self, node: ast.expr, values: "Values[Any] | None" = None) -> np.ndarray:
        values = self.value(node) if values is None else values
        if values.dtype.kind not in "biuf":
            raise InputError(f"{self._spell(node)} must hold numbers, but {_first_text(values)}.")
        return values.to_numpy(dtype=float, na_value=np.nan)

    def _condition(self, node: ast.expr) -> "Values[Any]":
        values = self.value(node)
        if values.dtype.kind != "b":
            spelt = self._spell(node)
            raise InputError(f"{spelt} is not true or false. Compare it, as in {spelt} > 0.")
        return values

    def _chain(
        self, left: ast.expr, signs: list[ast.cmpop], rights: list[ast.expr]
    ) -> "Values[Any]":
        """Work out each operand once, or the time would double with each level of nesting."""
        first, holds = _Operand(left, self.value(left)), self.value(ast.Constant(True))
        for sign, right in zip(signs, rights, strict=True):
            if isinstance(sign, ast.In | ast.NotIn):
                found = self.value(ast.Constant(False))
                for item in _items(right):
                    found |= self._compare(first, ast.Eq(), _Operand(item, self.value(item)))
                holds &= found if isinstance(sign, ast.In) else ~found
            else:
                second = _Operand(right, self.value(right))
                holds &= self._compare(first, sign, second)
                first = second
        return holds

    def _compare(self, left: _Operand, sign: ast.cmpop, right: _Operand) -> "Values[Any]":
        first, second = left.values, right.values
        if first.dtype.kind in "biuf" or second.dtype.kind in "biuf":
            found = _COMPARISONS[type(sign)](self._numbers(*left), self._numbers(*right))
        else:
            found = _COMPARISONS[type(sign)](first.fillna(""), second.fillna(""))
        return pd.Series(found, first.index, "boolean").mask(first.isna() | second.isna())

    def _call(self, name: str, arguments: list[ast.expr]) -> "Values[Any]":
        if name == "missing":
            return self.value(arguments[0]).isna().astype("boolean")
        if name == "where":
            test = self._condition(arguments[0])
            numbers = np.where(test.fillna(False), *map(self._numbers, arguments[1:]))
            return pd.Series(numbers, test.index).mask(test.isna())
        return self._calculate(_FUNCTIONS[name], *arguments)


def plain_column(column: "Values[Any]") -> "Values[Any]":
    """Return a column without Arrow's types, and refuse one with several values in a cell."""
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow as pa

        kind = column.dtype.pyarrow_dtype
        if pa.types.is_dictionary(kind):
            levels = pa.chunked_array(pa.array(column)).to_pandas().array
            column = pd.Series(levels, column.index, name=column.name)
        elif pa.types.is_decimal(kind):
            column = column.astype("float64[pyarrow]")
        elif column.dtype.kind not in "iufbmM":
            cells = pa.array(column).to_pylist()
            column = pd.Series(cells, column.index, dtype=object, name=column.name)
    elif isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()  # type: ignore[attr-defined]
    if isinstance(column.dtype, pd.CategoricalDtype):
        if isinstance(column.cat.categories.dtype, pd.ArrowDtype):
            return column.cat.rename_categories(column.cat.categories.tolist())
    elif column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
        for row, cell in column.items():
            if isinstance(cell, list | set | dict | np.ndarray | pd.Series):
                raise InputError(
                    f"column {column.name} holds {cell!r:.40} in row {row}, but each cell must "
                    "hold one number or one label. Give each value a column of its own.",
                    where="data",
                )
    return column


def _typed(column: "Values[Any]") -> "Values[Any]":
    """Return numbers, truth values or text. Dates become text such as 2019-03-31, which sorts."""
    if pd.api.types.infer_dtype(column) == "boolean":
        return column.astype("boolean")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _typed(column.astype(object).infer_objects())
    return column if column.dtype.kind in "iuf" else column.astype("string")


def _first_text(values: "Values[Any]") -> str:
    words = values[values.notna() & pd.to_numeric(values, errors="coerce").isna()]
    if words.empty:
        return "is text"
    return f"holds {words.iloc[0]!r:.40} in row {words.index[0]}"
