"""Formulas such as "y ~ x + C(group)", and their numbers.

Each factor is computed here, with what the sample fixed for its transforms, and formulaic then
codes the categories and multiplies out the terms. A row has the same values alone as in the sample.
"""

import ast
import math
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifefolio.core.arrays import Flags, Floats, Integers
from lifefolio.core.errors import InputError, warn
from lifefolio.estimation.base.checks import column, number_column
from lifefolio.estimation.base.expressions import Expression, plain_column
from lifefolio.estimation.base.formula_grammar import ELEMENTWISE, QUOTED, Side, first_line, parse
from lifefolio.estimation.base.formula_signs import as_arithmetic, misread_signs, sign_of

_MOST_COLUMNS = 5_000
_MOST_CELLS = 500_000_000
_STATEFUL = ("bs", "center", "poly", "scale")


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

    def misread_signs(self, data: pd.DataFrame) -> tuple[str, ...]:
        """Warn of each sign that looks like arithmetic but is none, and return the notes."""
        left, right = parse(self.text)
        notes = misread_signs(left.tree, right.tree, lambda name: _is_amount(data, name))
        return tuple(map(warn, notes))

    def fixed_by(self, data: pd.DataFrame, previous: Integers) -> "Formula":
        """Return the formula of a lag, with the centres and scales that it has in `data`."""
        state = self.outcome(data, previous=previous)[2]
        return self if state["transforms"] == "{}" else _FixedOutcome(self.text, state)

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
        left = parse(self.text)[0]
        outcome, labels, found = self._side(left, data, state, previous)
        if len(labels) != 1:
            hint = f" For arithmetic, write {as_arithmetic(left.tree)}." * bool(sign_of(left.tree))
            raise InputError(
                f"{self.text!r}: the left of ~ gives {len(labels)} columns, but must be "
                f"one number for each row.{hint}",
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
        from formulaic.parser.types import Factor, Term

        def computed(factor: Any) -> Any:
            is_code = factor.eval_method.value == "python"
            return Factor(factor.expr, eval_method="lookup") if is_code else factor

        rows = pd.DataFrame(index=pd.RangeIndex(len(data)))
        columns = {
            name: pd.Series(_values(data, name, str(side.terms), state), copy=False)
            for name in side.columns
        }
        try:
            levels = state["levels"] if state else {}
            factors = _Factors(columns, state, previous)
            spec = ModelSpec(
                formula=[Term(map(computed, term.factors)) for term in side.terms],
                na_action="ignore",
                output="numpy",
                encoder_state={
                    term: (Factor.Kind.CATEGORICAL, {"categories": values})
                    for term, values in levels.items()
                },
            )
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)  # a level never seen before
                values = factors.of(side)
                if not state:
                    _check_size(side, values, len(data))
                matrix = spec.get_model_matrix(rows, context=values)
            numbers = np.asarray(matrix.__wrapped__, dtype=float)
        except MemoryError:
            raise
        except Exception as error:  # a transform fails in its own way on values it cannot take
            raise InputError(f"{self.text!r}: {first_line(error)}", subject="formula") from None
        spec = matrix.model_spec
        found = {
            "transforms": repr(_plain(factors.fixed)),
            "levels": {
                term: _plain(kept["categories"])
                for term, (_, kept) in spec.encoder_state.items()
                if "categories" in kept
            },
        }
        return numbers, tuple(spec.column_names), found


@dataclass(frozen=True)
class _FixedOutcome(Formula):
    state: Any

    def outcome(
        self, data: pd.DataFrame, state: Any = None, previous: Integers | None = None
    ) -> tuple[Floats, str, dict[str, Any]]:
        return super().outcome(data, state or self.state, previous)


class _Factors:
    """Computes checked factors, with one state for each distinct call of a transform.

    formulaic's own evaluator forgets the state of a call that is repeated in a factor, and confuses
    or loses those of names in backticks.
    """

    def __init__(self, columns: Mapping[str, Any], state: Any, previous: Integers | None) -> None:
        from formulaic.transforms import TRANSFORMS

        self.fixed: dict[str, Any] = ast.literal_eval(state["transforms"]) if state else {}
        self._columns, self._is_sample = columns, not state
        self._identifiers = _identifiers(columns)
        self._names = {name: TRANSFORMS[name] for name in (*_STATEFUL, "C", "I")}
        self._names |= {name: getattr(np, name) for name in ELEMENTWISE}
        self._names |= {"np": np, "lag": _Lag(previous)}
        self._names |= {self._identifiers[name]: values for name, values in columns.items()}

    def of(self, side: Side) -> dict[str, Any]:
        """Return the values of each factor that is not a plain number, by its text."""
        values = {}
        for factor in dict.fromkeys(factor for term in side.terms for factor in term.factors):
            if factor.eval_method.value == "lookup":
                values[factor.expr] = self._columns[factor.expr]
            elif factor.eval_method.value == "python":
                values[factor.expr] = self._compute(factor.expr)
        return values

    def _compute(self, text: str) -> Any:
        tree, aliases = Expression.parse(text)
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and node.id in aliases:
                node.id = self._identifiers[aliases[node.id]]
        calls = [
            (node, ast.unparse(node))
            for node in ast.walk(tree)
            if isinstance(node, ast.Call) and ast.unparse(node.func) in _STATEFUL
        ]
        states = {}
        for call, key in calls:
            if not self._is_sample and key not in self.fixed:
                raise InputError(f"what the data fixed for {key} was not kept. Fit it again.")
            states[f"state of {key}"] = self.fixed.setdefault(key, {})
            call.keywords.append(ast.keyword("_state", ast.Name(f"state of {key}", ast.Load())))
        code = compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")
        try:
            return eval(code, {"__builtins__": {}}, self._names | states)
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(f"{text} cannot be computed: {error}") from None


def _identifiers(names: Collection[str]) -> dict[str, str]:
    """Return a distinct Python name for each column. Stored states are keyed by these."""
    found = {name: name for name in names if name.isidentifier()}
    for name in names:
        if name not in found:
            plain = re.sub(r"\W|^(?=\d)", "_", name)
            while plain in found.values():
                plain += "_"
            found[name] = plain
    return found


@dataclass(frozen=True, eq=False)
class _Lag:
    previous: Integers | None

    def __call__(self, values: Any) -> Floats:
        if self.previous is None:
            raise InputError("lag needs a panel, and this estimator takes each row on its own.")
        return np.where(self.previous >= 0, np.asarray(values, dtype=float)[self.previous], np.nan)


def _values(data: pd.DataFrame, name: str, side: str, state: Any) -> Any:
    """Return a column, of the kind that it had in the table of `state`, if there is one."""
    given, word = plain_column(column(data, name)), rf"`?{re.escape(name)}`?"
    declared = re.search(rf"\bC\({word}[,)]", side)
    meets_text = re.search(rf"""(?<!\w){word} [=!]= ['"]|['"] [=!]= {word}(?!\w)""", side)
    if state and name in state["levels"]:
        return pd.Categorical(given).remove_unused_categories()
    if isinstance(given.dtype, pd.CategoricalDtype):
        if declared or not state:
            return given.array.remove_unused_categories()
        levels = given.dtype.categories
        has_own_order = given.dtype.ordered and not levels.is_monotonic_increasing
        if has_own_order or levels.dtype.kind not in "iufb":
            return given.array  # with every level, since a comparison may name an absent one
        return given.to_numpy(dtype=float)
    # Elsewhere floats, since powers of whole dollars overflow, and True + True is True.
    if given.dtype.kind in "iub" and not given.hasnans and (declared or re.search("[&|~]", side)):
        return given.to_numpy(dtype=bool if given.dtype.kind == "b" else np.int64)
    if given.dtype.kind != "O":
        if state and given.dtype.kind in "iufb":
            return given.to_numpy(dtype=float, na_value=np.nan)
        return number_column(given.to_frame(name), name, missing=True)
    # Text among numbers is refused, since it would make each value a level.
    is_text = declared or (meets_text and not re.search(rf"(^| \+ |:){word}($| \+ |:)", side))
    if not is_text and _holds_numbers(given):
        return number_column(given.to_frame(name), name, missing=True)
    return pd.Categorical(given)


def _holds_numbers(text: pd.Series) -> bool:
    return bool(pd.to_numeric(pd.Series(text.unique()), errors="coerce").notna().any())


def _is_amount(data: pd.DataFrame, name: str) -> bool:
    """Return whether a column holds numbers, and is neither a category nor a dummy."""
    if name not in data.columns:
        return True
    given = plain_column(column(data, name))
    if isinstance(given.dtype, pd.CategoricalDtype):
        return False
    return not pd.to_numeric(pd.Series(given.unique()), errors="coerce").dropna().isin([0, 1]).all()


def _check_size(side: Side, values: Mapping[str, Any], rows: int) -> None:
    """Refuse a matrix that would fill the memory, as C(income) would, before it is made."""
    widths = {text: _width(text, each) for text, each in values.items()}
    sizes = {term: math.prod(widths.get(f.expr, 1) for f in term.factors) for term in side.terms}
    columns = sum(sizes.values())
    if columns > _MOST_COLUMNS or columns * rows > _MOST_CELLS:
        raise InputError(
            f"it gives up to {columns:,} columns of {rows:,} rows, most of them from "
            f"{max(sizes, key=sizes.__getitem__)}, and the limits are {_MOST_COLUMNS:,} columns "
            f"and {_MOST_CELLS:,} cells. Use fewer levels or interactions."
        )


def _width(text: str, values: Any) -> int:
    """Return the most columns that one factor gives."""
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        return len(values)
    if text.startswith("C(") or str(getattr(values, "dtype", "")) == "category":
        listed = text.count(",")  # levels=[...] may name more than the data hold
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
