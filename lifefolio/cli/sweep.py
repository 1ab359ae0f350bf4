"""`lifefolio sweep`."""

import re
from typing import Annotated, Any

import typer

from lifefolio.cli import options
from lifefolio.cli.simulate import InitialWealth, parse_wealth
from lifefolio.cli.terminal import NOT_CONVERGED, say, show, stop
from lifefolio.cli.workers import CheckpointPath, Scheduler, Workers, executor_for
from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import replacing, together

_TABLE, _FIGURE = "sweep.csv", "sweep.png"
_COMMA_OUTSIDE_LISTS = re.compile(r",(?![^\[]*\])")


def sweep(
    model: Annotated[str, typer.Argument(metavar="MODEL", help=options.MODEL_HELP)],
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=A,B,C",
            help="A key and its values, as in costs.entry=0,0.1. Repeat it to cross more keys.",
        ),
    ],
    output: options.Folder = options.DEFAULT_FOLDER,
    overrides: options.Overrides = None,
    by_age: Annotated[bool, typer.Option("--by-age", help="Give a row for each age.")] = False,
    households: options.Households = options.DEFAULT_HOUSEHOLDS,
    seed: Annotated[int, typer.Option(min=0, metavar="S", help="The seed of every point.")] = 1,
    periods: options.Periods = None,
    initial_wealth: InitialWealth = "0",
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: CheckpointPath = None,
) -> None:
    """Show how outcomes change with one key or several."""
    values, wealth = _values(vary), parse_wealth(initial_wealth)
    loaded = options.load_with_overrides(model, overrides)
    for key in values:
        loaded.get(key)  # a misspelt key must leave no folder behind
    options.make_folder(output)

    from lifefolio.analysis.sweep import sweep as sweep_model
    from lifefolio.data.table_writer import write_table
    from lifefolio.report.sweep import plot_sweep, sweep_table

    with executor_for(workers, scheduler) as executor:
        table = sweep_model(
            loaded,
            values,
            executor,
            households=households,
            seed=seed,
            periods=periods,
            by_age=by_age,
            initial_wealth=wealth,
            checkpoint=checkpoint,
        )
    failed = int((table["error"] != "").sum())
    if failed == len(table):
        raise InputError("every point failed, so nothing was written.")
    say(f"{model}: {households:,} households at each point, with seed {seed}.")
    if not by_age:
        show(sweep_table(table, has_types=bool(loaded.types)))
    with together(), replacing(output / _FIGURE) as temporary:
        write_table(table, output / _TABLE)
        plot_sweep(table).savefig(temporary, format="png", dpi=200)
    say(f"\nWrote {output / _TABLE}\n      {output / _FIGURE}")
    if failed:
        stop(f"{failed} point(s) failed. {output / _TABLE} says why.", NOT_CONVERGED)


def _values(assignments: list[str]) -> dict[str, list[Any]]:
    values = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        parts = [part.strip() for part in _COMMA_OUTSIDE_LISTS.split(text)]
        if not key or not all(parts):
            raise InputError(
                f"--vary is {assignment!r}, but must be KEY=A,B,C, such as costs.entry=0,0.1."
            )
        if key in values:
            raise InputError(f"--vary names {key} twice. Give all its values in one list.")
        values[key] = [options.parse_value(part) for part in parts]
    return values
