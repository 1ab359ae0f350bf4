"""From the end of a search to the result: standard errors, the J test and the notes."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.core.jobs.job import Job
from lifefolio.estimation.base.bootstrap import Bootstrap
from lifefolio.estimation.base.distance import Minimum
from lifefolio.estimation.base.hypothesis_test import HypothesisTest
from lifefolio.estimation.base.overidentification import j_test
from lifefolio.estimation.base.trials import Trials
from lifefolio.estimation.indirect.choices import BUILT_INS
from lifefolio.estimation.indirect.precision import Precision, doubts, precision_at, remarks
from lifefolio.estimation.indirect.replicates import replicates
from lifefolio.estimation.indirect.result import IndirectEstimate
from lifefolio.estimation.indirect.simulator import Simulator
from lifefolio.estimation.indirect.summary import Summary
from lifefolio.estimation.indirect.weights import overfitting


@dataclass(frozen=True, eq=False)
class Ending:
    """A finished search, and what it was made of."""

    model: Model
    simulator: Simulator
    summary: Summary
    weighting: str
    bootstrap: int
    trials: Trials
    minimum: Minimum

    def conclude(self, job: Job) -> tuple[IndirectEstimate, list[str]]:
        """Return the result, and the warnings among its notes."""
        summary, trials, minimum = self.summary, self.trials, self.minimum
        simulated, spare = self._simulation_noise(job), len(trials.whitener) - len(minimum.values)
        widened = summary.covariance * overfitting(summary, self.weighting, spare)
        precision = precision_at(trials, minimum, widened + simulated)
        warned, test = self._doubts(precision), self._j_test(precision, simulated)
        notes = warned + remarks(trials, minimum, summary.names, summary.covariance + simulated)
        if test is None and spare > 0:
            notes.append(
                "There is no J test. It needs distinct statistics, and more resamples than those."
            )
        terms, fit = pd.Index(list(minimum.values), name="term"), summary.table()
        fit.insert(1, "model", minimum.statistics)
        result = IndirectEstimate(
            method="Indirect inference",
            params=pd.Series(list(minimum.values.values()), terms, name="estimate"),
            cov=pd.DataFrame(precision.cov, terms, terms),
            nobs=summary.nobs,
            converged=minimum.trouble is None,
            notes=(*notes, *summary.notes),
            model=self.model.replace(minimum.values),
            fit=fit,
            unmatched=summary.unmatched,
            weighting=self.weighting,
            distance=minimum.distance,
            j_test=test,
            sensitivity=pd.DataFrame(precision.response, terms, summary.names),
            weak=tuple(precision.weak),
            on_bound=minimum.on_bound,
            evaluations=len(trials),
            failed_evaluations=len(trials.failures),
            seed=self.simulator.seed,
        )
        return result, warned

    def _simulation_noise(self, job: Job) -> Floats:
        """Return the covariance of the simulated statistics, from resamples of the lives."""
        simulator, households = self.simulator, self.simulator.households
        # Variance falls as 1 / size, so resamples that are copied need be no larger than the data.
        are_sums = all(measure.reweights for measure in simulator.measures)
        size = households if are_sums else min(self.summary.households, households)
        resamples = Bootstrap(self.bootstrap, size, simulator.seed, branch=1)
        views = partial(simulator.views, self.minimum.values)
        drawn = replicates(job, simulator.measures, views, households, resamples, simulated=True)
        drawn = drawn[:, simulator.used]
        whole = np.isfinite(drawn).all(axis=1)
        if whole.mean() < 0.9:
            name = self.summary.names[np.isfinite(drawn).sum(axis=0).argmin()]
            raise InputError(
                f"At the estimate, too few simulated households give the statistic {name} for it "
                "to have a standard error. Raise households, or leave the statistic out."
            )
        return np.atleast_2d(np.cov(drawn[whole], rowvar=False)) * size / households

    def _doubts(self, precision: Precision) -> list[str]:
        minimum = self.minimum
        # In this process, so that the estimated model's own warnings reach the user.
        regridded = replace(self.simulator, model=self.model, quiet=False)(minimum.values)
        if isinstance(regridded, str):
            found = doubts(minimum, precision, np.zeros(len(minimum.values)))
            found.append(f"The estimated model fails on its own grid. {regridded}")
        else:
            found = doubts(
                minimum, precision, precision.response @ (minimum.statistics - regridded)
            )
        calls_a_function = any(keys["kind"] not in BUILT_INS for keys in self.summary.auxiliaries)
        unweighted = calls_a_function and not self.summary.sampling.weighted
        if unweighted and self.simulator.options["deaths"]:
            found.append(
                "With deaths, the simulated panel has fewer old rows than the data, and only "
                "weights restore the mix. Give the data a column weight of ones, and use it in "
                "your function."
            )
        return found

    def _j_test(self, precision: Precision, simulated: Floats) -> HypothesisTest | None:
        noise = self.summary.covariance + simulated
        # Satterthwaite's degrees of freedom for a sum of two estimated covariances.
        share = float(np.mean(np.diag(simulated) / np.diag(noise)))
        inverse = (1 - share) ** 2 / (self.summary.bootstrap - 1) + share**2 / (self.bootstrap - 1)
        gaps = self.minimum.statistics - self.summary.values
        return j_test(gaps, precision.jacobian, noise, 1 / inverse + 1)
