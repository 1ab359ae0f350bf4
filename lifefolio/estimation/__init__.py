"""Estimators. Each takes DataFrames and returns an `Estimate`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lifefolio.estimation.indirect.estimator import indirect_inference as indirect_inference
    from lifefolio.estimation.indirect.functions import Scores as Scores
    from lifefolio.estimation.indirect.profiles import AgeProfiles as AgeProfiles
    from lifefolio.estimation.indirect.regression import Regression as Regression
    from lifefolio.estimation.indirect.result import IndirectEstimate as IndirectEstimate
    from lifefolio.estimation.indirect.summarise import summarise as summarise
    from lifefolio.estimation.indirect.summary import Summary as Summary
    from lifefolio.estimation.indirect.summary import load_summary as load_summary
    from lifefolio.estimation.indirect.transitions import Transitions as Transitions
    from lifefolio.estimation.monte_carlo_study import MonteCarlo as MonteCarlo
    from lifefolio.estimation.monte_carlo_study import monte_carlo as monte_carlo
    from lifefolio.estimation.result import Estimate as Estimate
    from lifefolio.estimation.study.base import Study as Study
    from lifefolio.estimation.study.loader import load_study as load_study
    from lifefolio.estimation.study.loader import run_study as run_study

# Each name loads its module on first use, so that no method pays for another's imports.
_HOMES = {
    "AgeProfiles": "indirect.profiles",
    "Estimate": "result",
    "IndirectEstimate": "indirect.result",
    "MonteCarlo": "monte_carlo_study",
    "indirect_inference": "indirect.estimator",
    "Regression": "indirect.regression",
    "Scores": "indirect.functions",
    "Summary": "indirect.summary",
    "Transitions": "indirect.transitions",
    "load_summary": "indirect.summary",
    "summarise": "indirect.summarise",
    "monte_carlo": "monte_carlo_study",
    "Study": "study.base",
    "load_study": "study.loader",
    "run_study": "study.loader",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
