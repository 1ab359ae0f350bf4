"""The `lifefolio` command. Each module holds one command, which parses, calls and prints.

A command imports the library inside its function, so that `--help` answers at once.
"""

from collections.abc import Sequence
from typing import Annotated

import typer

from lifefolio.cli import (
    calibrations,
    check,
    compare,
    estimate,
    replicate,
    run,
    simulate,
    solve,
    sweep,
    terminal,
)
from lifefolio.core.limits import explaining_shortage

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    run.run,
    solve.solve,
    simulate.simulate,
    check.check,
    estimate.estimate,
    compare.compare,
    sweep.sweep,
    calibrations.calibrations,
    replicate.replicate,
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Solve, simulate and estimate life-cycle portfolio models with participation costs.

    Start with: lifefolio run
    """
    if version:
        from lifefolio.core.extras import package_version

        terminal.say(f"lifefolio {package_version()}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with 0, or 2 on bad input, or 3 on a result in doubt."""
    with terminal.plain_messages(), explaining_shortage():
        app(args=arguments, prog_name="lifefolio")
