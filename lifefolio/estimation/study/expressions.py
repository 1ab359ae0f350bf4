"""Arithmetic and conditions over a table's columns. The text is parsed, and never run as code.

A missing value makes a result missing, also in a comparison, so that it never passes as false.
"""

import ast
import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError, suggest
from lifefolio.data.names import find_column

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
_COUNTS = {name: each.nin for name, each in _FUNCTIONS.items()} | {"missing": 1, "where": 3}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]+)`""")
_ALLOWED = (
    "Use columns, numbers, text in quotes, + - * / // % **, == != < <= > >=, in [...], and, or, "
    f"not, and the functions {', '.join(_COUNTS)}. Put a name with signs in `backticks`."
)

Values = pd.Series


def evaluate(text: str, table: pd.DataFrame) -> "Values[Any]":
    """Return an expression's value in each row. A condition has pandas' type "boolean"."""
    odd_names: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        odd_names[name := f"_column_{len(odd_names)}_"] = match[2]
        return name

    try:
        tree = ast.parse(_QUOTED.sub(stand_in, text).strip().replace("\n", " "), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = "Compare with ==." if re.search(r"(?<![=!<>])=(?!=)", text) else _ALLOWED
        raise InputError(f"this is not an expression. {hint}") from None
    try:
        return _Evaluator(table, odd_names).value(tree.body)
    except RecursionError:
        raise InputError("this is too long. Split it over several derived columns.") from None


class _Operand(NamedTuple):
    node: ast.expr
    values: "Values[Any]"


class _Evaluator:
    def __init__(self, table: pd.DataFrame, odd_names: dict[str, str]) -> None:
        self._table, self._odd_names = table, odd_names

    def value(self, node: ast.expr) -> "Values[Any]":
        match node:
            case ast.Constant(value=str() | bool() as value):
                return _typed(pd.Series(value, self._table.index))
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
                return pd.Series(float(value), self._table.index)
            case ast.Name(id="true" | "false" as word) if word not in self._table:
                return self.value(ast.Constant(word == "true"))
            case ast.Name(id=name):
                name = find_column(self._table.columns, self._odd_names.get(name, name))
                return _typed(self._table[name])
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                return self._calculate(_ARITHMETIC[type(sign)], left, right)
            case ast.BinOp(left, ast.BitAnd(), right):  # as in formulas
                return self._condition(left) & self._condition(right)
            case ast.BinOp(left, ast.BitOr(), right):
                return self._condition(left) | self._condition(right)
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return ~self._condition(operand)
            case ast.UnaryOp(unary, operand) if type(unary) in _ARITHMETIC:
                return self._calculate(_ARITHMETIC[type(unary)], operand)
            case ast.BoolOp(word_of_logic, parts):
                join = operator.and_ if isinstance(word_of_logic, ast.And) else operator.or_
                return reduce(join, map(self._condition, parts))
            case ast.Compare(left, signs, rights):
                return self._chain(left, signs, rights)
            case ast.Call(ast.Name(id=name), arguments, []):
                return self._call(name, arguments)
        raise InputError(f"{self._spell(node)} is not allowed. {_ALLOWED}")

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
            is_listed = isinstance(sign, ast.In | ast.NotIn) and right is rights[-1]
            if is_listed and isinstance(right, ast.List | ast.Tuple):
                found = self.value(ast.Constant(False))
                for item in right.elts:
                    found |= self._compare(first, ast.Eq(), _Operand(item, self.value(item)))
                holds &= found if isinstance(sign, ast.In) else ~found
            elif type(sign) in _COMPARISONS:
                second = _Operand(right, self.value(right))
                holds &= self._compare(first, sign, second)
                first = second
            else:
                raise InputError(f"this comparison is not allowed. {_ALLOWED}")
        return holds

    def _compare(self, left: _Operand, sign: ast.cmpop, right: _Operand) -> "Values[Any]":
        first, second = left.values, right.values
        if first.dtype.kind in "biuf" or second.dtype.kind in "biuf":
            found = _COMPARISONS[type(sign)](self._numbers(*left), self._numbers(*right))
        else:
            found = _COMPARISONS[type(sign)](first.fillna(""), second.fillna(""))
        return pd.Series(found, first.index, "boolean").mask(first.isna() | second.isna())

    def _call(self, name: str, arguments: list[ast.expr]) -> "Values[Any]":
        if name not in _COUNTS:
            raise InputError(f"{name} is not a function. {suggest(name, _COUNTS)}")
        if len(arguments) != _COUNTS[name]:
            raise InputError(f"{name} takes {_COUNTS[name]} value(s), not {len(arguments)}.")
        if name == "missing":
            return self.value(arguments[0]).isna().astype("boolean")
        if name == "where":
            test = self._condition(arguments[0])
            numbers = np.where(test.fillna(False), *map(self._numbers, arguments[1:]))
            return pd.Series(numbers, test.index).mask(test.isna())
        return self._calculate(_FUNCTIONS[name], *arguments)

    def _spell(self, node: ast.expr) -> str:
        text = ast.unparse(node)
        for stand_in, name in self._odd_names.items():
            text = text.replace(stand_in, f"`{name}`")
        return text[:60]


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
