"""One record for each method that a study file can name, in `METHODS` at the end.

A record gives its class and its report's sections by name. They are imported when a study needs
them, so no method pays for another's imports, and nothing here imports `lifefolio.report`.
Before the records come the tables that the methods write beside their estimates.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from lifefolio.core.errors import InputError

if TYPE_CHECKING:
    from lifefolio.estimation.earnings.estimator import EarningsEstimate
    from lifefolio.estimation.holdings.result import RulesEstimate
    from lifefolio.estimation.indirect.inference import IndirectEstimate
    from lifefolio.estimation.participation.result import LimitedEstimate
    from lifefolio.estimation.regression.censored import CensoredEstimate
    from lifefolio.estimation.regression.selection import SelectionEstimate

Products = Mapping[str, Callable[[Any], str | pd.DataFrame]]

PATHS = 50_000  # simulated for each impulse response of the portfolio rules
PREMIUM = 0.04  # the equity premium behind their bounds on the participation cost
_RANKS = np.arange(1, 12) / 12
_PERCENTILES = np.arange(1, 100) / 100


class Method(NamedTuple):
    """All that a study does for one value of its key `method`.

    Attributes:
        study: "module:Class" in this package. The class has the method's keys, and runs it.
        products: By file name, a function from the result to a text or a table. One that raises
            `InputError` leaves its file out.
        sections: "module:function" in `lifefolio.report`, for each section that follows the
            estimates in the report. Each takes the result.
        estimates: Likewise, the function that makes the report's tables of estimates.
    """

    study: str
    products: Products
    sections: tuple[str, ...]
    estimates: str = "study:estimate_tables"

    def study_class(self) -> Any:
        """Import and return the method's subclass of `Study`."""
        return resolve_name(f"lifefolio.estimation.study.{self.study}")


def _fitted_model(result: "IndirectEstimate") -> str:
    doubt = "" if result.converged else " The search did NOT converge."
    return f"# The model at its estimate by indirect inference.{doubt}\n\n{result.model.to_toml()}"


def _dependence(result: "SelectionEstimate") -> pd.DataFrame:
    lower, upper = result.rho_conf_int()
    row: dict[str, Any] = {"copula": result.copula, "rho": result.rho}
    row |= {"std_error": result.rho_std_error, "lower": lower, "upper": upper}
    row |= {"spearman": result.spearman, "kendall": result.kendall}
    return pd.DataFrame([row | {"fixed": result.rho_is_fixed, "converged": result.converged}])


def _usable_rows(result: "CensoredEstimate") -> pd.DataFrame:
    rows = result.usable_rows
    return rows.to_frame().assign(dropped=rows.index.isin(result.dropped))


def _persistence(result: "EarningsEstimate") -> pd.DataFrame:
    rank, shock = np.repeat(_RANKS, len(_RANKS)), np.tile(_RANKS, len(_RANKS))
    if result.replicates:
        return result.persistence_bands(rank, shock)
    return pd.DataFrame({"rank": rank, "shock": shock, "estimate": result.persistence(rank, shock)})


def _skewness(result: "EarningsEstimate") -> pd.DataFrame:
    if result.replicates:
        return result.skewness_bands(_RANKS)
    return pd.DataFrame({"rank": _RANKS, "tail": 11 / 12, "estimate": result.skewness(_RANKS)})


def _nonlinear(result: "EarningsEstimate") -> Any:
    """Return the process, for a table that the canonical one lacks."""
    from lifefolio.estimation.earnings.process import Nonlinear

    if not isinstance(result.process, Nonlinear):
        raise InputError("Only the nonlinear process has one.")
    return result.process


def _coefficients(result: "EarningsEstimate") -> pd.DataFrame:
    coefficients: pd.DataFrame = _nonlinear(result).coefficients
    return coefficients.rename_axis("term").reset_index()


def _chains(result: "EarningsEstimate") -> pd.DataFrame:
    _nonlinear(result)
    return result.chains.reset_index()


@lru_cache(maxsize=1)  # the file and the report share it, and bands take long
def derivatives(result: "RulesEstimate") -> pd.DataFrame:
    """Return the derivatives in every variable, by ranks of wealth and age."""
    from lifefolio.estimation.holdings.result import VARIABLES

    return pd.concat({name: result.derivatives(name) for name in VARIABLES}, names=["variable"])


@lru_cache(maxsize=1)
def responses(result: "RulesEstimate") -> pd.DataFrame:
    """Return responses by rank and shock, from age 35 if the data go on for long enough after."""
    ages = result.observed()["age"]
    age = 35 if ages.min() <= 35 <= ages.median() else float(ages.min())
    tables = {
        (rank, shock): result.impulse_response(shock, rank, age=age, paths=PATHS)
        for rank in (0.1, 0.5, 0.9)
        for shock in (0.1, 0.9)
    }
    return pd.concat(tables, names=["rank", "shock"])


def _replicates(result: "LimitedEstimate") -> pd.DataFrame:
    if result.replicates.empty:
        raise InputError("The study asks for no bootstrap.")
    return result.replicates.reset_index()


def _computed(table: pd.DataFrame) -> pd.DataFrame:
    if table.empty:
        raise InputError("The table could not be computed. The estimate's notes say why.")
    return table.reset_index()


def _s_set_intervals(result: Any) -> pd.DataFrame:
    found = result.confidence_set
    table = pd.DataFrame(found.intervals or [(None, None)], columns=["lower", "upper"])
    return table.assign(kind=found.kind, level=found.level, critical_value=found.critical_value)


def _first_stage(result: Any) -> pd.DataFrame:
    if result.first_stage is None:
        raise InputError("The study has no table [ownership].")
    table: pd.DataFrame = result.first_stage.table()
    return table.reset_index()


_BINARY = Method(
    study="regressions:BinaryStudy",
    products={"marginal-effects.csv": lambda result: result.marginal_effects().table()},
    sections=("study:marginal_effects_section",),
)
_SELECTION_EQUATION: Products = {
    "participation.csv": lambda result: result.selection.table(),
    "marginal-effects.csv": lambda result: result.selection.marginal_effects().table(),
}

METHODS = {
    "indirect_inference": Method(
        study="indirect:IndirectStudy",
        products={"fitted-model.toml": _fitted_model, "fit.csv": lambda result: result.fit},
        sections=(
            "indirect:fit_section",
            "indirect:j_test_section",
            "indirect:sensitivity_section",
            "indirect:fitted_model_section",
        ),
    ),
    "quantile_regression": Method(
        study="regressions:QuantileStudy",
        products={},
        sections=("quantiles:coefficients_section",),
    ),
    "probit": _BINARY,
    "logit": _BINARY,
    "ownership_model": Method(
        study="regressions:OwnershipStudy",
        products={
            "marginal-effects.csv": lambda result: result.marginal_effects().table(),
            "tests.csv": lambda result: result.specification_tests(),
            "correctly-predicted.csv": lambda result: result.correctly_predicted().to_frame(),
        },
        sections=(
            "study:specification_section",
            "study:prediction_section",
            "study:marginal_effects_section",
        ),
    ),
    "quantile_selection": Method(
        study="regressions:SelectionStudy",
        products={
            "dependence.csv": _dependence,
            "uncorrected.csv": lambda result: result.uncorrected.table(),
            "latent-quantiles.csv": lambda result: result.latent_distribution().quantiles(
                _PERCENTILES
            ),
            **_SELECTION_EQUATION,
        },
        sections=(
            "quantiles:selection_section",
            "quantiles:coefficients_section",
            "quantiles:latent_section",
            "study:participation_section",
        ),
    ),
    "censored_quantile_regression": Method(
        study="regressions:CensoredStudy",
        products={"usable-rows.csv": _usable_rows, **_SELECTION_EQUATION},
        sections=(
            "quantiles:usable_rows_section",
            "quantiles:coefficients_section",
            "study:participation_section",
        ),
    ),
    "fit_earnings": Method(
        study="panels:EarningsStudy",
        products={
            "persistence.csv": _persistence,
            "skewness.csv": _skewness,
            "coefficients.csv": _coefficients,
            "chains.csv": _chains,
        },
        sections=("earnings:dynamics_section", "earnings:convergence_section"),
    ),
    "portfolio_rules": Method(
        study="panels:RulesStudy",
        products={
            "headline.csv": lambda result: result.headline().reset_index(),
            "chains.csv": lambda result: result.chains.reset_index(),
            "derivatives.csv": lambda result: derivatives(result).reset_index(),
            "responses.csv": lambda result: responses(result).reset_index(),
            "implied-shares.csv": lambda result: result.implied_shares().reset_index(
                names="statistic"
            ),
            "cost-bounds.csv": lambda result: result.cost_bounds(PREMIUM).reset_index(),
        },
        sections=(
            "rules:convergence_section",
            "rules:derivatives_section",
            "rules:responses_section",
            "rules:implied_shares_section",
            "rules:cost_bounds_section",
        ),
        estimates="rules:estimate_tables",
    ),
    "limited_participation": Method(
        study="panels:LimitedStudy",
        products={
            "economy.toml": lambda result: result.economy.to_toml(),
            "reduced-form.csv": lambda result: result.reduced_form.reset_index(),
            "auxiliary.csv": lambda result: result.auxiliary.reset_index(),
            "replicates.csv": _replicates,
            "type-shares.csv": lambda result: _computed(result.type_shares),
            "failure-rates.csv": lambda result: _computed(result.failure_rates),
        },
        sections=(
            "participation:identification_section",
            "participation:shares_section",
            "participation:failures_section",
            "participation:auxiliary_section",
            "participation:economy_section",
        ),
    ),
    "euler_gmm": Method(
        study="euler:EulerStudy",
        products={
            "s-set.csv": _s_set_intervals,
            "s-statistic.csv": lambda result: result.confidence_set.curve.reset_index(),
            "ownership.csv": _first_stage,
        },
        sections=("euler:moments_section", "euler:s_set_section", "euler:weights_section"),
    ),
}
