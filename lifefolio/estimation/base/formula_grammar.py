"""What a formula may say: columns, arithmetic and a few transforms, in a bounded number of terms.

Study files are passed around, and each term is handed to `eval`, so `parse` checks them all first.
"""

import ast
import re
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

from lifefolio.core.errors import InputError, suggest
from lifefolio.estimation.base.expressions import Expression, Grammar
from lifefolio.estimation.base.formula_signs import arithmetic_with_numbers, as_arithmetic, sign_of

ELEMENTWISE = ("abs", "arcsinh", "exp", "log", "log10", "log1p", "maximum", "minimum", "sqrt")
TRANSFORMS = (*ELEMENTWISE, "C", "I", "bs", "center", "lag", "poly", "scale")
QUOTED = re.compile("`([^`]*)`")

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
    tree: Any
    """The signs as they were written, before they were expanded to terms."""


@lru_cache(maxsize=256)
def parse(text: str) -> tuple[Side, Side]:
    """Return the left and the right of a formula, once every term is found safe."""
    import formulaic  # slow to import

    try:
        if len(text) > _MOST_CHARACTERS:
            raise InputError(f"it has more than {_MOST_CHARACTERS:,} characters. Shorten it.")
        with warnings.catch_warnings():
            warnings.simplefilter("error", SyntaxWarning)
            tree, formula = _expanded(text)
        sides = [getattr(formula, side, None) for side in ("lhs", "rhs")]
        if not all(isinstance(side, formulaic.SimpleFormula) and len(side) for side in sides):
            raise InputError('it must have one outcome, a ~ and the terms, such as "y ~ x + z".')
        left, right = (
            Side(side, _columns_of(side), part) for side, part in zip(sides, tree.args, strict=True)
        )
    except (RecursionError, MemoryError):  # Python's parser raises either on deep nesting
        raise InputError(
            f"{text!r:.200}: it is too long or too deeply nested.", subject="formula"
        ) from None
    except Exception as error:  # formulaic's parser fails in many ways besides its own
        raise InputError(f"{text!r:.200}: {first_line(error)}", subject="formula") from None
    return left, right


def _expanded(text: str) -> tuple[Any, Any]:
    """Return formulaic's tree of signs, and the terms that it expands to."""
    import formulaic
    from formulaic.errors import FormulaSyntaxError

    try:
        tree = formulaic.parser.DefaultFormulaParser().get_ast(text)
    except FormulaSyntaxError as error:
        if re.search(r"[<>=%]|//|\*\*\s*-|\^\s*-", text):
            hint = "Arithmetic and comparisons go inside I(), as in I(x % 10) or I(x > 0)."
            raise InputError(f"{first_line(error)} {hint}") from None
        raise
    _count_terms(tree)
    try:
        return tree, formulaic.Formula(text)
    except FormulaSyntaxError:
        if meant := arithmetic_with_numbers(tree):
            raise InputError(f"a number is not a term. For arithmetic, write {meant}.") from None
        raise


def first_line(error: Exception) -> str:
    """Return the cause in one of formulaic's errors, without the coloured excerpt below it."""
    return str(error).partition("\n")[0] or 'it cannot be read. Write it as in "y ~ x + z".'


def _count_terms(node: Any) -> int:
    """Return the most terms that a part expands to, before formulaic spends the time on it."""
    if sign_of(node) == ".":
        raise InputError(
            'a dot does not stand for the other columns. List them, as in "y ~ x + z".'
        )
    counts = [_count_terms(part) for part in getattr(node, "args", ())]
    if len(counts) != 2:
        return max(sum(counts), 1)
    (left, right), sign = counts, node.operator.symbol
    if sign in ("**", "^"):
        power = str(getattr(node.args[1], "token", ""))
        if power not in map(str, range(1, _MOST_FACTORS + 1)):
            raise InputError(
                f"{sign} makes interactions of 1 to {_MOST_FACTORS} terms. For a power of a "
                f"column, write {as_arithmetic(node):.80}."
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
        hint = suggest(name, TRANSFORMS)
        if name.rpartition(".")[2] in ("mean", "std", "sd", "standardize", "standardise"):
            hint = "Write center(x) or scale(x), which keep the sample's mean and spread."
        raise InputError(f"{name:.60} is not a transform. {hint}")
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
