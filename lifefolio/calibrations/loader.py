"""Loading a model from a file or by its shipped name."""

import os
from pathlib import Path

from lifefolio.calibrations.model import Model
from lifefolio.core.errors import InputError, suggest
from lifefolio.core.files import PathLike
from lifefolio.core.settings import read_toml

DEFAULT_MODEL = "participation-cost"
_SHIPPED = Path(__file__).parent / "models"


def shipped_models() -> dict[str, Path]:
    """Return the file of each shipped model by name. Its first line describes it."""
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def load_model(source: PathLike) -> Model:
    """Load a shipped model by name, or a model file by path."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"load_model takes a name or a path, not {source!r:.60}.")
    shipped = shipped_models()
    name = str(source)
    if isinstance(source, str) and name in shipped:
        return Model.from_keys(read_toml(shipped[name]), name)
    if Path(name).stem == name and not os.path.exists(name):  # noqa: PTH110 - never raises
        raise InputError(f"{name} is neither a file nor a shipped model. {suggest(name, shipped)}")
    return Model.from_keys(read_toml(source), name)
