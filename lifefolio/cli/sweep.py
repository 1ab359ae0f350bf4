"""`lifefolio sweep` and `compare`: comparative statics, as a table and a figure."""

import re
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lifefolio.cli import options
from lifefolio.cli.terminal import NOT_CONVERGED, say, say_written, show, stop
from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import replacing, together

if TYPE_CHECKING:
    from lifefolio.calibrations.model import Model

_SWEEP_TABLE, _SWEEP_FIGURE = "sweep.csv", "sweep.png"
_COMPARE_TABLE, _COMPARE_FIGURE = "compare.csv", "compare.png"
_COMPARE_BY_AGE = "compare-by-age.csv"
_COMMA_OUTSIDE_LISTS = re.compile(r",(?![^\[]*\])")


def sweep(
    model: options.ModelSource,
    *,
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
    initial_wealth: options.InitialWealth = "0",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    checkpoint: options.CheckpointPath = None,
) -> None:
    """Show how outcomes change with one key or several."""
    values, wealth = _parse_vary(vary), options.parse_wealth(initial_wealth)
    loaded = options.load_with_overrides(model, overrides)
    for key in values:
        loaded.get(key)  # a misspelt key must leave no folder behind
    options.make_folder(output)

    from lifefolio.analysis.sweep import sweep as sweep_model
    from lifefolio.data.table_writer import write_table
    from lifefolio.report.sweep import plot_sweep, sweep_table

    with options.executor_for(workers, scheduler) as executor:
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
    with together(), replacing(output / _SWEEP_FIGURE) as temporary:
        write_table(table, output / _SWEEP_TABLE)
        plot_sweep(table).savefig(temporary, format="png", dpi=200)
    say(f"{model}: {households:,} households at each point, with seed {seed}.")
    if not by_age:
        show(sweep_table(table, has_types=bool(loaded.types)))
    say_written(output, (_SWEEP_TABLE, _SWEEP_FIGURE))
    if failed:
        stop(f"{failed} point(s) failed. {output / _SWEEP_TABLE} says why.", NOT_CONVERGED)


def _parse_vary(assignments: list[str]) -> dict[str, list[Any]]:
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


def compare(
    models: Annotated[list[str], typer.Argument(metavar="MODEL...", help=options.MODEL_HELP)],
    *,
    output: options.Folder = options.DEFAULT_FOLDER,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a key of the last model. One model is compared with its changed copy.",
        ),
    ] = None,
    households: options.Households = options.DEFAULT_HOUSEHOLDS,
    seed: Annotated[int, typer.Option(min=0, metavar="S", help="The seed of every model.")] = 1,
    periods: options.Periods = None,
    initial_wealth: options.InitialWealth = "0",
) -> None:
    """Set models side by side, in a table and a figure."""
    loaded, wealth = _models_to_compare(models, overrides), options.parse_wealth(initial_wealth)
    options.make_folder(output)

    from lifefolio.analysis.sweep import compare as compare_models
    from lifefolio.data.table_writer import write_table
    from lifefolio.report.sweep import differences_table, plot_sweep, sweep_table

    outcomes = partial(
        compare_models,
        loaded,
        households=households,
        seed=seed,
        periods=periods,
        initial_wealth=wealth,
    )
    overall, by_age = outcomes(), outcomes(by_age=True)
    with together():
        write_table(overall, output / _COMPARE_TABLE)
        write_table(by_age, output / _COMPARE_BY_AGE)
        with replacing(output / _COMPARE_FIGURE) as temporary:
            plot_sweep(by_age).savefig(temporary, format="png", dpi=200)
    say(f"{households:,} households in each model, with seed {seed}.")
    show(differences_table(loaded))
    show(sweep_table(overall, has_types=any(model.types for model in loaded.values())))
    say_written(output, (_COMPARE_FIGURE, _COMPARE_TABLE, _COMPARE_BY_AGE))


def _models_to_compare(
    sources: Sequence[str], overrides: Sequence[str] | None
) -> dict[str, "Model"]:
    last = f"{sources[-1]}, changed" if overrides else sources[-1]
    others = sources[:-1] or sources
    if len({*others, last}) <= len(others):
        raise InputError(
            "compare needs different models, as in: lifefolio compare a.toml b.toml. Or give one "
            "model and --set KEY=VALUE."
        )
    models = {source: options.load_with_overrides(source, None) for source in others}
    return models | {last: options.load_with_overrides(sources[-1], overrides)}
