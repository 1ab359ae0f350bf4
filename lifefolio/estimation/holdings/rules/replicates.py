"""One run of stochastic EM on the rules, for the data or for a bootstrap sample."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lifefolio.core.arrays import Floats
from lifefolio.core.errors import InputError
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.base.bootstrap import household_counts
from lifefolio.estimation.earnings.sieve.chains import Run, run_em
from lifefolio.estimation.earnings.sieve.sampler import Sampler
from lifefolio.estimation.holdings.rules.maximise import Specification
from lifefolio.estimation.holdings.rules.model import Rules
from lifefolio.estimation.holdings.rules.panel import Panel
from lifefolio.estimation.holdings.rules.paths import Simulator

STREAM = 3000


@dataclass(frozen=True, eq=False)
class Procedure:
    """A specification, and how long to run it."""

    specification: Specification
    iterations: int
    sweeps: int
    seed: int

    def run(self, panel: Panel, sampler: Sampler) -> tuple[Rules, Run[Rules]]:
        """Start from the sampler's η. Return the mean of the second half, and the whole run."""
        maximise = partial(self.specification.maximise, panel)
        start = maximise(sampler.eta, None)
        factors = partial(Rules.factors, panel=panel)
        run = run_em(
            "Portfolio rules", start, sampler, factors, maximise, self.iterations, self.sweeps
        )
        mean = np.mean([list(rules.flat().values()) for rules in run.kept], axis=0)
        return start.with_flat(mean), run

    def replicate(
        self, panel: Panel, rules: Rules, eta: Floats, is_parametric: bool, number: int
    ) -> Floats | str:
        """Return the parameters of one bootstrap sample, or why it has none."""
        generator = stream(self.seed, Purpose.BOOTSTRAP, STREAM, number)
        if is_parametric:
            panel, eta = Simulator(rules, panel).sample(generator)
        else:
            households = int(panel.waves.households[-1]) + 1
            panel, sites = panel.resample(household_counts(self.seed, number, households))
            eta = eta[sites]
        try:
            found = self.run(panel, Sampler(panel.waves, eta, generator))[0]
        except InputError as error:
            return str(error)
        return np.array(list(found.flat().values()))
