"""Figures of a model's policies and panels, and last the statistics by age that they show.

Each is a matplotlib Figure that needs no display.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lifefolio.calibrations.states import middle_state
from lifefolio.core.arrays import Floats, finite_numbers
from lifefolio.core.errors import InputError
from lifefolio.report import style

if TYPE_CHECKING:
    from lifefolio.solver.solution import Solution

LEAST_HOUSEHOLDS = 20
"""A rate of entry or exit among fewer households is mostly noise, and is not drawn."""

_POINTS = 400
_PERCENTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_MONEY = ("income", "consumption", "stocks", "bonds")
_POLICY_TITLES = {
    "consumption": "Consumption",
    "stocks": "Stocks",
    "share": "Share of savings in stocks",
    "bonds": "Bonds (a loan is negative)",
}
_PROFILE_TITLES = {
    "income": "Income",
    "consumption": "Consumption",
    "wealth": "Wealth (stocks and bonds)",
    "participates": "Households that hold stocks",
    "share": "Holders' share in stocks",
    "stocks": "Stocks",
}


class _Curve(NamedTuple):
    """One line of a figure. Its age is None on an infinite horizon."""

    age: Any
    state: int
    label: str


def plot_policy(
    solution: "Solution",
    ages: float | Sequence[float] | None = None,
    state: int | None = None,
    max_cash: float | None = None,
    type: int | None = None,
) -> Figure:
    """Draw consumption, stocks and the share against cash on hand, in the solver's units.

    A life cycle shows four ages in the middle state, and an infinite horizon its lowest, middle and
    highest states. Dashed lines are for those who have paid an entry cost. A mixed population gets
    panels for each type, unless `type` picks one. With borrowing, bonds are drawn too.
    """
    if not hasattr(solution, "policy"):
        raise InputError(f"solution is a {solution.__class__.__name__}, but must come from solve.")
    types = range(len(solution.model.kinds())) if type is None else [type]
    kinds = [solution.for_type(each) for each in types]
    curves = _curves(solution, ages, state)
    if max_cash is None:
        max_cash = max(_default_max_cash(kind, curves) for kind in kinds)
    top = _checked_max_cash(max_cash)
    ends = [f", type {each}" if solution.model.types else "" for each in types]
    width = 3 + any(kind.model.borrowing.is_allowed for kind in kinds)
    titles = [title + end for end in ends for title in list(_POLICY_TITLES.values())[:width]]
    figure, panels = style.new_figure(titles, _cash_label(solution), 3 if width == 3 else 2)
    for row, kind in enumerate(kinds):
        _draw_policies(panels[width * row : width * (row + 1)], kind, curves, top)
    fullest = max(panels, key=lambda axes: len(axes.get_legend_handles_labels()[1]))
    if fullest.get_legend_handles_labels()[1]:
        style.add_legend(figure, fullest)
    return figure


def _draw_policies(
    panels: list[Axes], solution: "Solution", curves: list[_Curve], top: float
) -> None:
    for curve, colour in zip(curves, cycle(style.COLOURS)):
        for entered in _entry_statuses(solution):
            policy = _policy_line(solution, curve, entered, top)
            props = _line_style(curve, entered)
            for axes, name in zip(panels, _POLICY_TITLES, strict=False):
                _line(axes, policy["cash"], policy[name], color=colour, **props)
    _explain_dashes(panels[0], solution)
    for axes in panels:
        axes.set_xlim(_left_edge(solution, curves), top)
    style.show_as_percent(panels[2])


def plot_profiles(panel: pd.DataFrame, relative: bool = False, age_label: str = "Age") -> Figure:
    """Draw a panel's outcomes by age, with percentile bands.

    Amounts are in money, or with `relative` in multiples of each household's permanent income.
    """
    outcomes = panel_outcomes(panel, relative)
    figure, panels = style.new_figure(list(_PROFILE_TITLES.values()), age_label)
    colour = style.BLUE
    for axes, name in zip(panels, _PROFILE_TITLES, strict=True):
        table = _percentiles_by_age(outcomes[name])
        if name != "participates":
            for low, high, alpha in ((0.1, 0.9, 0.13), (0.25, 0.75, 0.25)):
                label = f"{100 * low:.0f}th to {100 * high:.0f}th percentile"
                props: dict[str, Any] = {"color": colour, "alpha": alpha, "linewidth": 0}
                axes.fill_between(table.index, table[low], table[high], label=label, **props)
            _line(axes, table.index, table[0.5], color=colour, label="Median")
        _line(axes, table.index, table["mean"], color=style.RED, label="Mean", linewidth=1.3)
        _span_ages(axes, table.index)
        if name in ("participates", "share"):
            style.show_as_percent(axes)
        else:
            axes.set_ylim(bottom=min(0, table[0.1].min(), table["mean"].min()))
    style.add_legend(figure, panels[0])
    return figure


def plot_participation(solution: "Solution", panel: pd.DataFrame) -> Figure:
    """Draw the rates of entry and exit, and the least cash at which stocks are held, by age."""
    titles = ["Entry and exit", "Least cash at which stocks are held"]
    finite = solution.ages is not None
    figure, panels = style.new_figure(titles[: 1 + finite], "Age" if finite else "Period", 2)
    rates = turnover(panel, LEAST_HOUSEHOLDS)
    if finite and solution.model.preferences.bequest == 0 and len(rates) > 2:
        rates = rates.drop(solution.model.get("lifecycle.last_age"), errors="ignore")  # all leave
    for name, label, colour in (
        ("entry", "Non-holders who enter", style.BLUE),
        ("exit", "Holders who leave", style.RED),
    ):
        _line(panels[0], rates.index, rates[name], color=colour, label=label)
    style.show_as_percent(panels[0], whole_range=False)
    panels[0].set_ylim(bottom=0)
    if finite:
        _draw_thresholds(panels[1], solution)
    for axes in panels:
        _span_ages(axes, rates.index)
        if axes.get_legend_handles_labels()[1]:
            axes.legend(frameon=False, fontsize=9)
    return figure


def plot_threshold_cost(solution: "Solution", ceiling: pd.DataFrame) -> Figure:
    """Draw the one-time fee K(X) at a few ages, and on a life cycle the `cost_ceiling` by age."""
    from lifefolio.analysis.thresholds import threshold_cost  # the other figures need no solver

    model, finite = solution.model, solution.ages is not None
    titles = ["One-time fee that keeps a household out, K(X)", "Ceiling of the fee"]
    figure, panels = style.new_figure(titles[: 1 + finite], _cash_label(solution), 2)
    curves = _curves(solution, None, None)
    floors = [solution.least_cash(curve.age, curve.state) for curve in curves]
    top = ceiling["cash"].max()
    top = top if top > max(floors) else max(floors) + 1.0
    for curve, floor, colour in zip(curves, floors, cycle(style.COLOURS)):
        cash = _cash_between(floor, top)
        fees = threshold_cost(model, cash, curve.age, state=curve.state)
        _line(panels[0], cash, fees, color=colour, label=curve.label)
    panels[0].set_xlim(left=_left_edge(solution, curves))
    if curves[0].label:
        panels[0].legend(frameon=False, fontsize=9)
    if finite:
        _line(panels[1], ceiling.index, ceiling["cost"], color=style.INK)
        panels[1].xaxis.label.set_text("Age")
        _span_ages(panels[1], ceiling.index)
    for axes in panels:
        axes.set_ylim(bottom=0)
    return figure


def _draw_thresholds(axes: Axes, solution: "Solution") -> None:
    ages = np.asarray(solution.ages)
    for curve, colour in zip(_state_curves(solution), cycle(style.COLOURS[2:])):
        for entered in _entry_statuses(solution):
            least = np.array([solution.threshold(age, curve.state, entered) for age in ages])
            shown = np.where(np.isfinite(least), least, np.nan)
            _line(axes, ages, shown, color=colour, **_line_style(curve, entered))
    _explain_dashes(axes, solution)
    style.label_y(axes, _cash_label(solution))
    lowest, highest = axes.dataLim.intervaly
    if 0 < 10 * lowest < highest:  # thresholds soar in the last years of life
        style.show_log_scale(axes)
    elif lowest >= 0:
        axes.set_ylim(bottom=0)


def _line_style(curve: _Curve, entered: bool) -> dict[str, Any]:
    return {"linestyle": "--", "linewidth": 1.1} if entered else {"label": curve.label}


def _explain_dashes(axes: Axes, solution: "Solution") -> None:
    if solution.model.costs.entry > 0:
        axes.plot([], [], "--", color=style.INK, linewidth=1.1, label="Entry cost paid")


def _line(axes: Axes, x: Any, y: Any, **props: Any) -> None:
    """Draw a line, with a dot at any point that has no neighbour to join."""
    known = np.pad(np.isfinite(np.asarray(y, dtype=float)), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    dots = {"marker": ".", "markevery": alone.tolist()} if alone.any() else {}
    axes.plot(np.asarray(x), np.asarray(y), **{"linewidth": 1.8, **dots, **props})


def _span_ages(axes: Axes, ages: "pd.Index[Any]") -> None:
    if len(ages) > 1:
        axes.set_xlim(ages[0], ages[-1])
    style.show_whole_ages(axes)


def _cash_label(solution: "Solution") -> str:
    normalised = solution.model.income.kind == "permanent"
    return "Cash / permanent income" if normalised else "Cash on hand"


def _entry_statuses(solution: "Solution") -> tuple[bool, ...]:
    return (False, True) if solution.model.costs.entry > 0 else (False,)


def _state_curves(solution: "Solution") -> list[_Curve]:
    """Return the middle state, and the ends of income and of the premium about it."""
    factors, middle = solution.model.assets.factor_states, middle_state(solution.model)
    incomes, (income, factor) = solution.states // factors, divmod(middle, factors)
    varying = [name for name, count in (("income", incomes), ("premium", factors)) if count > 1]
    names = {middle: f"Middle {' and '.join(varying)}" if varying else ""}
    if incomes > 1:
        names[factor] = "Lowest income"
        names[(incomes - 1) * factors + factor] = "Highest income"
    if factors > 1:
        names[income * factors] = "Lowest premium"
        names[income * factors + factors - 1] = "Highest premium"
    if incomes == factors == 2:
        names[middle] = "Highest income and premium"
    return [_Curve(None, state, names[state]) for state in sorted(names)]


def _left_edge(solution: "Solution", curves: list[_Curve]) -> float:
    return min(0.0, *(solution.least_cash(curve.age, curve.state) for curve in curves))


def _cash_between(floor: float, top: float) -> Floats:
    """Return points that crowd toward the least cash, where policies bend most."""
    return floor + (top - floor) * np.linspace(0, 1, _POINTS + 1)[1:] ** 1.5


def _curves(
    solution: "Solution", ages: float | Sequence[float] | None, state: int | None
) -> list[_Curve]:
    """Return the lines asked for, or by default four ages or the main states."""
    if ages is None and solution.ages is None:
        return _state_curves(solution) if state is None else [_Curve(None, state, "")]
    if ages is None:
        lived = np.asarray(solution.ages)
        round_ages = lived[:-1][lived[:-1] % 5 == 0]
        lived = round_ages if len(round_ages) >= 8 else lived
        positions = np.array([1, 5, 9, 13]) / 16 * (len(lived) - 1)
        ages = lived[np.unique(positions.round().astype(int))].tolist()
    chosen = finite_numbers("ages", ages)
    if not chosen.size:
        raise InputError("ages is empty. Give at least one age, or leave it out.")
    state = middle_state(solution.model) if state is None else state
    return [_Curve(float(age), state, f"Age {age:g}") for age in chosen]


def _checked_max_cash(max_cash: float) -> float:
    top = finite_numbers("max_cash", max_cash)
    if top.size != 1 or top[0] <= 0:
        raise InputError(f"max_cash is {max_cash!r}, but must be one number above 0.")
    return float(top[0])


def _default_max_cash(solution: "Solution", curves: list[_Curve]) -> float:
    """Return a range that shows the bend of the policies, and any threshold within reach."""
    income = max(solution.typical_cash(curve.age, curve.state) for curve in curves) or 1.0
    floor = max(0.0, *(solution.least_cash(curve.age, curve.state) for curve in curves))
    usual = floor + income * (5 if solution.ages is None else 12)
    thresholds = [solution.threshold(curve.age, curve.state) for curve in curves]
    return float(max([usual, *(1.5 * least for least in thresholds if least < 5 * usual)]))


def _policy_line(solution: "Solution", curve: _Curve, entered: bool, top: float) -> pd.DataFrame:
    """Return a policy along the cash axis, with a gap where the household enters or leaves."""
    floor = solution.least_cash(curve.age, curve.state)
    if top <= floor:
        raise InputError(f"max_cash is {top:g}, but must be above the least cash, {floor:.4g}.")
    cash = _cash_between(floor, top)
    least = solution.threshold(curve.age, curve.state, entered)
    if cash[0] < least < top:
        cash = np.sort(np.append(cash, least + (least - floor) * np.array([-1e-6, 1e-6])))
    policy = solution.policy(cash, curve.age, curve.state, entered)
    switches = np.flatnonzero(np.diff(policy["participates"].to_numpy(int))) + 1
    names = ["cash", *_POLICY_TITLES]
    values = np.insert(policy[names].to_numpy(float), switches, np.nan, axis=0)
    return pd.DataFrame(values, columns=names)


def panel_outcomes(panel: pd.DataFrame, relative: bool = False) -> pd.DataFrame:
    """Return each row's outcomes, in money or `relative` to permanent income.

    Wealth is stocks plus bonds. The share is missing for those who hold no stocks.
    """
    needed = ["age", *_MONEY, "share", "participates", *(["permanent_income"] * relative)]
    _check_panel(panel, needed)
    unit = panel["permanent_income"].to_numpy(float) if relative else 1.0
    columns = {name: panel[name].to_numpy(float) / unit for name in _MONEY}
    holds = panel["participates"].to_numpy(float)
    columns |= {
        "wealth": columns["stocks"] + columns["bonds"],
        "participates": holds,
        "share": np.where(holds > 0, panel["share"].to_numpy(float), np.nan),
    }
    return pd.DataFrame(columns, index=pd.Index(panel["age"]), copy=False)


def _percentiles_by_age(outcome: "pd.Series[float]") -> pd.DataFrame:
    """Return the mean and the percentiles of one outcome at each age."""
    by_age = outcome.groupby("age")
    table = by_age.quantile(np.array(_PERCENTILES)).unstack()
    table["mean"] = by_age.mean()
    return table


def turnover(panel: pd.DataFrame, least: int = 1) -> pd.DataFrame:
    """Return by age the share of last period's non-holders who enter, and of holders who leave.

    A rate that rests on fewer than `least` households is missing.
    """
    _check_panel(panel, ["household", "age", "participates"])
    rows = panel[["household", "age", "participates"]].sort_values(["household", "age"])
    holds = rows["participates"].astype(float)
    held = holds.shift().where(rows["household"] == rows["household"].shift())
    moves = {"entry": holds.where(held == 0), "exit": 1 - holds.where(held == 1)}
    by_age = pd.DataFrame({"age": rows["age"], **moves}).groupby("age")
    return by_age.mean().where(by_age.count() >= least)


def _check_panel(panel: pd.DataFrame, needed: list[str]) -> None:
    if not isinstance(panel, pd.DataFrame):
        raise InputError(f"panel is a {type(panel).__name__}, but must be a DataFrame.")
    if panel.empty:
        raise InputError("The panel has no rows. Give one from simulate_panel.")
    for name in needed:
        if name not in panel.columns:
            raise InputError(f"The panel has no column {name}. It needs {', '.join(needed)}.")
        column = panel[name]
        if column.dtype.kind not in "biuf" or not np.isfinite(column.to_numpy(float)).all():
            raise InputError(f"The panel's column {name} must hold a finite number in every row.")
