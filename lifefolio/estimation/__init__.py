"""Estimators. Each takes DataFrames and returns an `Estimate`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lifefolio.estimation.indirect.estimator import indirect_inference as indirect_inference
    from lifefolio.estimation.indirect.profiles import AgeProfiles as AgeProfiles
    from lifefolio.estimation.indirect.result import IndirectEstimate as IndirectEstimate
    from lifefolio.estimation.monte_carlo_study import MonteCarlo as MonteCarlo
    from lifefolio.estimation.monte_carlo_study import monte_carlo as monte_carlo
    from lifefolio.estimation.result import Estimate as Estimate

# Each name loads its module on first use, so that no method pays for another's imports.
_HOMES = {
    "AgeProfiles": "indirect.profiles",
    "Estimate": "result",
    "IndirectEstimate": "indirect.result",
    "MonteCarlo": "monte_carlo_study",
    "indirect_inference": "indirect.estimator",
    "monte_carlo": "monte_carlo_study",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
