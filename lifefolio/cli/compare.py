"""`lifefolio compare`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from lifefolio.cli import options
from lifefolio.cli.simulate import InitialWealth, parse_wealth
from lifefolio.cli.terminal import say, show
from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import replacing, together

if TYPE_CHECKING:
    from lifefolio.calibrations.model import Model

_TABLE, _BY_AGE, _FIGURE = "compare.csv", "compare-by-age.csv", "compare.png"


def compare(
    models: Annotated[list[str], typer.Argument(metavar="MODEL...", help=options.MODEL_HELP)],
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
    initial_wealth: InitialWealth = "0",
) -> None:
    """Set models side by side, in a table and a figure."""
    loaded, wealth = _load(models, overrides), parse_wealth(initial_wealth)
    options.make_folder(output)

    from lifefolio.analysis.compare import compare as compare_models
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
    say(f"{households:,} households in each model, with seed {seed}.")
    show(differences_table(loaded))
    show(sweep_table(overall, has_types=any(model.types for model in loaded.values())))
    with together():
        write_table(overall, output / _TABLE)
        write_table(by_age, output / _BY_AGE)
        with replacing(output / _FIGURE) as temporary:
            plot_sweep(by_age).savefig(temporary, format="png", dpi=200)
    say("\nWrote " + "\n      ".join(str(output / name) for name in (_FIGURE, _TABLE, _BY_AGE)))


def _load(sources: Sequence[str], overrides: Sequence[str] | None) -> dict[str, "Model"]:
    last = f"{sources[-1]}, changed" if overrides else sources[-1]
    others = sources[:-1] or sources
    if len({*others, last}) <= len(others):
        raise InputError(
            "compare needs different models, as in: lifefolio compare a.toml b.toml. Or give one "
            "model and --set KEY=VALUE."
        )
    models = {source: options.load_with_overrides(source, None) for source in others}
    return models | {last: options.load_with_overrides(sources[-1], overrides)}
