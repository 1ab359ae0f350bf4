"""`lifefolio run`."""

import warnings
from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lifefolio.cli import options
from lifefolio.cli.simulate import InitialWealth, parse_wealth
from lifefolio.cli.terminal import NOT_CONVERGED, recorded_warnings, say, say_paragraph, show, stop
from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.core.files import together

if TYPE_CHECKING:
    import pandas as pd

    from lifefolio.calibrations.model import Model
    from lifefolio.report.page import Section


class Format(StrEnum):
    """The kinds of panel file."""

    CSV = "csv"
    DTA = "dta"
    H5 = "h5"
    PARQUET = "parquet"


_POLICY, _REPORT, _ESTIMATES = "policy.h5", "report.html", "estimates.csv"
_CHECKED_LIVES = 2_000
_RECOVERED = (
    "preferences.risk_aversion",
    "preferences.discount_factor",
    "costs.per_period",
    "costs.entry",
)


def run(
    model: Annotated[
        str | None,
        typer.Argument(
            metavar="MODEL", help=f"{options.MODEL_HELP} Without it, the default model."
        ),
    ] = None,
    output: options.Folder = options.DEFAULT_FOLDER,
    estimate: Annotated[
        bool, typer.Option("--estimate", help="Recover the preferences, costs and desired shares.")
    ] = False,
    overrides: options.Overrides = None,
    households: options.Households = options.DEFAULT_HOUSEHOLDS,
    seed: Annotated[int, typer.Option(min=0, metavar="S", help="The seed.")] = 1,
    periods: options.Periods = None,
    initial_wealth: InitialWealth = "0",
    panel_format: Annotated[
        Format, typer.Option("--format", help="The kind of panel file.")
    ] = Format.DTA,
) -> None:
    """Solve a model, simulate it, and write a report."""
    from lifefolio.calibrations.features import check_solvable_on_a_grid
    from lifefolio.calibrations.loader import DEFAULT_MODEL
    from lifefolio.core.table_writer import check_table_path, write_table

    source = DEFAULT_MODEL if model is None else model
    loaded = options.load_with_overrides(source, overrides)
    check_solvable_on_a_grid(loaded)
    wealth = parse_wealth(initial_wealth)
    written = [_POLICY, f"panel.{panel_format}", _REPORT]
    check_table_path(output / written[1])
    options.make_folder(output)

    from lifefolio.calibrations.description import describe
    from lifefolio.report.model_report import age_table, model_page, type_table
    from lifefolio.simulate.accuracy import check
    from lifefolio.simulate.panel import simulate_panel
    from lifefolio.solver.solve import solve

    say(f"{source}: {describe(loaded)}")
    say("Solving. The first run also compiles the solver, which takes a while.")
    solution = solve(loaded)
    panel = simulate_panel(
        solution,
        households,
        seed,
        periods=options.periods_for(loaded, periods),
        initial_wealth=wealth,
    )
    say(f"Simulated {households:,} households with seed {seed}.")
    show(age_table(loaded, panel))
    if loaded.types:
        show(type_table(loaded, panel))
    accuracy = check(
        solution,
        households=_CHECKED_LIVES,
        periods=periods,
        both_solvers=False,
        initial_wealth=wealth,
    )
    if accuracy.passed:
        say(f"\n{accuracy.verdict}")
    else:
        warnings.warn(f"{accuracy.verdict} {accuracy.advice}", LifefolioWarning, stacklevel=2)
    page = model_page(solution, panel, accuracy, Path(source).name, seed, overrides or (), wealth)
    with together():
        solution.save(output / _POLICY)
        write_table(panel, output / written[1])
        page.save(output / _REPORT)  # now, so that it matches the other files if the estimate fails

    converged = True
    if estimate:
        with together():
            recovery, converged = _recover(loaded, panel, seed, wealth, output)
            page = page.with_section(recovery, -1)
            page.save(output / _REPORT)
        page.with_section(_correct_selection(loaded, panel, seed), -1).save(output / _REPORT)
        written.append(_ESTIMATES)
    say("\nWrote " + "\n      ".join(str(output / name) for name in written))
    _warn_of_leftovers(output, written)
    if not converged:
        stop(f"the estimate did not converge. {output / _REPORT} says why.", NOT_CONVERGED)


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
        bounds |= {key: _range(name, values[key], years) for key in single or values}
    return bounds


def _range(name: str, value: float, years: float) -> tuple[float, float]:
    if name == "preferences.risk_aversion":
        return min(1.5, value / 3), min(max(20, 2.5 * value), 200)
    if name == "preferences.discount_factor":
        yearly = value ** (1 / years)
        return min(0.7, 0.85 * yearly) ** years, min(max(1.0, yearly + 0.02), 1.5) ** years
    return 0.0, max(0.05 if name == "costs.per_period" else 0.25, 3 * value)


def _recover(
    model: "Model", panel: "pd.DataFrame", seed: int, wealth: float | list[float], output: Path
) -> tuple["Section", bool]:
    from lifefolio.estimation import indirect_inference
    from lifefolio.report.recovery import recovery_section, recovery_table

    bounds = recovery_bounds(model)
    say("\nRecovering the parameters from the panel by indirect inference ...")
    result = indirect_inference(
        model, panel, parameters=bounds, seed=seed, simulation={"initial_wealth": wealth}
    )
    show(recovery_table(model, result, bounds))
    for note in result.notes:
        say(f"Note: {note}")
    result.to_csv(output / _ESTIMATES)
    return recovery_section(model, result, bounds), result.converged


def _correct_selection(model: "Model", panel: "pd.DataFrame", seed: int) -> "Section":
    from lifefolio.estimation.quantile.validation import validate_selection
    from lifefolio.report import desired_shares

    say("\nEstimating what non-holders would hold by quantile selection ...")
    try:
        with recorded_warnings() as warned:
            found = validate_selection(model, panel, seed)
    except InputError as error:
        reason = f"Quantile selection is skipped. {error}"
        say_paragraph(reason)
        return desired_shares.skipped_section(reason)
    show(desired_shares.desired_table(found))
    say_paragraph(desired_shares.verdict(found))
    for note in found.notes:
        say(f"Note: {note}")
    return desired_shares.desired_section(found, (*found.notes, *warned))


def _warn_of_leftovers(folder: Path, written: list[str]) -> None:
    for name in (_ESTIMATES, *(f"panel.{extension}" for extension in Format)):
        if name not in written and (folder.expanduser() / name).exists():
            message = f"{folder / name} is left from an earlier run, and may not match this one."
            warnings.warn(message, LifefolioWarning, stacklevel=2)
