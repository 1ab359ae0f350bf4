"""Formulas such as "y ~ x + C(group)". They reach columns and a few transforms, and nothing else.

Study files are passed around, and formulaic hands each term to `eval`, so every term is checked
first.
"""

import ast
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, suggest
from lifefolio.estimation.columns import column, number_column

_PLAIN = ("abs", "arcsinh", "exp", "log", "log10", "log1p", "maximum", "minimum", "sqrt")
TRANSFORMS = (*_PLAIN, "C", "I", "bs", "center", "lag", "poly", "scale")
_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.keyword),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr),
    *(ast.UAdd, ast.USub, ast.Invert, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
    ast.Load,
)
_QUOTED = re.compile("`([^`]*)`")


@dataclass(frozen=True, eq=False)
class Matrices:
    """A formula's numbers, with a row for each row of the table. Some may not be finite."""

    outcome: Floats
    outcome_name: str
    regressors: Floats
    terms: tuple[str, ...]
    state: dict[str, Any]
    """What the table fixed, such as levels and centres, as values that JSON can hold."""

    @property
    def finite(self) -> Flags:
        """The rows in which the outcome and every term is a finite number."""
        rows: Flags = np.isfinite(self.outcome) & np.isfinite(self.regressors).all(axis=1)
        return rows


@dataclass(frozen=True)
class Formula:
    """A checked "outcome ~ terms". Terms have formulaic's names."""

    text: str

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise InputError(f'formula is {self.text!r:.60}, but must be text such as "y ~ x".')
        _parse(self.text)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the formula reads."""
        return tuple(dict.fromkeys(self.outcome_columns + self.term_columns))

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        """The columns that the left of the ~ reads."""
        return _parse(self.text)[1]

    @property
    def term_columns(self) -> tuple[str, ...]:
        """The columns that the right of the ~ reads."""
        return _parse(self.text)[2]

    def without_lags(self) -> tuple["Formula", dict[str, "Formula"]]:
        """Return the formula with a column in place of each lag, and each such column's formula."""
        text, done, lags = self.text, "", {}
        while found := re.search(r"(?<![\w.])lag\(", _QUOTED.sub(_blank, text)):
            depths = np.cumsum([(mark == "(") - (mark == ")") for mark in text[found.end() :]])
            end = found.end() + int(np.argmax(depths < 0)) + 1
            call = text[found.start() : end]
            name = call.replace("`", "")
            lags[name] = Formula(f"{call} ~ 1")
            done, text = f"{done}{text[: found.start()]}`{name}`", text[end:]
        return Formula(done + text), lags

    def matrices(
        self,
        data: pd.DataFrame,
        state: Mapping[str, Any] | None = None,
        previous: Integers | None = None,
    ) -> Matrices:
        """Evaluate the formula on rows without missing values (see `Exclusions`).

        With the `state` of an earlier table, each term means what it meant there. `previous` gives
        each row's predecessor for `lag`, or −1 if it has none.
        """
        known = state or {"outcome": None, "terms": None}
        outcome, name, outcome_state = self.outcome(data, known["outcome"], previous)
        regressors, terms, terms_state = self.terms(data, known["terms"], previous)
        found = {"outcome": outcome_state, "terms": terms_state}
        return Matrices(outcome, name, regressors, terms, found)

    def outcome(
        self, data: pd.DataFrame, state: Any = None, previous: Integers | None = None
    ) -> tuple[Floats, str, dict[str, Any]]:
        """Return the values, the name and the state of the left side alone."""
        side = _parse(self.text)[0].lhs
        outcome, labels, found = self._side(side, self.outcome_columns, data, state, previous)
        if len(labels) != 1:
            raise InputError(
                f"formula {self.text!r}: the left of ~ gives {len(labels)} columns, but must be "
                "one number for each row."
            )
        return outcome[:, 0], labels[0], found

    def terms(
        self, data: pd.DataFrame, state: Any = None, previous: Integers | None = None
    ) -> tuple[Floats, tuple[str, ...], dict[str, Any]]:
        """Return the values, the names and the state of the right side alone."""
        return self._side(_parse(self.text)[0].rhs, self.term_columns, data, state, previous)

    def _side(
        self,
        side: Any,
        names: tuple[str, ...],
        data: pd.DataFrame,
        state: Any,
        previous: Integers | None,
    ) -> tuple[Floats, tuple[str, ...], dict[str, Any]]:
        from formulaic import ModelSpec
        from formulaic.errors import DataMismatchWarning, FormulaicError
        from formulaic.parser.types import Factor

        table = pd.DataFrame(
            {name: _values(data, name, str(side), state) for name in names},
            index=pd.RangeIndex(len(data)),
            copy=False,
        )
        context = {name: getattr(np, name) for name in _PLAIN} | {"lag": _Lag(previous)}
        try:
            levels = state["levels"] if state else {}
            spec = ModelSpec(
                formula=side,
                na_action="ignore",
                output="numpy",
                transform_state=ast.literal_eval(state["transforms"]) if state else {},
                encoder_state={
                    term: (Factor.Kind.CATEGORICAL, {"categories": values})
                    for term, values in levels.items()
                },
            )
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)  # a level never seen before
                matrix = spec.get_model_matrix(table, context=context)
            numbers = np.asarray(matrix.__wrapped__, dtype=float)
        except (FormulaicError, DataMismatchWarning, ValueError, TypeError, SyntaxError) as error:
            raise InputError(f"formula {self.text!r}: {_first_line(error)}") from None
        spec = matrix.model_spec
        found = {
            "transforms": repr(_plain(spec.transform_state)),
            "levels": {
                term: _plain(kept["categories"])
                for term, (_, kept) in spec.encoder_state.items()
                if "categories" in kept
            },
        }
        return numbers, tuple(spec.column_names), found


def collinear_term(regressors: Floats, terms: Iterable[str]) -> str | None:
    """Return the first term that the ones before it determine, if there is one."""
    lengths = np.linalg.norm(regressors, axis=0)
    left = np.abs(np.diag(np.linalg.qr(regressors / np.where(lengths > 0, lengths, 1), mode="r")))
    return next((term for at, term in enumerate(terms) if at >= left.size or left[at] < 1e-7), None)


@dataclass(frozen=True, eq=False)
class _Lag:
    previous: Integers | None

    def __call__(self, values: Any) -> Floats:
        if self.previous is None:
            raise InputError("lag needs a panel, and this estimator takes each row on its own.")
        return np.where(self.previous >= 0, np.asarray(values, dtype=float)[self.previous], np.nan)


def _values(data: pd.DataFrame, name: str, side: str, state: Any) -> Any:
    """Return a column, of the kind that it had in the table of `state`, if there is one."""
    given = column(data, name)
    declared = re.search(rf"\bC\(`?{re.escape(name)}`?[,)]", side)
    if state and name in state["levels"]:
        return pd.Categorical(given).remove_unused_categories()
    if isinstance(given.dtype, pd.CategoricalDtype):
        if declared or not state or given.dtype.categories.dtype.kind not in "iufb":
            return given.array.remove_unused_categories()
        return given.to_numpy(dtype=float)
    # Elsewhere floats, since powers of whole dollars overflow, and True + True is True.
    if given.dtype.kind in "iub" and not given.hasnans and (declared or re.search("[&|~]", side)):
        return given.to_numpy(dtype=bool if given.dtype.kind == "b" else np.int64)
    if given.dtype.kind != "O":
        return given.to_numpy(dtype=float) if state else number_column(data, name, missing=True)
    # Text among numbers is refused, since it would make each value a level.
    if not declared and pd.to_numeric(pd.Series(given.unique()), errors="coerce").notna().any():
        return number_column(data, name, missing=True)
    return pd.Categorical(given)


@lru_cache(maxsize=256)
def _parse(text: str) -> tuple[Any, tuple[str, ...], tuple[str, ...]]:
    """Return formulaic's formula and each side's columns, once every term is found safe."""
    import formulaic  # slow to import

    try:
        formula = formulaic.Formula(text)
        sides = [getattr(formula, side, None) for side in ("lhs", "rhs")]
        if not all(isinstance(side, formulaic.SimpleFormula) and len(side) for side in sides):
            raise InputError('it must have one outcome, a ~ and the terms, such as "y ~ x + z".')
        left, right = map(_columns_of, sides)
    except (formulaic.errors.FormulaicError, ValueError, SyntaxError, RecursionError) as error:
        raise InputError(f"formula {text!r:.200}: {_first_line(error)}") from None
    return formula, left, right


def _columns_of(side: Any) -> tuple[str, ...]:
    names: list[str] = []
    for factor in (factor for term in side for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            names += _columns_in(factor.expr)
    return tuple(dict.fromkeys(names))


def _blank(quoted: re.Match[str]) -> str:
    return " " * len(quoted[0])


def _columns_in(expression: str) -> list[str]:
    quoted = _QUOTED.findall(expression)
    if quoted and re.search(r"""['"\\#]""", expression):  # a backtick could then hide code
        raise InputError(f"{expression} mixes backticks with quotes. Rename the column.")
    aliases = {f"_quoted_{place}": name for place, name in enumerate(quoted)}
    plain = _QUOTED.sub(lambda match: f" _quoted_{quoted.index(match[1])} ", expression)
    names = _reached(ast.parse(plain.strip(), mode="eval").body)
    return [aliases.get(name, name) for name in names]


def _reached(node: ast.AST) -> list[str]:
    """Return the columns that an expression reads. Refuse all but arithmetic and transforms."""
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Constant):
        return []
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        name = ast.unparse(children.pop(0))
        if name not in TRANSFORMS and name not in [f"np.{plain}" for plain in _PLAIN]:
            raise InputError(f"{name:.60} is not a transform. {suggest(name, TRANSFORMS)}")
        if name.removeprefix("np.") in _PLAIN:  # one more argument would be written into
            wanted = 2 if name.endswith("imum") else 1
            if node.keywords or len(node.args) != wanted:
                raise InputError(f"{name} takes {wanted} argument{'s' * (wanted - 1)}.")
    elif not isinstance(node, _SYNTAX):
        raise InputError(
            f"{ast.unparse(node) or type(node).__name__:.60} is not allowed. Use columns, numbers, "
            f"arithmetic, comparisons and the transforms {', '.join(TRANSFORMS)}."
        )
    names = [name for child in children for name in _reached(child)]
    if isinstance(node, ast.BinOp):
        are_tests = isinstance(node.left, ast.Compare) and isinstance(node.right, ast.Compare)
        if are_tests and isinstance(node.op, ast.Add):
            raise InputError(f"{ast.unparse(node):.60} would mean 'or'. Start the sum with 0 +.")
        has_sequence = any(
            isinstance(side, ast.List) or isinstance(getattr(side, "value", 0), str | bytes)
            for side in (node.left, node.right)
        )
        if has_sequence or (isinstance(node.op, ast.Pow) and not names):  # either can be endless
            raise InputError(f"{ast.unparse(node):.60} is not allowed. Write out its value.")
    return names


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
