"""`lifefolio calibrations`."""

import sys
from typing import Annotated

import typer

from lifefolio.cli.terminal import say
from lifefolio.core.errors import InputError, suggest


def calibrations(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="The model or study to print.")
    ] = None,
) -> None:
    """List the shipped models and studies, or print one to edit."""
    from lifefolio.calibrations.loader import shipped_models
    from lifefolio.estimation.participation.economy import shipped_economies
    from lifefolio.estimation.study.shelf import shipped_studies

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
        sys.stdout.buffer.write(shipped[name].read_bytes())  # TOML is UTF-8 in any locale
        sys.stdout.buffer.flush()
    else:
        raise InputError(f"{name} is not a shipped model or study. {suggest(name, shipped)}")
