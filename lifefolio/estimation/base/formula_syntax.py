"""What a formula may say: columns, arithmetic and a few transforms, in a bounded number of terms.

Study files are passed around, and formulaic hands each term to `eval`, so every term is checked
first.
"""

import ast
import re
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

from lifefolio.core.errors import InputError, suggest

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
_SIGNS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr),
    *(ast.UAdd, ast.USub, ast.Invert, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)


class Side(NamedTuple):
    """One side of the ~: formulaic's terms, and the columns that they read."""

    terms: Any
    columns: tuple[str, ...]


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
        raise InputError(f"formula {text!r:.200}: it is too long or too deeply nested.") from None
    except Exception as error:  # formulaic's parser fails in many ways besides its own
        raise InputError(f"formula {text!r:.200}: {first_line(error)}") from None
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


def _columns_in(expression: str) -> list[str]:
    quoted = QUOTED.findall(expression)
    if quoted and re.search(r"""['"\\#]""", expression):  # a backtick could then hide code
        raise InputError(f"{expression} mixes backticks with quotes. Rename the column.")
    aliases = {f"_quoted_{place}": name for place, name in enumerate(quoted)}
    plain = QUOTED.sub(lambda match: f" _quoted_{quoted.index(match[1])} ", expression)
    names = _reached(ast.parse(plain.strip(), mode="eval").body, outermost=True)
    return [aliases.get(name, name) for name in names]


def _reached(node: ast.expr, outermost: bool = False) -> list[str]:
    """Return the columns that an expression reads. Refuse all but arithmetic and transforms.

    Text and lists stand only where they cannot be multiplied, which could fill the memory.
    """
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.Constant(value=int() | float()):
            return []
        case ast.Call():
            return [name for part in _checked_call(node, outermost) for name in _reached(part)]
        case ast.UnaryOp(sign, operand) if isinstance(sign, _SIGNS):
            return _reached(operand)
        case ast.Compare(left, signs, rights) if all(isinstance(sign, _SIGNS) for sign in signs):
            parts = [part for part in (left, *rights) if not _is_text(part)]
            return [name for part in parts for name in _reached(part)]
        case ast.BinOp(ast.Compare(), ast.Add(), ast.Compare()):
            raise InputError(f"{ast.unparse(node):.60} would mean 'or'. Start the sum with 0 +.")
        case ast.BinOp(left, operator, right) if isinstance(operator, _SIGNS):
            names = _reached(left) + _reached(right)
            if isinstance(operator, ast.Pow) and not names:  # Python's whole numbers have no end
                raise InputError(f"{ast.unparse(node):.60} is not allowed. Write out its value.")
            return names
    raise InputError(
        f"{ast.unparse(node):.60} is not allowed. Use columns, numbers, arithmetic, comparisons "
        f"and the transforms {', '.join(TRANSFORMS)}."
    )


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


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
