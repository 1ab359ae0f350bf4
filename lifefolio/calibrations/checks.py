"""The checks of a model that span its tables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lifefolio.calibrations import markov
from lifefolio.calibrations.chains import log_profile
from lifefolio.calibrations.shocks import (
    permanent_nodes,
    premium_chain,
    return_nodes,
    transitory_nodes,
)
from lifefolio.calibrations.tables import (
    Assets,
    Borrowing,
    Costs,
    Income,
    Lifecycle,
    Numerics,
    Preferences,
    Type,
)
from lifefolio.core.errors import InputError

# Gross yearly rates outside this range are net rates or percentages typed by mistake.
_LOWEST_RATE, _HIGHEST_RATE = 0.5, 1.5
_HIGHEST_LOAN_RATE = 2.0
_HIGHEST_YEARLY_SD = 3.0
_HIGHEST_REPLACEMENT_RATE = 10.0
_WIDEST_LOG_INCOME = 60.0
_HIGHEST_EIS = 100.0

# Types share one panel and one file, so they share its ages, states and units.
_SHARED = (
    "lifecycle.first_age",
    "lifecycle.last_age",
    "lifecycle.years_per_period",
    "income.kind",
    "income.states",
    "assets.mean_reversion",
    "borrowing.short_sales",
)
_PANEL_COLUMNS = (
    "household age permanent_income income cash consumption stocks bonds cost share desired_share "
    "participates stock_return state type weight wealth"
)


def check_scales(preferences: Preferences, income: Income, assets: Assets, years: float) -> None:
    """Refuse net rates given for gross ones, and percentages given for fractions."""
    years = min(max(years, 1), 200)
    lowest, highest = _LOWEST_RATE**years, _HIGHEST_RATE**years
    widest = _HIGHEST_YEARLY_SD * math.sqrt(years)
    bond = assets.bond_return
    most_premium = (highest - 1) * bond
    gross = "It is a gross rate: 2% is 1.02."
    fraction = "It is a fraction: 4% is 0.04."
    ranges = (
        ("assets.bond_return", bond, lowest, highest, gross),
        ("assets.equity_premium", assets.equity_premium, lowest - bond, most_premium, fraction),
        ("assets.stock_sd", assets.stock_sd, 0, widest * max(assets.mean_return, 1), fraction),
        ("income.growth", income.growth, lowest, highest, gross),
        ("income.permanent_sd", income.permanent_sd, 0, widest, fraction),
        ("income.transitory_sd", income.transitory_sd, 0, widest, fraction),
        ("income.persistent_sd", income.persistent_sd, 0, widest, fraction),
        ("income.initial_sd", income.initial_sd, 0, _HIGHEST_YEARLY_SD, fraction),
        (
            "income.replacement_rate",
            income.replacement_rate,
            0,
            _HIGHEST_REPLACEMENT_RATE,
            fraction,
        ),
        ("preferences.discount_factor", preferences.discount_factor, 0, highest, fraction),
    )
    for key, value, least, most, advice in ranges:
        if value is not None and not least <= value <= most:
            raise InputError(
                f"{key} is {value:g}, but must lie between {least:.3g} and {most:.3g} for periods "
                f"of this length. {advice}"
            )


def check_amounts(preferences: Preferences, costs: Costs) -> None:
    """Refuse amounts at the edge of floating point, where a search would overflow or never end."""
    amounts = {f"costs.{key}": value for key, value in costs}
    for key, value in (amounts | {"preferences.habit": preferences.habit}).items():
        if isinstance(value, float) and value and not 1e-300 <= value <= 1e300:
            raise InputError(f"{key} is {value:g}, but must be 0, or between 1e-300 and 1e300.")


def check_horizon(lifecycle: Lifecycle | None, preferences: Preferences, income: Income) -> None:
    """Check that income and bequests fit the ages."""
    if lifecycle is None:
        _check_stationary(preferences, income)
    else:
        if lifecycle.retirement_age is not None and income.replacement_rate is None:
            raise InputError(
                "income.replacement_rate is missing. A model with a retirement_age needs the "
                "pension as a fraction of the last permanent income, such as 0.7."
            )
        needed = max(lifecycle.working_periods, 1)
        if income.profile is not None and len(income.profile) != needed:
            raise InputError(
                f"income.profile has {len(income.profile)} values, but the working ages "
                f"{lifecycle.first_age:g} to {lifecycle.ages[needed - 1]:g} need {needed}."
            )
    with np.errstate(all="ignore"):
        logs = log_profile(lifecycle, income)
    # Steady growth over many ages is harmless where the solver divides it out.
    grows_steadily = income.growth is not None and income.kind == "permanent"
    if not np.abs(logs).max() < (600 if grows_steadily else _WIDEST_LOG_INCOME):
        key = "growth" if income.growth else "profile" if income.profile else "log_profile"
        raise InputError(
            f"income.{key} makes log income reach {logs[np.abs(logs).argmax()]:.4g}, which is no "
            "amount of money. A log_profile has its constant first, and runs over real ages."
        )


def check_chain(lifecycle: Lifecycle | None, income: Income, numerics: Numerics) -> None:
    """Check that whatever varies with age in income's shocks fits the ages."""
    if income.initial_sd is not None and lifecycle is None:
        raise InputError(
            "income.initial_sd makes the chain vary with age, but an infinite horizon has no ages. "
            "Remove it, or add a [lifecycle] table."
        )
    if income.initial_sd is not None and numerics.chain != "rouwenhorst":
        raise InputError(
            f'numerics.chain is "{numerics.chain}", but with income.initial_sd it must be '
            '"rouwenhorst", which alone has the exact variance at each age.'
        )
    for key, depth in markov.DEPTHS.items():
        lists = getattr(income, key)
        if lists is None or np.ndim(lists) == depth:
            continue
        if lifecycle is None:
            raise InputError(
                f"income.{key} varies with age, but an infinite horizon has no ages. Give one "
                "list for all periods, or add a [lifecycle] table."
            )
        working = max(lifecycle.working_periods, 1)
        needed = working - (key == "transitions")
        if len(lists) != needed:
            between = "the steps between " if key == "transitions" else ""
            raise InputError(
                f"income.{key} is given for {len(lists)} ages, but {between}the working ages "
                f"{lifecycle.first_age:g} to {lifecycle.ages[working - 1]:g} need {needed}."
            )


def _check_stationary(preferences: Preferences, income: Income) -> None:
    if preferences.elasticity > _HIGHEST_EIS:  # patience is raised to this power
        raise InputError(
            f"preferences.risk_aversion is {preferences.risk_aversion:g}, but on an infinite "
            f"horizon must be at least {1 / _HIGHEST_EIS:g}, unless eis is set."
        )
    if preferences.bequest > 0:
        raise InputError(
            f"preferences.bequest is {preferences.bequest:g}, but nobody dies on an infinite "
            "horizon. Remove it, or add a [lifecycle] table."
        )
    for key in ("profile", "log_profile"):
        if len(getattr(income, key) or ()) > 1:
            raise InputError(
                f"income.{key} varies with age, but an infinite horizon has no ages. Give one "
                "value, use growth, or add a [lifecycle] table."
            )
    if income.kind != "permanent" and income.growth not in (None, 1):
        raise InputError(
            f"income.growth is {income.growth:g}, but {income.kind} income on an infinite horizon "
            'must not grow. Use 1, kind = "permanent", or a [lifecycle] table.'
        )


def _is_mortal(lifecycle: Lifecycle | None) -> bool:
    return lifecycle is not None and bool((lifecycle.survival_by_age[:-1] < 1).any())


def check_limits_exist(lifecycle: Lifecycle | None, preferences: Preferences) -> None:
    """Refuse the two corners at which Epstein-Zin utility has no limit."""
    if preferences.is_expected_utility:
        return
    if preferences.eis == 1 and preferences.bequest > 0:
        raise InputError(
            "preferences.eis is 1 with a bequest, where utility has no limit unless risk_aversion "
            "is 1 too. Use another eis, or no bequest."
        )
    if preferences.risk_aversion == 1 and (preferences.bequest > 0 or _is_mortal(lifecycle)):
        raise InputError(
            "preferences.risk_aversion is 1 with mortality or a bequest, where utility has no "
            "limit unless eis is 1 too. Use another risk_aversion, or leave eis out."
        )


def death_is_desirable(lifecycle: Lifecycle | None, preferences: Preferences) -> bool:
    """Whether a lower chance of survival raises utility."""
    same_side = (preferences.risk_aversion - 1) * (preferences.elasticity - 1) > 0
    return same_side and preferences.bequest == 0 and _is_mortal(lifecycle)


def check_returns(assets: Assets, income: Income, numerics: Numerics) -> None:
    """Refuse a stock that can lose more than everything, and a correlation with nothing."""
    if assets.permanent_correlation != 0 and income.kind != "permanent":
        raise InputError(
            f"assets.permanent_correlation is {assets.permanent_correlation:g}, but {income.kind} "
            'income has no permanent shock. Remove it, or use kind = "permanent".'
        )
    if assets.permanent_correlation**2 + assets.transitory_correlation**2 > 1:
        raise InputError(
            "assets.permanent_correlation and transitory_correlation have squares that sum to more "
            "than 1, which no two separate shocks can have. Lower one."
        )
    if (assets.bond_return + premium_chain(assets, numerics).levels).min() <= 0:
        raise InputError(
            "assets.mean_reversion makes the lowest state's gross return negative. Use a lower "
            "sd or persistence, or fewer states."
        )
    lowest = return_nodes(assets, numerics).values.min()
    if not lowest > 0:
        advice = (
            'Use quadrature = "gauss-hermite"'
            if numerics.quadrature == "binomial"
            else 'Use distribution = "lognormal", fewer numerics.nodes'
        )
        raise InputError(
            f"assets.stock_sd is {assets.stock_sd:g}, which puts the lowest gross return at "
            f"{lowest:.3g}. It must be above 0. {advice}, or a lower stock_sd."
        )
    if numerics.quadrature == "binomial":  # these refuse a negative income
        permanent_nodes(income, assets, numerics)
        transitory_nodes(income, assets, numerics)


def check_borrowing(borrowing: Borrowing, assets: Assets, years: float) -> None:
    """Refuse a loan that is cheaper than the bond, or a rate given in percent."""
    rate, highest = borrowing.loan_return, _HIGHEST_LOAN_RATE ** min(max(years, 1), 200)
    if rate is not None and not assets.bond_return <= rate <= highest:
        raise InputError(
            f"borrowing.loan_return is {rate:g}, but must lie between assets.bond_return, "
            f"{assets.bond_return:g}, and {highest:.3g}. It is a gross rate: 8% is 1.08."
        )


def check_types(types: Sequence[Type], has_ages: bool) -> None:
    """Check what the types must have in common."""
    if not sum(each.weight for each in types) > 0:
        raise InputError("types.weight is 0 for every type. Give at least one a positive weight.")
    for number, each in enumerate(types):
        for key in each.changes:
            is_table = isinstance(each.changes[key], dict)
            if (
                key.startswith(_SHARED)
                or is_table
                or (key.startswith("lifecycle.") and not has_ages)
            ):
                raise InputError(f"types.{number}.{key} must be the same for all. Set {key} alone.")
        _check_traits(number, each.traits or {}, types[0].traits or {})


def _check_traits(number: int, traits: dict[str, Any], first: dict[str, Any]) -> None:
    """Check that a type's traits and the first type's can share the columns of a saved panel."""
    for name in sorted(traits.keys() ^ first.keys()):
        raise InputError(
            f"types.{0 if name in traits else number}.traits.{name} is missing. "
            "Give every type the same traits."
        )
    for name, value in traits.items():
        if name in _PANEL_COLUMNS.split() or not name.isidentifier():
            raise InputError(
                f"types.{number}.traits.{name} cannot name a column of the panel. Use a new "
                "name of letters, digits and underscores."
            )
        if _kind(value) != _kind(first[name]):
            raise InputError(
                f"types.{number}.traits.{name} is {value!r}, but {first[name]!r} for the first "
                "type. Use numbers for all types, or text for all, or true and false for all."
            )
        if isinstance(value, str) and not value.strip():
            raise InputError(
                f"types.{number}.traits.{name} is empty, which a saved panel could not tell "
                "from a missing value. Give it a word."
            )
        if isinstance(value, int) and abs(value) >= 2**63:
            raise InputError(
                f"types.{number}.traits.{name} is too large for a column of whole numbers. "
                "Give it as text."
            )


def _kind(trait: float | str) -> type:
    """The kind of column that holds a trait: whole numbers and fractions share one."""
    return type(trait) if isinstance(trait, bool | str) else float
