"""The arguments that several commands share, and what they turn into."""

import tomllib
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lifefolio.core.errors import InputError, LifefolioWarning

if TYPE_CHECKING:
    from lifefolio.calibrations.model import Model

DEFAULT_FOLDER = Path("lifefolio-output")
DEFAULT_HOUSEHOLDS = 10_000
DEFAULT_PERIODS = 100
MODEL_HELP = "A model file, or a name from `lifefolio calibrations`."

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
Periods = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="N",
        help=f"How long to simulate an infinite horizon.  [default: {DEFAULT_PERIODS}]",
    ),
]


def load_with_overrides(source: str, overrides: Sequence[str] | None) -> "Model":
    """Load a MODEL argument, and apply its --set options."""
    changes = dict(split_assignment("--set", override) for override in overrides or ())

    from lifefolio.calibrations.loader import load_model

    if not changes:
        return load_model(source)
    with warnings.catch_warnings():  # only the changed model's warnings matter
        warnings.simplefilter("ignore", LifefolioWarning)
        model = load_model(source)
    try:
        return model.replace({key: parse_value(text) for key, text in changes.items()})
    except InputError as error:
        raise InputError(f"{source} with --set: {error}") from None


def split_assignment(option: str, text: str) -> tuple[str, str]:
    """Split KEY=VALUE."""
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(f"{option} is {text!r}, but must be KEY=VALUE, such as costs.entry=0.1.")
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
