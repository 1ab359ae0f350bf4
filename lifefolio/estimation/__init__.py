"""Estimators. Each takes DataFrames and returns an `Estimate`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lifefolio.estimation.base.hypotheses import HypothesisTest as HypothesisTest
    from lifefolio.estimation.base.monte_carlo import MonteCarlo as MonteCarlo
    from lifefolio.estimation.base.monte_carlo import monte_carlo as monte_carlo
    from lifefolio.estimation.base.result import Estimate as Estimate
    from lifefolio.estimation.earnings.dynamics import (
        AutoregressionEstimate as AutoregressionEstimate,
    )
    from lifefolio.estimation.earnings.dynamics import (
        quantile_autoregression as quantile_autoregression,
    )
    from lifefolio.estimation.earnings.estimator import EarningsEstimate as EarningsEstimate
    from lifefolio.estimation.earnings.estimator import fit_earnings as fit_earnings
    from lifefolio.estimation.earnings.markov import with_earnings as with_earnings
    from lifefolio.estimation.earnings.panel import earnings_residuals as earnings_residuals
    from lifefolio.estimation.earnings.process import Canonical as Canonical
    from lifefolio.estimation.earnings.process import EarningsProcess as EarningsProcess
    from lifefolio.estimation.earnings.process import Nonlinear as Nonlinear
    from lifefolio.estimation.euler.estimator import euler_gmm as euler_gmm
    from lifefolio.estimation.euler.factors import discount_factors as discount_factors
    from lifefolio.estimation.euler.ownership_model import OwnershipEstimate as OwnershipEstimate
    from lifefolio.estimation.euler.ownership_model import ownership_model as ownership_model
    from lifefolio.estimation.euler.result import EulerEstimate as EulerEstimate
    from lifefolio.estimation.euler.result import SSet as SSet
    from lifefolio.estimation.holdings.estimator import portfolio_rules as portfolio_rules
    from lifefolio.estimation.holdings.groundwork import (
        holdings_by_quartile as holdings_by_quartile,
    )
    from lifefolio.estimation.holdings.groundwork import human_wealth as human_wealth
    from lifefolio.estimation.holdings.groundwork import (
        lagged_lifetime_wealth as lagged_lifetime_wealth,
    )
    from lifefolio.estimation.holdings.groundwork import means_by_income as means_by_income
    from lifefolio.estimation.holdings.groundwork import means_by_sequence as means_by_sequence
    from lifefolio.estimation.holdings.groundwork import (
        participation_sequences as participation_sequences,
    )
    from lifefolio.estimation.holdings.groundwork import select_sample as select_sample
    from lifefolio.estimation.holdings.groundwork import sequences_by_age as sequences_by_age
    from lifefolio.estimation.holdings.result import RulesEstimate as RulesEstimate
    from lifefolio.estimation.indirect.auxiliary import Scores as Scores
    from lifefolio.estimation.indirect.estimator import indirect_inference as indirect_inference
    from lifefolio.estimation.indirect.inference import IndirectEstimate as IndirectEstimate
    from lifefolio.estimation.indirect.profiles import AgeProfiles as AgeProfiles
    from lifefolio.estimation.indirect.profiles import Transitions as Transitions
    from lifefolio.estimation.indirect.quantiles import (
        CensoredQuantileRegression as CensoredQuantileRegression,
    )
    from lifefolio.estimation.indirect.quantiles import QuantileRegression as QuantileRegression
    from lifefolio.estimation.indirect.quantiles import QuantileSelection as QuantileSelection
    from lifefolio.estimation.indirect.regression import Probit as Probit
    from lifefolio.estimation.indirect.regression import Regression as Regression
    from lifefolio.estimation.indirect.summarise import summarise as summarise
    from lifefolio.estimation.indirect.summary import Summary as Summary
    from lifefolio.estimation.indirect.summary import load_summary as load_summary
    from lifefolio.estimation.moments.estimator import gmm as gmm
    from lifefolio.estimation.moments.result import GmmEstimate as GmmEstimate
    from lifefolio.estimation.participation.conditions import (
        euler_conditions as euler_conditions,
    )
    from lifefolio.estimation.participation.conditions import (
        euler_portfolios as euler_portfolios,
    )
    from lifefolio.estimation.participation.conditions import euler_tests as euler_tests
    from lifefolio.estimation.participation.conditions import (
        participation_cost as participation_cost,
    )
    from lifefolio.estimation.participation.estimator import (
        limited_participation as limited_participation,
    )
    from lifefolio.estimation.participation.prediction import (
        failure_rates as failure_rates,
    )
    from lifefolio.estimation.participation.prediction import (
        prediction_intervals as prediction_intervals,
    )
    from lifefolio.estimation.participation.pricing import TwoPassEstimate as TwoPassEstimate
    from lifefolio.estimation.participation.pricing import capital_share as capital_share
    from lifefolio.estimation.participation.pricing import (
        capital_share_factor as capital_share_factor,
    )
    from lifefolio.estimation.participation.pricing import income_shares as income_shares
    from lifefolio.estimation.participation.pricing import (
        share_regressions as share_regressions,
    )
    from lifefolio.estimation.participation.pricing import two_pass as two_pass
    from lifefolio.estimation.participation.result import LimitedEstimate as LimitedEstimate
    from lifefolio.estimation.participation.types import propensities as propensities
    from lifefolio.estimation.participation.types import (
        type_probabilities as type_probabilities,
    )
    from lifefolio.estimation.participation.types import type_shares as type_shares
    from lifefolio.estimation.participation.volatility import (
        VolatilityStates as VolatilityStates,
    )
    from lifefolio.estimation.participation.volatility import (
        filter_volatility as filter_volatility,
    )
    from lifefolio.estimation.participation.volatility_fit import (
        fit_volatility as fit_volatility,
    )
    from lifefolio.estimation.regression.censored import (
        CensoredEstimate as CensoredEstimate,
    )
    from lifefolio.estimation.regression.censored import (
        censored_quantile_regression as censored_quantile_regression,
    )
    from lifefolio.estimation.regression.probit import BinaryEstimate as BinaryEstimate
    from lifefolio.estimation.regression.probit import logit as logit
    from lifefolio.estimation.regression.probit import probit as probit
    from lifefolio.estimation.regression.quantiles import QuantileEstimate as QuantileEstimate
    from lifefolio.estimation.regression.quantiles import (
        quantile_regression as quantile_regression,
    )
    from lifefolio.estimation.regression.selection import (
        SelectionEstimate as SelectionEstimate,
    )
    from lifefolio.estimation.regression.selection import (
        quantile_selection as quantile_selection,
    )
    from lifefolio.estimation.study.study_file import Study as Study
    from lifefolio.estimation.study.study_file import load_study as load_study
    from lifefolio.estimation.study.study_file import run_study as run_study

# Each name loads its module on first use, so that no method pays for another's imports.
_HOMES = {
    "AgeProfiles": "indirect.profiles",
    "AutoregressionEstimate": "earnings.dynamics",
    "BinaryEstimate": "regression.probit",
    "Canonical": "earnings.process",
    "CensoredEstimate": "regression.censored",
    "CensoredQuantileRegression": "indirect.quantiles",
    "EarningsEstimate": "earnings.estimator",
    "EarningsProcess": "earnings.process",
    "Estimate": "base.result",
    "EulerEstimate": "euler.result",
    "GmmEstimate": "moments.result",
    "HypothesisTest": "base.hypotheses",
    "IndirectEstimate": "indirect.inference",
    "LimitedEstimate": "participation.result",
    "MonteCarlo": "base.monte_carlo",
    "Nonlinear": "earnings.process",
    "OwnershipEstimate": "euler.ownership_model",
    "Probit": "indirect.regression",
    "QuantileEstimate": "regression.quantiles",
    "QuantileRegression": "indirect.quantiles",
    "QuantileSelection": "indirect.quantiles",
    "Regression": "indirect.regression",
    "RulesEstimate": "holdings.result",
    "SSet": "euler.result",
    "Scores": "indirect.auxiliary",
    "SelectionEstimate": "regression.selection",
    "Study": "study.study_file",
    "Summary": "indirect.summary",
    "Transitions": "indirect.profiles",
    "TwoPassEstimate": "participation.pricing",
    "VolatilityStates": "participation.volatility",
    "capital_share": "participation.pricing",
    "capital_share_factor": "participation.pricing",
    "censored_quantile_regression": "regression.censored",
    "discount_factors": "euler.factors",
    "earnings_residuals": "earnings.panel",
    "euler_conditions": "participation.conditions",
    "euler_gmm": "euler.estimator",
    "euler_portfolios": "participation.conditions",
    "euler_tests": "participation.conditions",
    "failure_rates": "participation.prediction",
    "filter_volatility": "participation.volatility",
    "fit_earnings": "earnings.estimator",
    "fit_volatility": "participation.volatility_fit",
    "gmm": "moments.estimator",
    "holdings_by_quartile": "holdings.groundwork",
    "human_wealth": "holdings.groundwork",
    "income_shares": "participation.pricing",
    "indirect_inference": "indirect.estimator",
    "lagged_lifetime_wealth": "holdings.groundwork",
    "limited_participation": "participation.estimator",
    "load_study": "study.study_file",
    "load_summary": "indirect.summary",
    "logit": "regression.probit",
    "means_by_income": "holdings.groundwork",
    "means_by_sequence": "holdings.groundwork",
    "monte_carlo": "base.monte_carlo",
    "ownership_model": "euler.ownership_model",
    "participation_cost": "participation.conditions",
    "participation_sequences": "holdings.groundwork",
    "portfolio_rules": "holdings.estimator",
    "prediction_intervals": "participation.prediction",
    "probit": "regression.probit",
    "propensities": "participation.types",
    "quantile_autoregression": "earnings.dynamics",
    "quantile_regression": "regression.quantiles",
    "quantile_selection": "regression.selection",
    "run_study": "study.study_file",
    "select_sample": "holdings.groundwork",
    "sequences_by_age": "holdings.groundwork",
    "share_regressions": "participation.pricing",
    "summarise": "indirect.summarise",
    "two_pass": "participation.pricing",
    "type_probabilities": "participation.types",
    "type_shares": "participation.types",
    "with_earnings": "earnings.markov",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
