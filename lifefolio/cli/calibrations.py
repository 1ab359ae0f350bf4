"""`lifefolio calibrations`."""

import sys
from typing import Annotated

import typer

from lifefolio.cli.terminal import say
from lifefolio.core.errors import InputError, suggest


def calibrations(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The model to print.")] = None,
) -> None:
    """List the shipped models, or print one to edit."""
    from lifefolio.calibrations.loader import shipped_models

    shipped = shipped_models()
    if name is None:
        for title, file in shipped.items():
            first_line = file.read_text(encoding="utf-8").partition("\n")[0]
            say(f"{title}\n    {first_line.lstrip('# ')}")
        say("\nTo edit one: lifefolio calibrations NAME > model.toml")
    elif name in shipped:
        sys.stdout.buffer.write(shipped[name].read_bytes())  # TOML is UTF-8 in any locale
        sys.stdout.buffer.flush()
    else:
        raise InputError(f"{name} is not a shipped model. {suggest(name, shipped)}")
