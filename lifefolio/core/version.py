"""The installed version."""

from functools import cache
from importlib import metadata


@cache
def package_version() -> str:
    """Return the version of lifefolio."""
    return metadata.version("lifefolio")
