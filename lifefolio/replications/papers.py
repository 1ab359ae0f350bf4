"""The papers that can be replicated, and the options that each one takes."""

from dataclasses import dataclass, fields
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from lifefolio.core.errors import InputError, suggest

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from lifefolio.replications.result import Replication


@dataclass(frozen=True)
class Options:
    """What a user may give a replication. Each is None unless it was given."""

    data: Path | None = None
    executor: "Executor | None" = None
    bootstrap: int | None = None


class Paper(NamedTuple):
    """A module of this package with `replicate(options)`, and the `Options` that it reads."""

    module: str
    takes: tuple[str, ...] = ()


PAPERS = {
    "czellar-garcia-le-grand": Paper("czellar_garcia_le_grand", ("data", "executor", "bootstrap")),
    "galvez": Paper("galvez", ("data", "executor", "bootstrap")),
    "haliassos-michaelides": Paper("haliassos_michaelides"),
    "semenov": Paper("semenov", ("data",)),
}
_FLAGS = {"data": "--data", "executor": "--workers or --scheduler", "bootstrap": "--bootstrap"}


def find_paper(name: str, **given: object) -> Paper:
    """Return a paper, after checking that it takes each option that is not None."""
    if name not in PAPERS:
        raise InputError(f"{name!r} is not a paper that can be replicated. {suggest(name, PAPERS)}")
    for option, value in given.items():
        if value is not None and option not in PAPERS[name].takes:
            raise InputError(f"{name} has no use for {_FLAGS[option]}. Leave it out.")
    data = given.get("data")
    if data is not None and not Path(str(data)).expanduser().is_dir():
        raise InputError(f"--data is {data}, which is not a folder. Name the folder of the data.")
    return PAPERS[name]


def replicate(name: str, options: Options | None = None) -> "Replication":
    """Replicate one of `PAPERS`."""
    options = options or Options()
    paper = find_paper(name, **{key.name: getattr(options, key.name) for key in fields(options)})
    result: Replication = import_module(f"{__package__}.{paper.module}").replicate(options)
    return result
