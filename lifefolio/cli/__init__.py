"""The `lifefolio` command. Each of its commands is a function that parses, calls and prints.

`run` holds the command of that name; `models` holds solve, simulate, check and calibrations;
`sweep` also holds compare; and `estimate` also holds replicate. `options` has the arguments that
they share, and `terminal` all their printing.

A command imports the library inside its function, so that `--help` answers at once.
"""

from collections.abc import Sequence
from typing import Annotated

import typer

from lifefolio.cli import estimate, models, run, sweep, terminal
from lifefolio.core.limits import explaining_shortage

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    run.run,
    models.solve,
    models.simulate,
    models.check,
    estimate.estimate,
    sweep.compare,
    sweep.sweep,
    models.calibrations,
    estimate.replicate,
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
        from lifefolio.core.installation import package_version

        terminal.say(f"lifefolio {package_version()}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with 0, or 2 on bad input, or 3 on a result in doubt."""
    with terminal.plain_messages(), explaining_shortage():
        app(args=arguments, prog_name="lifefolio")
