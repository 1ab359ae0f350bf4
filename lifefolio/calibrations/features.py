"""What follows from a model's features: which solver takes it, and its middle state."""

from typing import TYPE_CHECKING, Literal

from lifefolio.calibrations.tables import InternalHabit
from lifefolio.core.errors import InputError

if TYPE_CHECKING:
    from lifefolio.calibrations.model import Model


def beyond_the_euler_solver(model: "Model") -> list[str]:
    """Return the keys in use that the Euler-equation solver does not take."""
    found = {
        "preferences.rank_weighting": any(k.preferences.rank_weighting != 1 for k in model.kinds()),
        "preferences.habit": any(kind.preferences.habit != 0 for kind in model.kinds()),
        "borrowing": any(kind.borrowing.is_allowed for kind in model.kinds()),
    }
    return [key for key, is_used in found.items() if is_used]


def method_of(model: "Model") -> Literal["euler", "value"]:
    """Return the user's choice of grid solver, or else the faster one that takes the model."""
    return model.numerics.method or ("value" if beyond_the_euler_solver(model) else "euler")


def needs_the_tree(model: "Model") -> bool:
    """Say whether the model has a feature that no grid solver takes."""
    return model.borrowing.short_sales or isinstance(model.preferences.habit, InternalHabit)


def check_solvable_on_a_grid(model: "Model") -> None:
    """Refuse by name what the model's grid solver does not take."""
    if model.borrowing.short_sales:
        raise InputError(
            "borrowing.short_sales is true, which only the event tree takes. Use lf.solve_tree, or "
            "set it to false and give borrowing.income_multiple and collateral."
        )
    if isinstance(model.preferences.habit, InternalHabit):
        raise InputError(
            "preferences.habit is internal, which only the event tree takes. Use lf.solve_tree, "
            "or give an external habit as one number."
        )
    if model.numerics.method == "euler" and (keys := beyond_the_euler_solver(model)):
        raise InputError(
            f'numerics.method is "euler", which does not take {" or ".join(keys)}. '
            'Use "value", or leave the key out.'
        )


def middle_state(model: "Model") -> int:
    """Return the state in which both income and the factor of returns are in their middle one."""
    factors = model.assets.factor_states
    return model.income.chain_states // 2 * factors + factors // 2
