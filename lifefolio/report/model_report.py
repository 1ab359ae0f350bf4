"""The report on one model: its simulated lives, its policies, its accuracy and its file.

A section imports its figure when it draws, so that `lifefolio check` does not load matplotlib.
"""

import math
from collections.abc import Callable, Sequence

import pandas as pd
from numpy.typing import ArrayLike

from lifefolio.analysis.diagnostics import Accuracy
from lifefolio.analysis.thresholds import cost_ceiling
from lifefolio.calibrations.model import Model, describe
from lifefolio.calibrations.shocks import premium_chain
from lifefolio.calibrations.states import middle_state
from lifefolio.core.errors import InputError, capture_warnings
from lifefolio.report.page import (
    Block,
    Code,
    Heading,
    Page,
    Picture,
    Section,
    Table,
    Text,
    format_cell,
)
from lifefolio.solver.solution import Solution

_MOST_ROWS = 10


def model_page(
    solution: Solution,
    panel: pd.DataFrame,
    accuracy: Accuracy,
    title: str,
    seed: int,
    *,
    changes: Sequence[str] = (),
    initial_wealth: ArrayLike = 0.0,
) -> Page:
    """Return the report on a solution and its panel. `changes` lists what the user overrode."""
    model = solution.model
    highlights = (
        (f"Households (seed {seed})", f"{panel['household'].nunique():,}"),
        *_main_outcomes(panel, without_holders="no holders").items(),
        ("Accuracy", "passed" if accuracy.passed else "FAILED"),
    )
    sections = (
        *([Section("Types", (type_table(model, panel),))] if model.types else []),
        profile_section(model, panel),
        policy_section(solution),
        _by_type(solution, panel, participation_section),
        _by_type(solution, panel, lambda kind, _: threshold_cost_section(kind, initial_wealth)),
        accuracy_section(accuracy),
        model_section(model, changes),
    )
    changed = f" Changed: {', '.join(changes)}." if changes else ""
    return Page(title, sections, describe(model) + changed, highlights)


def type_table(model: Model, panel: pd.DataFrame) -> Table:
    """Return what sets each type of a mixed population apart, and how it fares."""
    keys = dict.fromkeys(key for each in model.types for key in each.changes)
    numbers = range(len(model.types))
    outcomes = [_main_outcomes(panel[panel["type"] == number]) for number in numbers]
    traits = [each.traits or {} for each in model.types]
    rows = [
        ["Share at the first age", *(f"{share:.1%}" for share in model.type_shares)],
        *([name, *(format_cell(each[name]) for each in traits)] for name in traits[0]),
        *([key, *(_short(kind.get(key)) for kind in model.kinds())] for key in keys),
        *([name, *(each[name] for each in outcomes)] for name in outcomes[0]),
    ]
    header = ["", *(f"Type {number}" for number in numbers)]
    return Table(header, rows, "Each type's traits, own keys and simulated outcomes.", labels=1)


def _main_outcomes(panel: pd.DataFrame, without_holders: str = "-") -> dict[str, str]:
    holds = panel["participates"].astype(bool)
    wealth = (panel["stocks"] + panel["bonds"]) / panel["permanent_income"]
    share = f"{panel['share'][holds].mean():.0%}" if holds.any() else without_holders
    return {
        "Hold stocks, all ages": format_cell(holds.mean(), ".0%"),
        "Holders' mean share": share,
        "Median wealth / perm. income": format_cell(wealth.median(), ".2f"),
    }


def age_table(model: Model, panel: pd.DataFrame) -> Table:
    """Return the panel's means at about ten ages."""
    from lifefolio.report.figures import panel_outcomes

    ages = sorted(panel["age"].unique())
    step = next(
        size * 10**power
        for power in range(12)
        for size in (1, 2, 5)
        if len(ages) <= _MOST_ROWS * size * 10**power
    )
    by_age = panel_outcomes(panel[panel["age"].isin(ages[::step])], _grows(model)).groupby("age")
    means = by_age.mean()
    money = means[["income", "consumption", "wealth", "stocks"]].rename(columns=str.capitalize)
    rates = {"Hold stocks": means["participates"], "Holders' share": means["share"]}
    table = pd.concat([by_age.size().rename("Households"), money.assign(**rates)], axis=1)
    largest = money.abs().to_numpy().max()
    decimals = max(3 - math.floor(math.log10(largest)), 0) if largest > 0 else 0
    formats = dict.fromkeys(money.columns, f",.{decimals}f") | dict.fromkeys(rates, ".0%")
    caption = f"Means, in {_panel_units(model)}. Wealth is stocks plus bonds."
    if any(kind.borrowing.is_allowed for kind in model.kinds()):
        caption += " Loans count against wealth, and a holder with a loan has a share of 100%."
    label = _age_label(model)
    return Table.of(table.rename_axis(label), caption, formats | {"Households": ",", label: "g"})


def profile_section(model: Model, panel: pd.DataFrame) -> Section:
    """Return the simulated outcomes by age."""
    from lifefolio.report.figures import plot_profiles

    figure = plot_profiles(panel, _grows(model), _age_label(model))
    caption = f"Simulated households, among those alive. Amounts are in {_panel_units(model)}."
    title = f"Profiles by {_age_label(model).lower()}"
    return Section(title, (Picture.of(figure, caption), age_table(model, panel)))


def policy_section(solution: Solution) -> Section:
    """Return the optimal choices against cash on hand."""
    from lifefolio.report.figures import plot_policy

    caption = (
        f"Optimal choices against cash on hand, which includes this period's income, in "
        f"{_solver_units(solution.model)}. A line breaks where the household starts to hold stocks."
    )
    if solution.model.has_floors:
        caption += " It starts at the least cash that can pay for any habit and debts."
    if solution.ages is not None and solution.states > 1:
        caption += f" The state is {_state_words(solution.model)}."
    return Section("Policies", (Picture.of(plot_policy(solution), caption),))


def participation_section(solution: Solution, panel: pd.DataFrame) -> Section:
    """Return who holds stocks, who enters and leaves, and at what cash."""
    from lifefolio.report.figures import LEAST_HOUSEHOLDS, plot_participation

    holds = panel["participates"]
    if not holds.any():
        return Section("Participation", (Text("No simulated household ever holds stocks."),))
    rate = holds.groupby(panel["age"]).mean()
    unit = _age_label(solution.model).lower()
    summary = (
        f"{holds.groupby(panel['household']).any().mean():.1%} of households hold stocks at some "
        f"time. Participation is {rate.iloc[0]:.1%} at first, and peaks at {rate.max():.1%} at "
        f"{unit} {rate.idxmax():g}."
    )
    if not solution.model.has_costs:
        summary += " Holding stocks costs nothing in this model."
    caption = (
        "Entry and exit are shares of the previous period's non-holders and holders, where there "
        f"are at least {LEAST_HOUSEHOLDS} of them."
    )
    blocks: list[Block] = [Text(summary)]
    blocks.append(Picture.of(plot_participation(solution, panel), caption))
    if solution.ages is None:
        blocks.append(_threshold_table(solution))
    return Section("Participation", blocks)


def threshold_cost_section(solution: Solution, initial_wealth: ArrayLike = 0.0) -> Section:
    """Return the one-time fee that would keep households out of stocks."""
    from lifefolio.report.figures import plot_threshold_cost

    title, model = "Cost threshold", solution.model
    try:
        # These warnings are about other models than the user's, so they belong beside the figure.
        with capture_warnings() as warned:
            ceiling = cost_ceiling(model, initial_wealth=initial_wealth)
            figure = plot_threshold_cost(solution, ceiling)
    except InputError as error:  # the model with bonds only may have no solution, or no value
        return Section(title, (Text(f"There is no cost threshold. {error}", warning=True),))
    if not (ceiling["cost"] > 0).any():
        return Section(title, (Text("Even without an entry cost, stocks are worth no fee."),))
    finite = solution.ages is not None
    fees = ceiling["cost"]
    reach = f"{fees.max():.3g}" + (f" at its peak, at age {fees.idxmax():g}" if finite else "")
    summary = (
        "K(X) is the one-time fee at which a household with cash X does as well by entering the "
        "stock market now as by never entering. Its ceiling is K at the 99.9th percentile of cash "
        f"when all hold only bonds. The ceiling is {reach}."
    )
    most = "cash above its least" if model.has_floors else "cash"
    caption = (
        f"Cash and fees are in {_solver_units(model)}. A fee is at most the household's {most}."
    )
    if model.costs.per_period > 0:
        caption += f" Holders also pay the per-period cost of {model.costs.per_period:g}."
    if finite and solution.states > 1:
        caption += " K(X) is in the middle state, and the ceiling is the highest of all."
    cautions = [Text(message, warning=True) for message in dict.fromkeys(warned)]
    return Section(title, (Text(summary), *cautions, Picture.of(figure, caption)))


def accuracy_table(accuracy: Accuracy) -> Table:
    """Return each figure beside its limit."""
    rows = [
        (
            figure.test,
            figure.name,
            format(figure.value, figure.spec),
            "" if figure.limit is None else format(figure.limit, figure.spec),
            "" if figure.limit is None else "ok" if figure.passed else "FAILS",
        )
        for figure in accuracy.figures
    ]
    caption = "Gaps are measured at the cash of simulated households."
    return Table(("Test", "Figure", "Value", "Limit", "Result"), rows, caption, labels=2)


def accuracy_section(accuracy: Accuracy) -> Section:
    """Return the verdict, any advice, and the figures behind them."""
    verdict = Text(f"{accuracy.verdict} {accuracy.advice}".strip(), warning=not accuracy.passed)
    blocks: list[Block] = [verdict, accuracy_table(accuracy), *map(Text, accuracy.notes)]
    return Section("Accuracy", blocks)


def model_section(model: Model, changes: Sequence[str] = ()) -> Section:
    """Return the model as a file that reads back exactly."""
    changed = "your changes and " if changes else ""
    text = f"The model with {changed}its defaults filled in. Save it as a .toml file to run it."
    return Section("Model", (Text(text), Code(model.to_toml())))


def _by_type(
    solution: Solution, panel: pd.DataFrame, build: Callable[[Solution, pd.DataFrame], Section]
) -> Section:
    """Return a section whose blocks repeat for each type."""
    if not solution.model.types:
        return build(solution, panel)
    blocks: list[Block] = []
    for number in range(len(solution.model.types)):
        section = build(solution.for_type(number), panel[panel["type"] == number])
        blocks += [Heading(f"Type {number}"), *section.blocks]
    return Section(section.title, blocks)


def _short(value: object) -> str:
    return f"a list of {len(value)}" if isinstance(value, tuple) else format_cell(value)


def _state_words(model: Model) -> str:
    middle, factors = middle_state(model), model.assets.factor_states
    words = f"{middle} of 0 to {model.states - 1}"
    if factors == 1:
        return words
    premium = premium_chain(model.assets, model.numerics).levels[middle % factors]
    return f"{words}, in which the equity premium is {premium:.2%}"


def _threshold_table(solution: Solution) -> Table:
    model = solution.model
    has_factor = model.assets.factor_states > 1
    states = pd.RangeIndex(solution.states, name="State" if has_factor else "Income state")
    columns = {"Typical income": [solution.typical_income(None, state) for state in states]}
    if has_factor:
        premiums = premium_chain(model.assets, model.numerics).levels.tolist()
        columns["Equity premium"] = premiums * model.income.chain_states
    columns["Threshold"] = [solution.threshold(None, state) for state in states]
    if solution.model.costs.entry > 0:
        columns["Entry cost paid"] = [solution.threshold(None, state, True) for state in states]
    caption = f"The least cash at which stocks are held, in {_solver_units(solution.model)}."
    return Table.of(pd.DataFrame(columns, index=states).replace(math.inf, "never"), caption)


def _grows(model: Model) -> bool:
    """Whether amounts of money drift without bound, so that only their ratios settle."""
    return model.lifecycle is None and model.income.kind == "permanent"


def _age_label(model: Model) -> str:
    return "Period" if model.lifecycle is None else "Age"


def _panel_units(model: Model) -> str:
    return "multiples of permanent income" if _grows(model) else "the model's money units"


def _solver_units(model: Model) -> str:
    normalised = model.income.kind == "permanent"
    return "multiples of permanent income" if normalised else "the model's money units"
