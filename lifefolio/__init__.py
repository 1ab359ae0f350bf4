"""Solve, simulate and estimate life-cycle portfolio models with participation costs."""

from typing import Any

import lazy_loader

# Each name in __init__.pyi loads its module on first use, so that the command starts at once.
_load, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from lifefolio.core.installation import package_version

        return package_version()
    return _load(name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
