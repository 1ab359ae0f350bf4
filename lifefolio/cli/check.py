"""`lifefolio check`."""

from typing import Annotated

import typer

from lifefolio.cli import options
from lifefolio.cli.simulate import InitialWealth, parse_wealth
from lifefolio.cli.terminal import NOT_CONVERGED, say, say_paragraph, show


def check(
    model: Annotated[str, typer.Argument(metavar="MODEL", help=options.MODEL_HELP)],
    overrides: options.Overrides = None,
    households: options.Households = options.DEFAULT_HOUSEHOLDS,
    seed: Annotated[int, typer.Option(min=0, metavar="S", help="The seed.")] = 1,
    periods: options.Periods = None,
    initial_wealth: InitialWealth = "0",
) -> None:
    """Measure how accurate a model's solution is."""
    loaded = options.load_with_overrides(model, overrides)
    wealth = parse_wealth(initial_wealth)

    from lifefolio.analysis.accuracy import check as check_model
    from lifefolio.report.accuracy import accuracy_table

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
