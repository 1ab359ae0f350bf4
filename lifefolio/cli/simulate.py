"""`lifefolio simulate`."""

import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from lifefolio.cli.options import DEFAULT_HOUSEHOLDS, Households, Periods, periods_for
from lifefolio.cli.terminal import say
from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import existing_file, read_text


class Shocks(StrEnum):
    """Where the shocks come from."""

    CONTINUOUS = "continuous"
    NODES = "nodes"


Output = Annotated[
    Path,
    typer.Option("--output", "-o", metavar="PANEL", help="A .csv, .dta, .h5 or .parquet file."),
]
Seed = Annotated[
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
InitialWealth = Annotated[
    str,
    typer.Option(metavar="AMOUNT|FILE", help="An amount of money, or a sample with one a line."),
]
Threads = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Threads to use.  [default: all cores]")
]


def simulate(
    policy: Annotated[
        Path, typer.Argument(metavar="FILE.h5", help="A policy file from `lifefolio solve`.")
    ],
    output: Output,
    households: Households = DEFAULT_HOUSEHOLDS,
    seed: Seed = None,
    periods: Periods = None,
    returns: Returns = "independent",
    shocks: Annotated[
        Shocks, typer.Option(help="Draw continuous shocks, or the solver's own nodes.")
    ] = Shocks.CONTINUOUS,
    initial_wealth: InitialWealth = "0",
    deaths: Annotated[bool, typer.Option(help="End a household's rows at its death.")] = True,
    threads: Threads = None,
) -> None:
    """Simulate a panel of households from a policy file."""
    from lifefolio.calibrations.loader import shipped_models
    from lifefolio.core.streams import checked_seed
    from lifefolio.data.table_writer import check_table_path

    check_table_path(output)
    if policy.suffix.lower() == ".toml" or str(policy) in shipped_models():
        raise InputError(
            f"{policy} is a model, but simulate takes a policy file. Make one with: "
            f"lifefolio solve {policy} -o policy.h5"
        )
    if _is_file(output) and existing_file(policy).samefile(output.expanduser()):
        raise InputError(f"{output}: the panel would replace its policy file. Give another name.")
    seed = checked_seed(seed)
    options: dict[str, Any] = {
        "returns": _returns(returns),
        "initial_wealth": parse_wealth(initial_wealth),
        "shocks": shocks.value,
        "deaths": deaths,
        "threads": threads,
    }

    from lifefolio.simulate.stream import stream_panel
    from lifefolio.solver.solution import load_solution

    solution = load_solution(policy)
    periods = periods_for(solution.model, periods)
    rows = stream_panel(solution, output, households, seed, periods=periods, **options)
    say(f"Wrote {output}: {rows:,} rows for {households:,} households, with seed {seed}.")


def _returns(text: str) -> str | list[float]:
    if text in ("independent", "common"):
        return text
    try:
        return [float(part) for part in text.strip("[]").split(",")]
    except ValueError:
        if _is_file(text):
            return _read_numbers(text)
    raise InputError(
        f"--returns is {text!r:.60}, but must be independent, common, gross returns such as "
        "1.1,0.8, or the name of a file with one a line."
    )


def parse_wealth(text: str) -> float | list[float]:
    """Return the amount, or the sample in the file, that --initial-wealth gives."""
    try:  # no lists here, or 10,000 would be read as a sample of 10 and 0
        return float(text)
    except ValueError:
        if _is_file(text):
            return _read_numbers(text)
    raise InputError(
        f"--initial-wealth is {text!r:.60}, but must be a number such as 2.5, without commas, "
        "or the name of a file with one a line."
    )


def _is_file(path: str | Path) -> bool:
    return os.path.isfile(os.path.expanduser(path))  # noqa: PTH111, PTH113 - these never raise


def _read_numbers(path: str) -> list[float]:
    numbers = []
    lines = read_text(path).split("\n")
    for place, line in enumerate(lines, start=1):
        try:
            numbers += [float(line)] if line.strip() else []
        except ValueError:
            raise InputError(
                f"{path}: line {place} is {line!r:.60}, but must be one number with a decimal "
                "point. The file takes no header."
            ) from None
    if not numbers:
        raise InputError(f"{path}: the file is empty. Write one number a line.")
    return numbers
