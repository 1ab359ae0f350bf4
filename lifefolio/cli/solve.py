"""`lifefolio solve`."""

from pathlib import Path
from typing import Annotated

import typer

from lifefolio.cli.options import MODEL_HELP, Overrides, load_with_overrides
from lifefolio.cli.terminal import say
from lifefolio.core.errors import InputError


def solve(
    model: Annotated[str, typer.Argument(metavar="MODEL", help=MODEL_HELP)],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.h5", help="The policy file to write.")
    ],
    overrides: Overrides = None,
) -> None:
    """Solve a model, and store its policies."""
    if output.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError(f"{output}: a policy file is HDF5. End its name in .h5.")
    loaded = load_with_overrides(model, overrides)

    from lifefolio.solver.solve import solve as solve_model

    solve_model(loaded).save(output)
    say(f"Solved {model}, and wrote {output}.")
