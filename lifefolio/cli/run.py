"""`lifefolio run`: solve, simulate, check and report.

With --estimate it goes on to recover the model's parameters and desired shares from its own panel.
"""

from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifefolio.cli import options
from lifefolio.cli.terminal import (
    NOT_CONVERGED,
    recorded_warnings,
    say,
    say_paragraph,
    say_written,
    show,
    stop,
)
from lifefolio.core.errors import InputError, warn
from lifefolio.core.storage.files import together

if TYPE_CHECKING:
    import pandas as pd

    from lifefolio.analysis.diagnostics import Accuracy
    from lifefolio.calibrations.model import Model
    from lifefolio.report.page import Page
    from lifefolio.solver.solution import Solution

Wealth = float | list[float]  # an amount, or a sample


class Format(StrEnum):
    """The kinds of panel file."""

    CSV = "csv"
    DTA = "dta"
    H5 = "h5"
    PARQUET = "parquet"


_MODEL_HELP = f"{options.MODEL_HELP} Without it, the default model."
_POLICY, _REPORT = "policy.h5", "report.html"
_CHECKED_LIVES = 2_000
_WRITING_BYTES = 350  # for each row, in the copies that the panel's file is made from
_ESTIMATES = "estimates.csv"
_RECOVERED = (
    "preferences.risk_aversion",
    "preferences.discount_factor",
    "costs.per_period",
    "costs.entry",
)


def run(
    model: Annotated[str | None, typer.Argument(metavar="MODEL", help=_MODEL_HELP)] = None,
    *,
    output: options.Folder = options.DEFAULT_FOLDER,
    estimate: Annotated[
        bool, typer.Option("--estimate", help="Recover the preferences, costs and desired shares.")
    ] = False,
    overrides: options.Overrides = None,
    households: options.Households = options.DEFAULT_HOUSEHOLDS,
    seed: options.Seed = 1,
    periods: options.Periods = None,
    initial_wealth: options.InitialWealth = "0",
    panel_format: Annotated[
        Format, typer.Option("--format", help="The kind of panel file.")
    ] = Format.DTA,
) -> None:
    """Solve a model, simulate it, and write a report."""
    from lifefolio.calibrations.keys import check_solvable_on_a_grid
    from lifefolio.calibrations.model import DEFAULT_MODEL
    from lifefolio.data.table_writer import check_table_path, write_table

    source = DEFAULT_MODEL if model is None else model
    loaded = options.load_with_overrides(source, overrides)
    check_solvable_on_a_grid(loaded)
    wealth = options.parse_wealth(initial_wealth)
    written = [_POLICY, f"panel.{panel_format}", _REPORT]
    check_table_path(output / written[1])
    options.make_folder(output)

    from lifefolio.calibrations.model import describe
    from lifefolio.report.model_report import age_table, model_page, type_table
    from lifefolio.simulate.panel import require_panel, simulate_panel
    from lifefolio.simulate.stream import MEANINGS
    from lifefolio.solver.solve import solve

    require_panel(loaded, households, periods or options.DEFAULT_PERIODS, work=_WRITING_BYTES)
    say(f"{source}: {describe(loaded)}")
    say("Solving. The first run also compiles the solver, which takes a while.")
    solution = solve(loaded)
    horizon = options.periods_for(loaded, periods)
    panel = simulate_panel(solution, households, seed, periods=horizon, initial_wealth=wealth)
    say(f"Simulated {households:,} households with seed {seed}.")
    accuracy = _check_accuracy(solution, periods, wealth)
    title, changes = Path(source).name, overrides or ()
    page = model_page(
        solution, panel, accuracy, title, seed, changes=changes, initial_wealth=wealth
    )
    with together():
        solution.save(output / _POLICY)
        write_table(panel, output / written[1], MEANINGS)
        page.save(output / _REPORT)  # now, so that it matches the other files if the estimate fails
    show(age_table(loaded, panel))
    if loaded.types:
        show(type_table(loaded, panel))
    if accuracy.passed:
        say(f"\n{accuracy.verdict}")

    converged = True
    if estimate:
        converged = _add_estimates(page, loaded, panel, seed=seed, wealth=wealth, output=output)
        written.append(_ESTIMATES)
    say_written(output, written)
    _warn_of_leftovers(output, written)
    if not converged:
        stop(f"the estimate did not converge. {output / _REPORT} says why.", NOT_CONVERGED)


def _check_accuracy(solution: "Solution", periods: int | None, wealth: Wealth) -> "Accuracy":
    from lifefolio.analysis.accuracy import check

    accuracy = check(
        solution,
        households=_CHECKED_LIVES,
        periods=periods,
        both_solvers=False,
        initial_wealth=wealth,
    )
    if not accuracy.passed:
        warn(f"{accuracy.verdict} {accuracy.advice}")
    return accuracy


def _warn_of_leftovers(folder: Path, written: list[str]) -> None:
    for name in (_ESTIMATES, *(f"panel.{extension}" for extension in Format)):
        if name not in written and (folder.expanduser() / name).exists():
            warn(f"{folder / name} is left from an earlier run, and may not match this one.")


def _add_estimates(
    page: "Page", model: "Model", panel: "pd.DataFrame", *, seed: int, wealth: Wealth, output: Path
) -> bool:
    """Do the work of --estimate, saving the report after each step. Return whether it converged."""
    from lifefolio.estimation import indirect_inference
    from lifefolio.report.indirect import recovery_section, recovery_table

    bounds = recovery_bounds(model)
    say("\nRecovering the parameters from the panel by indirect inference ...")
    result = indirect_inference(
        model, panel, parameters=bounds, seed=seed, simulation={"initial_wealth": wealth}
    )
    with together():
        result.to_csv(output / _ESTIMATES)
        page = page.with_section(recovery_section(model, result, bounds))
        page.save(output / _REPORT)
    show(recovery_table(model, result, bounds))
    for note in result.notes:
        say(f"Note: {note}")
    _add_desired_shares(page, model, panel, seed, output / _REPORT)
    return result.converged


def recovery_bounds(model: "Model") -> dict[str, tuple[float, float]]:
    """Return the same wide bounds for every model, stretched where it comes near their edge.

    They cover risk aversion, the discount factor and each positive cost, where some type uses it.
    A value that several types repeat is left at the truth if there is another to recover: the
    search could not keep the copies equal, and profiles of all types together hardly part them.
    """
    years = 1 if model.lifecycle is None else model.lifecycle.years_per_period
    bounds: dict[str, tuple[float, float]] = {}
    for name in _RECOVERED:
        keys = [
            f"types.{number}.{name}" if name in each.changes else name
            for number, each in enumerate(model.types)
            if each.weight > 0
        ]
        values = {key: model.get(key) for key in keys or [name] if model.get(key) > 0}
        copies = Counter(value for key, value in values.items() if key != name)
        single = [key for key, value in values.items() if key == name or copies[value] == 1]
        bounds |= {key: _search_range(name, values[key], years) for key in single or values}
    return bounds


def _search_range(name: str, value: float, years: float) -> tuple[float, float]:
    if name == "preferences.risk_aversion":
        return min(1.5, value / 3), min(max(20, 2.5 * value), 200)
    if name == "preferences.discount_factor":
        yearly = value ** (1 / years)
        return min(0.7, 0.85 * yearly) ** years, min(max(1.0, yearly + 0.02), 1.5) ** years
    return 0.0, max(0.05 if name == "costs.per_period" else 0.25, 3 * value)


def _add_desired_shares(
    page: "Page", model: "Model", panel: "pd.DataFrame", seed: int, report: Path
) -> None:
    """Report, and then print, what quantile selection makes of a survey of the panel."""
    from lifefolio.estimation.regression.validation import validate_selection
    from lifefolio.report import quantiles

    say("\nEstimating what non-holders would hold by quantile selection ...")
    try:
        with recorded_warnings() as warned:
            validation = validate_selection(model, panel, seed)
    except InputError as error:
        reason = f"Quantile selection is skipped. {error}"
        page.with_section(quantiles.skipped_section(reason)).save(report)
        say_paragraph(reason)
        return
    section = quantiles.desired_section(validation, (*validation.notes, *warned))
    page.with_section(section).save(report)
    show(quantiles.desired_table(validation))
    say_paragraph(quantiles.desired_conclusion(validation))
    for note in validation.notes:
        say(f"Note: {note}")
