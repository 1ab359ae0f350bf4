"""Importing a library that only one of the package's extras installs."""

from functools import cache
from importlib import import_module, metadata
from typing import Any

from lifefolio.core.errors import InputError

EXTRAS = {"distributed": "cluster", "pyarrow": "files", "python_calamine": "files"}


def optional_module(name: str, need: str, otherwise: str) -> Any:
    """Import `name`, or say what needs it, how to install it and what would do without it."""
    try:
        return import_module(name)
    except ImportError as error:
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == name
        fault = "" if is_absent else f", which fails to load ({error!s:.200})"
        # lifefolio is not on PyPI, where its name could fetch a stranger's package.
        command = f'pip install ".[{EXTRAS[name]}]"'
        raise InputError(
            f"{need}{fault}. In your clone of lifefolio, run {command}, or {otherwise}."
        ) from None


@cache
def package_version() -> str:
    """Return the version of lifefolio."""
    return metadata.version("lifefolio")
