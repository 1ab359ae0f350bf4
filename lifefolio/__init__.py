"""Solve, simulate and estimate life-cycle portfolio models with participation costs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lifefolio import estimation as estimation
    from lifefolio.analysis.accuracy import check as check
    from lifefolio.analysis.precaution import precautionary_effects as precautionary_effects
    from lifefolio.analysis.sweep import compare as compare
    from lifefolio.analysis.sweep import sweep as sweep
    from lifefolio.analysis.thresholds import cost_ceiling as cost_ceiling
    from lifefolio.analysis.thresholds import threshold_cost as threshold_cost
    from lifefolio.analysis.welfare import welfare_loss as welfare_loss
    from lifefolio.calibrations.compounding import compound_income as compound_income
    from lifefolio.calibrations.compounding import compound_returns as compound_returns
    from lifefolio.calibrations.model import Model as Model
    from lifefolio.calibrations.model import load_model as load_model
    from lifefolio.core.errors import InputError as InputError
    from lifefolio.core.errors import LifefolioWarning as LifefolioWarning
    from lifefolio.core.errors import NoSolutionError as NoSolutionError
    from lifefolio.data import normal_name as normal_name
    from lifefolio.data import read_table as read_table
    from lifefolio.data.french import read_french as read_french
    from lifefolio.estimation.euler.simulator import (
        simulate_ownership as simulate_ownership,
    )
    from lifefolio.estimation.holdings.two_period import solve_two_period as solve_two_period
    from lifefolio.estimation.participation.economy import Economy as Economy
    from lifefolio.estimation.participation.economy import load_economy as load_economy
    from lifefolio.estimation.participation.simulator import simulate_economy as simulate_economy
    from lifefolio.report.earnings import plot_chains as plot_chains
    from lifefolio.report.earnings import plot_persistence as plot_persistence
    from lifefolio.report.earnings import plot_skewness as plot_skewness
    from lifefolio.report.euler import plot_s_set as plot_s_set
    from lifefolio.report.figures import plot_policy as plot_policy
    from lifefolio.report.figures import plot_profiles as plot_profiles
    from lifefolio.report.indirect import plot_fit as plot_fit
    from lifefolio.report.participation import plot_type_chances as plot_type_chances
    from lifefolio.report.participation import plot_type_shares as plot_type_shares
    from lifefolio.report.quantiles import plot_quantiles as plot_quantiles
    from lifefolio.report.quantiles import plot_selection_objective as plot_selection_objective
    from lifefolio.report.rules import plot_derivatives as plot_derivatives
    from lifefolio.report.rules import plot_implied_shares as plot_implied_shares
    from lifefolio.report.rules import plot_responses as plot_responses
    from lifefolio.report.sweep import plot_sweep as plot_sweep
    from lifefolio.simulate.cohorts import simulate_cohorts as simulate_cohorts
    from lifefolio.simulate.distribution import distribution as distribution
    from lifefolio.simulate.panel import simulate_panel as simulate_panel
    from lifefolio.simulate.survey import survey as survey
    from lifefolio.solver.solution import Solution as Solution
    from lifefolio.solver.solution import load_solution as load_solution
    from lifefolio.solver.solve import solve as solve
    from lifefolio.solver.tree.solve import solve_tree as solve_tree

# Each name loads its module on first use, so that the command starts at once.
_HOMES = {
    "Economy": "estimation.participation.economy",
    "InputError": "core.errors",
    "LifefolioWarning": "core.errors",
    "Model": "calibrations.model",
    "NoSolutionError": "core.errors",
    "Solution": "solver.solution",
    "check": "analysis.accuracy",
    "compare": "analysis.sweep",
    "compound_income": "calibrations.compounding",
    "compound_returns": "calibrations.compounding",
    "cost_ceiling": "analysis.thresholds",
    "distribution": "simulate.distribution",
    "load_economy": "estimation.participation.economy",
    "load_model": "calibrations.model",
    "load_solution": "solver.solution",
    "normal_name": "data",
    "plot_chains": "report.earnings",
    "plot_derivatives": "report.rules",
    "plot_fit": "report.indirect",
    "plot_implied_shares": "report.rules",
    "plot_persistence": "report.earnings",
    "plot_policy": "report.figures",
    "plot_profiles": "report.figures",
    "plot_quantiles": "report.quantiles",
    "plot_responses": "report.rules",
    "plot_s_set": "report.euler",
    "plot_selection_objective": "report.quantiles",
    "plot_skewness": "report.earnings",
    "plot_sweep": "report.sweep",
    "plot_type_chances": "report.participation",
    "plot_type_shares": "report.participation",
    "precautionary_effects": "analysis.precaution",
    "read_french": "data.french",
    "read_table": "data",
    "simulate_cohorts": "simulate.cohorts",
    "simulate_economy": "estimation.participation.simulator",
    "simulate_ownership": "estimation.euler.simulator",
    "simulate_panel": "simulate.panel",
    "solve": "solver.solve",
    "solve_tree": "solver.tree.solve",
    "solve_two_period": "estimation.holdings.two_period",
    "survey": "simulate.survey",
    "sweep": "analysis.sweep",
    "threshold_cost": "analysis.thresholds",
    "welfare_loss": "analysis.welfare",
}
__all__ = [*_HOMES, "estimation"]


def __getattr__(name: str) -> Any:
    if name == "estimation":
        return import_module("lifefolio.estimation")
    if name == "__version__":
        return import_module("lifefolio.core.installation").package_version()
    if name not in _HOMES:
        raise AttributeError(f"module 'lifefolio' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"lifefolio.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
