"""`lifefolio solve`, `simulate`, `check` and `calibrations`: one step each, on one model."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from lifefolio.cli import options
from lifefolio.cli.terminal import NOT_CONVERGED, say, say_file, say_paragraph, show
from lifefolio.core.errors import InputError, suggest
from lifefolio.core.storage.files import existing_file

Output = Annotated[
    Path,
    typer.Option("--output", "-o", metavar="PANEL", help="A .csv, .dta, .h5 or .parquet file."),
]
OptionalSeed = Annotated[
    int | None,
    typer.Option(min=0, metavar="S", help="The seed. Without it, one is drawn and printed."),
]
Returns = Annotated[
    str,
    typer.Option(
        metavar="KIND|LIST|FILE",
        help="independent across households, common to all, or a history of gross returns: "
        "1.1,0.8,... or a file with one a line.",
    ),
]
Threads = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Threads to use.  [default: all cores]")
]


class Shocks(StrEnum):
    """Where the shocks come from."""

    CONTINUOUS = "continuous"
    NODES = "nodes"


def solve(
    model: options.ModelSource,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.h5", help="The policy file to write.")
    ],
    overrides: options.Overrides = None,
) -> None:
    """Solve a model, and store its policies."""
    if output.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError(f"{output}: a policy file is HDF5. End its name in .h5.")
    loaded = options.load_with_overrides(model, overrides)

    from lifefolio.solver.solve import solve as solve_model

    solve_model(loaded).save(output)
    say(f"Solved {model}, and wrote {output}.")


def simulate(
    policy: Annotated[
        Path, typer.Argument(metavar="FILE.h5", help="A policy file from `lifefolio solve`.")
    ],
    *,
    output: Output,
    households: options.Households = options.DEFAULT_HOUSEHOLDS,
    seed: OptionalSeed = None,
    periods: options.Periods = None,
    returns: Returns = "independent",
    shocks: Annotated[
        Shocks, typer.Option(help="Draw continuous shocks, or the solver's own nodes.")
    ] = Shocks.CONTINUOUS,
    initial_wealth: options.InitialWealth = "0",
    deaths: Annotated[bool, typer.Option(help="End a household's rows at its death.")] = True,
    threads: Threads = None,
) -> None:
    """Simulate a panel of households from a policy file."""
    from lifefolio.calibrations.model import shipped_models
    from lifefolio.core.streams import checked_seed
    from lifefolio.data.table_writer import check_table_path

    check_table_path(output)
    if policy.suffix.lower() == ".toml" or str(policy) in shipped_models():
        raise InputError(
            f"{policy} is a model, but simulate takes a policy file. Make one with: "
            f"lifefolio solve {policy} -o policy.h5"
        )
    if options.is_file(output) and existing_file(policy).samefile(output.expanduser()):
        raise InputError(f"{output}: the panel would replace its policy file. Give another name.")
    seed = checked_seed(seed)
    keywords: dict[str, Any] = {
        "returns": options.parse_returns(returns),
        "initial_wealth": options.parse_wealth(initial_wealth),
        "shocks": shocks.value,
        "deaths": deaths,
        "threads": threads,
    }

    from lifefolio.simulate.stream import stream_panel
    from lifefolio.solver.solution import load_solution

    solution = load_solution(policy)
    periods = options.periods_for(solution.model, periods)
    rows = stream_panel(solution, output, households, seed, periods=periods, **keywords)
    say(f"Wrote {output}: {rows:,} rows for {households:,} households, with seed {seed}.")


def check(
    model: options.ModelSource,
    overrides: options.Overrides = None,
    households: options.Households = options.DEFAULT_HOUSEHOLDS,
    seed: options.Seed = 1,
    periods: options.Periods = None,
    initial_wealth: options.InitialWealth = "0",
) -> None:
    """Measure how accurate a model's solution is."""
    loaded = options.load_with_overrides(model, overrides)
    wealth = options.parse_wealth(initial_wealth)

    from lifefolio.analysis.accuracy import check as check_model
    from lifefolio.report.model_report import accuracy_table

    say(f"Checking {model}. The first check also compiles both solvers, which takes a while.")
    accuracy = check_model(
        loaded, households=households, seed=seed, periods=periods, initial_wealth=wealth
    )
    show(accuracy_table(accuracy))
    for note in accuracy.notes:
        say_paragraph(f"Note: {note}")
    say_paragraph(f"{accuracy.verdict} {accuracy.advice}")
    if not accuracy.passed:
        raise SystemExit(NOT_CONVERGED)


def calibrations(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="The model or study to print.")
    ] = None,
) -> None:
    """List the shipped models and studies, or print one to edit."""
    from lifefolio.calibrations.model import shipped_models
    from lifefolio.estimation.participation.economy import shipped_economies
    from lifefolio.estimation.study import shipped_studies

    models, economies, studies = shipped_models(), shipped_economies(), shipped_studies()
    shipped = models | economies | studies
    if name is None:
        for heading, files in (
            ("Models, to run", models),
            ("Economies, for load_economy", economies),
            ("Studies, to estimate", studies),
        ):
            if files:
                say(f"{heading}:")
                for title, file in files.items():
                    first_line = file.read_text(encoding="utf-8").partition("\n")[0]
                    say(f"  {title}\n      {first_line.lstrip('# ')}")
                say()
        say("To edit one: lifefolio calibrations NAME > mine.toml")
    elif name in shipped:
        say_file(shipped[name])
    else:
        raise InputError(f"{name} is not a shipped model or study. {suggest(name, shipped)}")
