"""Loading a model from a file or by its shipped name."""

from pathlib import Path

from lifefolio.calibrations.model import Model
from lifefolio.core.settings import read_toml, shipped_files, shipped_or_own
from lifefolio.core.storage.files import PathLike

DEFAULT_MODEL = "participation-cost"
MODELS = Path(__file__).parent / "models"


def shipped_models() -> dict[str, Path]:
    """Return the file of each shipped model by name."""
    return shipped_files(MODELS)


def load_model(source: PathLike) -> Model:
    """Load a shipped model by name, or a model file by path."""
    return Model.from_keys(read_toml(shipped_or_own(source, MODELS, "model")), str(source))
