"""Signs that a user means as arithmetic, but that a formula reads as operations on sets of terms.

In "y ~ age^2 + wealth/income" there is neither a square nor a ratio. These functions find such
signs in formulaic's tree, whose leaves are tokens, and spell the term that was meant. They compute
nothing, since a term that a sign removes has not been checked.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

_POWERS = ("**", "^")
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, ":": 2, "/": 2, "**": 3, "^": 3}
_NOT_AN_AMOUNT = re.compile(r"^(C|bs|poly)\(|^I\([^()]*[<>=][^()]*\)$|^[^()]*[<>=][^()]*$")

IsAmount = Callable[[str], bool]
"""Whether the column of this name holds numbers, and is neither a category nor a dummy."""


def misread_signs(left: Any, right: Any, is_amount: IsAmount) -> list[str]:
    """Return a note for each part of a formula's two sides that only looks like arithmetic."""
    notes = []
    if sign_of(left) not in ("", ":"):  # an outcome has no use for sets of terms
        found = " + ".join(map(str, left.to_terms()))
        notes.append(
            f"The outcome is read as {found}. For arithmetic, write {as_arithmetic(left)}."
        )
    waiting = [(right, True)]
    while waiting:
        node, is_outer_sum = waiting.pop()
        is_outer_sum &= sign_of(node) in ("+", "-")
        parts: Any = getattr(node, "args", ())
        removes_intercept = is_outer_sum and str(parts[-1]) == "1"
        if not removes_intercept and (note := _note(node, is_amount, is_outer_sum)):
            notes.append(note)
            if sign_of(node) != "-":
                continue
        waiting += [(part, is_outer_sum and part is parts[0]) for part in reversed(parts)]
    return list(dict.fromkeys(notes))


def _note(node: Any, is_amount: IsAmount, is_outer_sum: bool = False) -> str | None:
    """Return what is wrong with this node's own sign, if anything."""

    def are_amounts(part: Any) -> bool:
        return all(_is_amount(token, is_amount) for token in _tokens(part))

    parts: Any = getattr(node, "args", ())
    sign = sign_of(node)
    if sign in _POWERS and str(parts[1]) != "1" and are_amounts(parts[0]):
        is_sum = sign_of(parts[0]) in ("+", "-") and len(parts[0].to_terms()) > 1
        if not is_sum or _note(parts[0], is_amount):
            return (
                f"{_spell(node)} fits no power, since {sign} in a formula makes interactions. "
                f"For the power, write {as_arithmetic(node)}."
            )
    elif sign == "/":
        above, below = parts
        if not are_amounts(node):  # in C(g)*a/b, only the neighbours of the sign are the ratio
            above, below = _operands(above, ("*", ":"))[-1], _operands(below, (":",))[0]
        if are_amounts(above) and are_amounts(below):
            return (
                f"{_spell(node)} fits no ratio, since / in a formula nests one term in another. "
                f"For the ratio, write I({_spell(above, True, 2)}/{_spell(below, True, 3)}). For "
                "a product, use : in place of /."
            )
    elif sign in ("*", ":"):
        factors = [part for part in _operands(node, (sign,)) if not sign_of(part)]
        for text, count in Counter(_spell(part) for part in factors if are_amounts(part)).items():
            if count > 1:
                return (
                    f"{_spell(node)} fits no power, since a formula counts a repeated factor "
                    f"once. For the power, write I({text}**{count})."
                )
    elif sign == "-" and are_amounts(parts[-1]) and _removes_nothing(node):
        start = f"{_spell(_operands(parts[0], ('+',))[-1], True)} - " if len(parts) == 2 else "-"
        if is_outer_sum:  # formulaic has put the intercept first
            start = re.sub(r"^1 - ", "-", start.removeprefix("1 + "))
        return (
            f"{_spell(parts[-1])} is not subtracted, since - in a formula only removes a term. "
            f"For the difference, write I({start}{_spell(parts[-1], True, 2)})."
        )
    return None


def _removes_nothing(node: Any) -> bool:
    """Return whether a minus sign takes away a factor that does not stand before it."""
    *before, after = node.args
    present = {str(token) for part in before for token in _tokens(part)}
    removed = {factor.expr for term in after.to_terms() for factor in term.factors}
    return not removed <= present


def arithmetic_with_numbers(tree: Any) -> str | None:
    """Return, as arithmetic, the first part of a refused formula in which a number is a term."""
    if sign_of(tree) != "~":
        return None
    for side in tree.args:
        parts = _operands(side, ("+", "-"))
        for before, part in zip([None, *parts], parts, strict=False):
            if not sign_of(part):
                if _is_number(part) and str(part) != "1" and str(before) not in ("None", "1"):
                    return f"I({_spell(before, True)} + {part})"
            elif sign_of(part) != ":" and any(map(_is_number, _tokens(part))):
                return as_arithmetic(part)
    return None


def as_arithmetic(node: Any) -> str:
    """Return the term that computes a part of a formula."""
    return f"I({_spell(node, True)})"


def sign_of(node: Any) -> str:
    """Return a node's sign, or "" for a token."""
    return str(node.operator.symbol) if hasattr(node, "operator") else ""


def _spell(node: Any, as_python: bool = False, least: int = 0) -> str:
    """Write a part out, in parentheses if its sign binds less tightly than `least`."""
    if not (sign := sign_of(node)):
        text = str(node)
        if node.kind.value == "name":
            return text if text.isidentifier() or text.startswith("lag(") else f"`{text}`"
        return text if re.fullmatch(r"[\w.]+(\(.*\))?", text) else f"({text})"
    rank = _PRECEDENCE.get(sign, 0)
    *before, after = node.args
    shown = {"^": "**", ":": "*"}.get(sign, sign) if as_python else sign
    text = "".join(_spell(part, as_python, rank + (sign in _POWERS)) for part in before)
    text += f" {shown} " if before and rank <= 1 else shown
    text += _spell(after, as_python, rank + 1)
    return f"({text})" if rank < least else text


def _operands(node: Any, signs: tuple[str, ...]) -> list[Any]:
    """Return the operands of a run of these signs, from left to right."""
    found = []
    while sign_of(node) in signs and len(node.args) == 2:
        node, last = node.args
        found.append(last)
    return [node, *reversed(found)]


def _tokens(node: Any) -> Iterator[Any]:
    """Yield the columns, calls and numbers in a part, without the exponents."""
    waiting = [node]
    while waiting:
        if not (sign := sign_of(part := waiting.pop())):
            yield part
        else:
            waiting += part.args[:1] if sign in _POWERS else part.args


def _is_number(token: Any) -> bool:
    return bool(token.kind.value == "value" and re.fullmatch(r"[\d.]+", str(token)))


def _is_amount(token: Any, is_amount: IsAmount) -> bool:
    if token.kind.value == "name":
        return is_amount(str(token))
    return not _NOT_AN_AMOUNT.search(str(token))
