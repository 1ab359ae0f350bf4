"""The models, economies and studies that come with the package, and finding one by its name."""

import os
from pathlib import Path

from lifefolio.core.errors import InputError, suggest
from lifefolio.core.files import PathLike


def shipped_files(shelf: Path) -> dict[str, Path]:
    """Return each file on a shelf by name. Its first line describes it."""
    return dict(sorted((path.stem, path) for path in shelf.glob("*.toml")))


def shipped_or_own(source: object, shelf: Path, kind: str, own: Path | None = None) -> PathLike:
    """Return the shipped file of this name, or else the user's, which is at `own` if given."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"load_{kind} takes a name or a path, not {source!r:.60}.")
    shipped, name, file = shipped_files(shelf), str(source), own or source
    if isinstance(source, str) and name in shipped:
        return shipped[name]
    if Path(name).stem == name and not os.path.exists(file):  # noqa: PTH110 - never raises
        raise InputError(f"{name} is neither a file nor a shipped {kind}. {suggest(name, shipped)}")
    return file
