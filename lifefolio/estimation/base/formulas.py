"""Formulas such as "y ~ x + C(group)": their numbers first, and then what they may say.

A formula has columns, arithmetic and a few transforms, in a bounded number of terms. Study files
are passed around, and formulaic hands each term to `eval`, so `parse` checks every term first.
"""

import ast
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, suggest
from lifefolio.estimation.base.checks import column, number_column
from lifefolio.estimation.base.expressions import Expression, Grammar

ELEMENTWISE = ("abs", "arcsinh", "exp", "log", "log10", "log1p", "maximum", "minimum", "sqrt")
TRANSFORMS = (*ELEMENTWISE, "C", "I", "bs", "center", "lag", "poly", "scale")
QUOTED = re.compile("`([^`]*)`")

_MOST_COLUMNS = 5_000
_MOST_CELLS = 500_000_000
_MOST_CHARACTERS = 20_000
_MOST_TERMS = 2_000
_MOST_FACTORS = 8
_MOST_DEGREES = 100
_SEVERAL_COLUMNS = ("C", "bs", "poly")
_OPTIONS = {
    "C": ("contrasts", "levels", "spans_intercept"),
    "bs": (
        *("df", "knots", "degree", "include_intercept"),
        *("lower_bound", "upper_bound", "extrapolation"),
    ),
    "poly": ("degree", "raw"),
    "scale": ("center", "scale", "ddof"),
}
"""The arguments after the first, in formulaic's order."""


class Side(NamedTuple):
    """One side of the ~: formulaic's terms, and the columns that they read."""

    terms: Any
    columns: tuple[str, ...]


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
        parse(self.text)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the formula reads."""
        return tuple(dict.fromkeys(self.outcome_columns + self.term_columns))

    @property
    def outcome_columns(self) -> tuple[str, ...]:
        """The columns that the left of the ~ reads."""
        return parse(self.text)[0].columns

    @property
    def term_columns(self) -> tuple[str, ...]:
        """The columns that the right of the ~ reads."""
        return parse(self.text)[1].columns

    def without_lags(self) -> tuple["Formula", dict[str, "Formula"]]:
        """Return the formula with a column in place of each lag, and each such column's formula."""
        text, done, lags = self.text, "", {}
        while found := re.search(r"(?<![\w.])lag\(", QUOTED.sub(_blank, text)):
            rest = QUOTED.sub(_blank, text)[found.end() :]
            depths = np.cumsum([(mark == "(") - (mark == ")") for mark in rest])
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
        outcome, labels, found = self._side(parse(self.text)[0], data, state, previous)
        if len(labels) != 1:
            raise InputError(
                f"{self.text!r}: the left of ~ gives {len(labels)} columns, but must be "
                "one number for each row.",
                subject="formula",
            )
        return outcome[:, 0], labels[0], found

    def terms(
        self, data: pd.DataFrame, state: Any = None, previous: Integers | None = None
    ) -> tuple[Floats, tuple[str, ...], dict[str, Any]]:
        """Return the values, the names and the state of the right side alone."""
        return self._side(parse(self.text)[1], data, state, previous)

    def _side(
        self, side: Side, data: pd.DataFrame, state: Any, previous: Integers | None
    ) -> tuple[Floats, tuple[str, ...], dict[str, Any]]:
        from formulaic import ModelSpec
        from formulaic.errors import DataMismatchWarning
        from formulaic.parser.types import Factor

        table = pd.DataFrame(
            {name: _values(data, name, str(side.terms), state) for name in side.columns},
            index=pd.RangeIndex(len(data)),
            copy=False,
        )
        context = {name: getattr(np, name) for name in ELEMENTWISE} | {"lag": _Lag(previous)}
        try:
            levels = state["levels"] if state else {}
            spec = ModelSpec(
                formula=side.terms,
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
                if not state:
                    _check_size(side, table, context)
                matrix = spec.get_model_matrix(table, context=context)
            numbers = np.asarray(matrix.__wrapped__, dtype=float)
        except MemoryError:
            raise
        except Exception as error:  # a transform fails in its own way on values it cannot take
            raise InputError(f"{self.text!r}: {first_line(error)}", subject="formula") from None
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


def _check_size(side: Side, table: pd.DataFrame, context: Mapping[str, Any]) -> None:
    """Refuse a matrix that would fill the memory, as C(income) would, before it is made."""
    factors = {factor for term in side.terms for factor in term.factors}
    widths = {factor: _width(factor, table, context) for factor in factors}
    sizes = {term: math.prod(widths[factor] for factor in term.factors) for term in side.terms}
    columns = sum(sizes.values())
    if columns > _MOST_COLUMNS or columns * len(table) > _MOST_CELLS:
        raise InputError(
            f"it gives up to {columns:,} columns of {len(table):,} rows, most of them from "
            f"{max(sizes, key=sizes.__getitem__)}, and the limits are {_MOST_COLUMNS:,} columns "
            f"and {_MOST_CELLS:,} cells. Use fewer levels or interactions."
        )


def _width(factor: Any, table: pd.DataFrame, context: Mapping[str, Any]) -> int:
    """Return the most columns that one factor gives."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    if factor.eval_method.value == "literal":
        return 1
    if factor.eval_method.value == "lookup":
        values = table[factor.expr]
    else:
        names = {**TRANSFORMS, **context, **dict(table.items())}
        values = stateful_eval(factor.expr, names, None, None, None)
        values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        return len(values)
    if factor.expr.startswith("C(") or str(getattr(values, "dtype", "")) == "category":
        listed: int = factor.expr.count(",")  # levels=[...] may name more than the data hold
        return max(pd.Series(values).nunique(), listed)
    return math.prod(np.shape(values)[1:])


def _blank(quoted: re.Match[str]) -> str:
    return " " * len(quoted[0])


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


@lru_cache(maxsize=256)
def parse(text: str) -> tuple[Side, Side]:
    """Return the left and the right of a formula, once every term is found safe."""
    import formulaic  # slow to import

    try:
        if len(text) > _MOST_CHARACTERS:
            raise InputError(f"it has more than {_MOST_CHARACTERS:,} characters. Shorten it.")
        with warnings.catch_warnings():
            warnings.simplefilter("error", SyntaxWarning)
            _count_terms(formulaic.parser.DefaultFormulaParser().get_ast(text))
            formula = formulaic.Formula(text)
        sides = [getattr(formula, side, None) for side in ("lhs", "rhs")]
        if not all(isinstance(side, formulaic.SimpleFormula) and len(side) for side in sides):
            raise InputError('it must have one outcome, a ~ and the terms, such as "y ~ x + z".')
        left, right = (Side(side, _columns_of(side)) for side in sides)
    except (RecursionError, MemoryError):  # Python's parser raises either on deep nesting
        raise InputError(
            f"{text!r:.200}: it is too long or too deeply nested.", subject="formula"
        ) from None
    except Exception as error:  # formulaic's parser fails in many ways besides its own
        raise InputError(f"{text!r:.200}: {first_line(error)}", subject="formula") from None
    return left, right


def first_line(error: Exception) -> str:
    """Return the cause in one of formulaic's errors, without the coloured excerpt below it."""
    return str(error).partition("\n")[0] or 'it cannot be read. Write it as in "y ~ x + z".'


def _count_terms(node: Any) -> int:
    """Return the most terms that a part expands to, before formulaic spends the time on it."""
    counts = [_count_terms(part) for part in getattr(node, "args", ())]
    if len(counts) != 2:
        return max(sum(counts), 1)
    (left, right), sign = counts, node.operator.symbol
    if sign in ("**", "^"):
        power = str(getattr(node.args[1], "token", ""))
        if power not in map(str, range(1, _MOST_FACTORS + 1)):
            raise InputError(
                f"{sign} makes interactions of 1 to {_MOST_FACTORS} terms. For a power of a "
                "column, write I(x**2)."
            )
        count: int = left ** int(power)
    else:
        count = {":": left * right, "*": left + right + left * right}.get(sign, left + right)
    if count > _MOST_TERMS:
        raise InputError(f"it expands to more than {_MOST_TERMS:,} terms. Use fewer interactions.")
    return count


def _columns_of(side: Any) -> tuple[str, ...]:
    if any(len(term.factors) > _MOST_FACTORS for term in side):
        raise InputError(f"a term has more than {_MOST_FACTORS} factors. Use fewer interactions.")
    names: list[str] = []
    for factor in dict.fromkeys(factor for term in side for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            names += _columns_in(factor.expr)
    return tuple(dict.fromkeys(names))


def _columns_in(text: str) -> list[str]:
    if QUOTED.search(text) and re.search(r"""['"\\#]""", text):  # a backtick could then hide code
        raise InputError(f"{text} mixes backticks with quotes. Rename the column.")
    transforms = ", ".join(TRANSFORMS)
    hint = f"Use columns, numbers, arithmetic, comparisons and the transforms {transforms}."
    return Expression.parse(text).checked_names(Grammar(_checked_call, hint, runs_as_python=True))


def _checked_call(call: ast.Call, outermost: bool) -> list[ast.expr]:
    """Check a transform and its options, and return the arguments that it transforms."""
    name = ast.unparse(call.func)
    if name not in TRANSFORMS and name not in [f"np.{plain}" for plain in ELEMENTWISE]:
        raise InputError(f"{name:.60} is not a transform. {suggest(name, TRANSFORMS)}")
    if name in _SEVERAL_COLUMNS and not outermost:
        raise InputError(
            f"{name} gives several columns, so it cannot stand inside another expression. For an "
            f"interaction, write {name}(x):z."
        )
    wanted, options = 2 if name.endswith("imum") else 1, _OPTIONS.get(name, ())
    # NumPy would write into one more argument.
    if not wanted <= len(call.args) <= wanted + len(options) or (call.keywords and not options):
        more = f", and then {', '.join(options)}" if options else ""
        raise InputError(f"{name} takes {wanted} argument{'s' * (wanted - 1)}{more}.")
    named = [(keyword.arg or "**", keyword.value) for keyword in call.keywords]
    for option, value in (*zip(options, call.args[wanted:], strict=False), *named):
        if option not in options:
            raise InputError(f"{option} is not an option of {name}. {suggest(option, options)}")
        _check_option(name, option, value)
    return call.args[:wanted]


def _check_option(name: str, option: str, node: ast.expr) -> None:
    spelt = f"in {name}, {option} is {ast.unparse(node):.60}"
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError):
        raise InputError(f"{spelt}, which is not allowed. Write out its value.") from None
    least = int(name == "poly")
    if option in ("degree", "df") and value not in (None, *range(least, _MOST_DEGREES + 1)):
        raise InputError(f"{spelt}, but must be a whole number from {least} to {_MOST_DEGREES}.")
