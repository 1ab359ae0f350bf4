"""Loading a study by its path or shipped name."""

from lifefolio.core.errors import InputError, suggest
from lifefolio.core.settings import read_toml, shipped_or_own
from lifefolio.core.storage.files import PathLike, expanded
from lifefolio.estimation.study import shelf
from lifefolio.estimation.study.base import Study
from lifefolio.estimation.study.methods import METHODS


def load_study(source: PathLike) -> Study:
    """Load a shipped study by name, or a study file by path."""
    file, name = shipped_or_own(source, shelf.SHIPPED, "study"), str(source)
    keys = read_toml(file)
    if "method" not in keys:
        advice = f'Put it above the first table, as in method = "{next(iter(METHODS))}".'
        if "preferences" in keys:
            advice = "This looks like a model file, which a study names in its key model."
        raise InputError(f"{name}: method is missing. {advice}")
    method = keys["method"]
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"{name}: method is {method!r:.60}. {suggest(str(method), METHODS)}")
    return METHODS[method].from_file(keys, name, expanded(file).absolute().parent)
