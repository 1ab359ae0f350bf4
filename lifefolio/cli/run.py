"""`lifefolio run`."""

import warnings
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from lifefolio.cli import options
from lifefolio.cli.recover import ESTIMATES, correct_selection, recover
from lifefolio.cli.simulate import InitialWealth, parse_wealth
from lifefolio.cli.terminal import NOT_CONVERGED, say, show, stop
from lifefolio.core.errors import LifefolioWarning
from lifefolio.core.storage.files import together


class Format(StrEnum):
    """The kinds of panel file."""

    CSV = "csv"
    DTA = "dta"
    H5 = "h5"
    PARQUET = "parquet"


_POLICY, _REPORT = "policy.h5", "report.html"
_CHECKED_LIVES = 2_000
_WRITING_BYTES = 350  # for each row, in the copies that the panel's file is made from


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
    from lifefolio.data.table_writer import check_table_path, write_table

    source = DEFAULT_MODEL if model is None else model
    loaded = options.load_with_overrides(source, overrides)
    check_solvable_on_a_grid(loaded)
    wealth = parse_wealth(initial_wealth)
    written = [_POLICY, f"panel.{panel_format}", _REPORT]
    check_table_path(output / written[1])
    options.make_folder(output)

    from lifefolio.analysis.accuracy import check
    from lifefolio.calibrations.description import describe
    from lifefolio.report.model_report import age_table, model_page, type_table
    from lifefolio.simulate.panel import require_panel, simulate_panel
    from lifefolio.simulate.stream import MEANINGS
    from lifefolio.solver.solve import solve

    require_panel(loaded, households, periods or options.DEFAULT_PERIODS, work=_WRITING_BYTES)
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
        write_table(panel, output / written[1], MEANINGS)
        page.save(output / _REPORT)  # now, so that it matches the other files if the estimate fails

    converged = True
    if estimate:
        with together():
            recovery, converged = recover(loaded, panel, seed, wealth, output)
            page = page.with_section(recovery, -1)
            page.save(output / _REPORT)
        page.with_section(correct_selection(loaded, panel, seed), -1).save(output / _REPORT)
        written.append(ESTIMATES)
    say("\nWrote " + "\n      ".join(str(output / name) for name in written))
    _warn_of_leftovers(output, written)
    if not converged:
        stop(f"the estimate did not converge. {output / _REPORT} says why.", NOT_CONVERGED)


def _warn_of_leftovers(folder: Path, written: list[str]) -> None:
    for name in (ESTIMATES, *(f"panel.{extension}" for extension in Format)):
        if name not in written and (folder.expanduser() / name).exists():
            message = f"{folder / name} is left from an earlier run, and may not match this one."
            warnings.warn(message, LifefolioWarning, stacklevel=2)
