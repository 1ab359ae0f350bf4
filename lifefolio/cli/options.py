"""The arguments that several commands share, and what they turn into."""

import os
import tomllib
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lifefolio.core.errors import InputError, LifefolioWarning
from lifefolio.core.storage.files import read_text

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from lifefolio.calibrations.model import Model

DEFAULT_FOLDER = Path("lifefolio-output")
DEFAULT_HOUSEHOLDS = 10_000
DEFAULT_PERIODS = 100
MODEL_HELP = "A model file, or a name from `lifefolio calibrations`."

ModelSource = Annotated[str, typer.Argument(metavar="MODEL", help=MODEL_HELP)]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the model, as in costs.entry=0.1. Repeat it for more keys.",
    ),
]
Folder = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write in.")
]
Households = Annotated[int, typer.Option(min=1, metavar="N", help="How many lives to simulate.")]
Seed = Annotated[int, typer.Option(min=0, metavar="S", help="The seed.")]
Periods = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="N",
        help=f"How long to simulate an infinite horizon.  [default: {DEFAULT_PERIODS}]",
    ),
]
InitialWealth = Annotated[
    str,
    typer.Option(metavar="AMOUNT|FILE", help="An amount of money, or a sample with one a line."),
]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Work in N processes on this machine.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler's cluster.")
]
CheckpointPath = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Keep finished work in this file, and resume from it if it exists."
    ),
]


def load_with_overrides(source: str, overrides: Sequence[str] | None) -> "Model":
    """Load a MODEL argument, and apply its --set options."""
    changes = dict(_split_override(text) for text in overrides or ())

    from lifefolio.calibrations.model import load_model

    if not changes:
        return load_model(source)
    with warnings.catch_warnings():  # only the changed model's warnings matter
        warnings.simplefilter("ignore", LifefolioWarning)
        model = load_model(source)
    try:
        return model.replace({key: parse_value(text) for key, text in changes.items()})
    except InputError as error:
        raise InputError(str(error), where=f"{source} with --set") from None


def _split_override(text: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(f"--set is {text!r}, but must be KEY=VALUE, such as costs.entry=0.1.")
    return key, value


def parse_value(text: str) -> Any:
    """Read a value as a model file does, except that text needs no quotes and none unsets."""
    if text.lower() == "none":
        return None
    with suppress(ValueError, RecursionError):
        (value,) = tomllib.loads(f"value = {text}").values()
        return value
    with suppress(ValueError):
        return float(text)  # TOML refuses .5 and 5.
    return text


def make_folder(folder: Path) -> None:
    """Make the folder of --output. Call this before any long work."""
    try:
        folder.expanduser().mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{folder}: this is a file. Name a folder to write in.") from None
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be made ({error.strerror}).") from None


def periods_for(model: "Model", periods: int | None) -> int | None:
    """Return --periods, with its default on an infinite horizon."""
    return DEFAULT_PERIODS if periods is None and model.lifecycle is None else periods


def parse_wealth(text: str) -> float | list[float]:
    """Return the amount, or the sample in the file, that --initial-wealth gives."""
    try:  # no lists here, or 10,000 would be read as a sample of 10 and 0
        return float(text)
    except ValueError:
        if is_file(text):
            return _read_numbers(text)
    raise InputError(
        f"--initial-wealth is {text!r:.60}, but must be a number such as 2.5, without commas, "
        "or the name of a file with one a line."
    )


def parse_returns(text: str) -> str | list[float]:
    """Return the kind, or the history of gross returns, that --returns gives."""
    if text in ("independent", "common"):
        return text
    try:
        return [float(part) for part in text.strip("[]").split(",")]
    except ValueError:
        if is_file(text):
            return _read_numbers(text)
    raise InputError(
        f"--returns is {text!r:.60}, but must be independent, common, gross returns such as "
        "1.1,0.8, or the name of a file with one a line."
    )


def is_file(path: str | Path) -> bool:
    """Whether an argument names a file."""
    return os.path.isfile(os.path.expanduser(path))  # noqa: PTH111, PTH113 - these never raise


def _read_numbers(path: str) -> list[float]:
    numbers = []
    lines = read_text(path).split("\n")
    for line_number, line in enumerate(lines, start=1):
        try:
            numbers += [float(line)] if line.strip() else []
        except ValueError:
            raise InputError(
                f"{path}: line {line_number} is {line!r:.60}, but must be one number with a "
                "decimal point. The file takes no header."
            ) from None
    if not numbers:
        raise InputError(f"{path}: the file is empty. Write one number a line.")
    return numbers


def executor_for(
    workers: int | None, scheduler: str | None
) -> "AbstractContextManager[Executor | None]":
    """Open the executor of --workers or --scheduler, which is None to work in this process."""
    if workers is not None and scheduler is not None:
        raise InputError("Give --workers or --scheduler, not both: a cluster has its own workers.")

    from lifefolio.core.jobs.parallel import dask_executor, process_pool

    if scheduler is not None:
        return dask_executor(scheduler)
    return nullcontext() if workers is None or workers == 1 else process_pool(workers)
