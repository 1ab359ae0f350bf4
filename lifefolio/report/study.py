"""The report on a study: its estimates, the sections of its method, and the study itself."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from lifefolio.estimation import Estimate, IndirectEstimate, Study
from lifefolio.estimation.base.regression_result import RegressionEstimate
from lifefolio.estimation.holdings.rules.result import RulesEstimate
from lifefolio.report import (
    earnings_sections,
    euler_sections,
    indirect,
    limited,
    ownership,
    quantile_sections,
    regression,
    rules_sections,
)
from lifefolio.report.model_report import model_section
from lifefolio.report.page import Block, Code, Page, Section, Text

_LONGEST_HIGHLIGHT = 16


def _fitted_model_section(result: IndirectEstimate) -> Section:
    return Section("Fitted model", model_section(result.model).blocks)


SECTIONS: dict[str, tuple[Callable[[Any], Section], ...]] = {
    "indirect_inference": (
        indirect.fit_section,
        indirect.j_test_section,
        indirect.sensitivity_section,
        _fitted_model_section,
    ),
    "quantile_regression": (quantile_sections.coefficients_section,),
    "fit_earnings": (earnings_sections.dynamics_section, earnings_sections.convergence_section),
    "portfolio_rules": (
        rules_sections.convergence_section,
        rules_sections.derivatives_section,
        rules_sections.responses_section,
        rules_sections.implied_shares_section,
        rules_sections.cost_bounds_section,
    ),
    "limited_participation": (
        limited.identification_section,
        limited.shares_section,
        limited.failures_section,
        limited.auxiliary_section,
        limited.economy_section,
    ),
    "euler_gmm": (
        euler_sections.moments_section,
        euler_sections.s_set_section,
        euler_sections.weights_section,
    ),
    "probit": (regression.marginal_effects_section,),
    "logit": (regression.marginal_effects_section,),
    "ownership_model": (
        ownership.specification_section,
        ownership.prediction_section,
        regression.marginal_effects_section,
    ),
    "quantile_selection": (
        quantile_sections.selection_section,
        quantile_sections.coefficients_section,
        quantile_sections.latent_section,
        regression.participation_section,
    ),
    "censored_quantile_regression": (
        quantile_sections.usable_rows_section,
        quantile_sections.coefficients_section,
        regression.participation_section,
    ),
}
"""By method, what stands between the estimates and the study. Each takes the method's result."""


def study_page(
    study: Study, result: Estimate[Any], data: Path | None, warned: Sequence[str]
) -> Page:
    """Return the report, given any file that replaced the study's data, and the run's warnings."""
    own = [build(result) for build in SECTIONS[study.method]]
    text = "The study as it was read. Its paths are relative to its file."
    if data is not None:
        text += f" The data came from {data.name} instead."
    sections = (
        estimates_section(result, warned),
        *own,
        Section("Study", (Text(text), Code(study.to_toml()))),
    )
    facts = [fact for fact in result.facts().items() if len(fact[1]) <= _LONGEST_HIGHLIGHT]
    origin = data or study.data
    subtitle = result.method + (f" on {Path(origin).name}." if origin else ".")
    return Page(Path(study.source).name, sections, subtitle, facts)


def estimates_section(result: Estimate[Any], warned: Sequence[str]) -> Section:
    """Return the estimates, and all that the estimator has to say about them."""
    blocks: list[Block] = []
    if not result.converged:
        blocks.append(Text("The estimate did not converge. Do not rely on it.", warning=True))
    if isinstance(result, RulesEstimate):
        blocks += rules_sections.estimate_tables(result)
    else:
        blocks += regression.estimate_tables(result)
    if isinstance(result, RegressionEstimate):
        blocks.append(Text(f"Standard errors: {result.errors}."))
    blocks += [Text(note, note in warned) for note in dict.fromkeys([*warned, *result.notes])]
    return Section("Estimates", blocks)
