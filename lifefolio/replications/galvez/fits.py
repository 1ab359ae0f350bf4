"""The five estimates behind the figures."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lifefolio import estimation as est
from lifefolio.replications.galvez.sample import Sample
from lifefolio.replications.galvez.settings import Settings
from lifefolio.replications.papers import Options


class Fits(NamedTuple):
    """The two earnings processes, and the rules by each of three methods."""

    canonical: est.EarningsEstimate
    nonlinear: est.EarningsEstimate
    selection: est.RulesEstimate
    censored: est.RulesEstimate
    tobit: est.RulesEstimate

    def named(self) -> Mapping[str, est.EarningsEstimate | est.RulesEstimate]:
        """Return each estimate by its method's name."""
        return {fit.method: fit for fit in self}


def fit_all(sample: Sample, settings: Settings, options: Options) -> Fits:
    """Fit everything. Only the two nonlinear rules are bootstrapped, as in Appendix F."""
    data = sample.data
    shared: dict[str, Any] = {"wave": "wave", "sweeps": settings.sweeps, "seed": settings.seed}
    canonical = est.fit_earnings(data, "canonical", wave="wave")
    nonlinear = est.fit_earnings(
        data,
        "nonlinear",
        iterations=settings.earnings_iterations,
        executor=options.executor,
        **shared,
    )
    shared["controls"] = sample.controls
    tobit = est.portfolio_rules(
        data, canonical, method="tobit", iterations=settings.tobit_iterations, **shared
    )
    shared["iterations"] = settings.rule_iterations
    if options.bootstrap is not None:
        shared |= {"bootstrap": options.bootstrap, "bootstrap_kind": "parametric"}
        shared |= {"executor": options.executor}
    shifter = "college" if sample.source.is_simulated else None  # it moves the model's cost alone
    selection = est.portfolio_rules(
        data, nonlinear, human_wealth="human_wealth", excluded=shifter, **shared
    )
    censored = est.portfolio_rules(data, nonlinear, method="buchinsky-hahn", **shared)
    return Fits(canonical, nonlinear, selection, censored, tobit)
