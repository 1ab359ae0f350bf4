"""One whole fit, of the data or of a Monte Carlo replicate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from lifefolio.core.errors import InputError
from lifefolio.core.kernels.normals import standard_normals
from lifefolio.core.streams import Purpose, stream
from lifefolio.estimation.participation.economy import Economy, Variant
from lifefolio.estimation.participation.limited import growth, income, labels, premium
from lifefolio.estimation.participation.limited.auxiliary import auxiliary_parameters
from lifefolio.estimation.participation.limited.mixture import Mixture, Proxy
from lifefolio.estimation.participation.limited.rows import Rows

_STREAM = 4000
_MISFIT = 1e-3
"""The chance that a true model's score lies further off. Each bound that holds the search back
leaves a degree of freedom, and a fold in the score leaves one."""


@dataclass(frozen=True, eq=False)
class Procedure:
    """The settings of a fit. Its results are plain values, so that a checkpoint can keep them."""

    variant: Variant
    variance_proxy: Proxy
    copies: int
    seed: int

    def fit(self, rows: Rows, number: int = 0) -> dict[str, Any]:
        """Solve the blocks in turn. The score is triangular: only the last needs the others."""
        incomes, returns = (
            stream(self.seed, Purpose.ESTIMATION, _STREAM, number, part) for part in range(2)
        )
        mixture = Mixture(rows, self.variant, self.variance_proxy)
        fits = {
            "income": income.fit_auxiliary(rows),
            "returns": premium.fit_auxiliary(rows, self.variant == "constant-volatility"),
            "consumption": mixture.fit(),
        }
        points = {block: fit[0] for block, fit in fits.items()}

        shocks = standard_normals(incomes, (self.copies, rows.growth.size))
        matches = {"income": income.estimate(rows, points["income"], shocks)}
        process = np.array(list(matches["income"].values.values()))
        paths = (income.simulate(rows.income_before, rows.previous, process, z)[0] for z in shocks)

        market = returns.standard_normal((2, self.copies, rows.excess.size))
        matches["returns"] = premium.estimate(rows, points["returns"], market, self.seed)
        volatility = premium.process_of(matches["returns"].values)
        variance, excess = premium.simulate(volatility, market)

        omega = float(volatility[1])
        score = growth.SimulatedScore(
            mixture, points["consumption"], paths, omega, variance, market[0], excess
        )
        matches["consumption"] = growth.estimate(score)

        params = growth.structural(matches["consumption"].values, score, omega)
        params |= matches["income"].values
        params |= dict(zip(("mu", "omega", "phi", "sigma"), volatility.tolist(), strict=True))
        troubles = []
        for block, found in matches.items():
            if not fits[block][2]:
                troubles.append(f"the auxiliary likelihood of {block} did not reach a maximum")
            if not found.settled:
                troubles.append(f"the search for the parameters of {block} was still moving")
            if found.distance > chdtri(1 + len(found.on_bound), _MISFIT):
                troubles.append(
                    f"the simulated score of {block} stays {found.distance**0.5:.1f} standard "
                    "errors from the data's"
                )
        return {
            "params": params,
            "auxiliary": auxiliary_parameters(mixture, points),
            "auxiliary_loglik": float(sum(fit[1] for fit in fits.values())),
            "distances": {block: float(found.distance) for block, found in matches.items()},
            "reduced_form": {
                name: (value, found.errors[name], name in found.on_bound)
                for found in matches.values()
                for name, value in found.values.items()
            },
            "label_evidence": None
            if self.variant == "unlimited"
            else labels.evidence(mixture, matches["consumption"].values),
            "troubles": troubles,
        }

    def replicate(self, rows: Rows, economy: Economy, number: int) -> dict[str, Any] | str:
        """Return the fit of one sample from `economy`, or why it has none."""
        generator = stream(self.seed, Purpose.BOOTSTRAP, _STREAM, number)
        try:
            return self.fit(redraw(rows, economy, generator), number + 1)
        except InputError as error:
            return str(error)


def redraw(rows: Rows, economy: Economy, generator: np.random.Generator) -> Rows:
    """Draw a sample with the dates, spells, weights, first incomes and bond returns of `rows`."""
    params = economy.params
    market = generator.standard_normal((2, 1, rows.excess.size))
    volatility = np.array([params[name] for name in ("mu", "omega", "phi", "sigma")])
    variance, excess = (path[0] for path in premium.simulate(volatility, market))
    shocks = standard_normals(generator, (2, rows.growth.size))
    process = np.array([params[name] for name in income.NAMES])
    before, after = income.simulate(rows.income_before, rows.previous, process, shocks[0])

    dates = rows.by_row(rows.dates)
    chances = economy.type_chances(before, np.exp(excess)[dates - 1]).cumsum(axis=1)
    kinds = (generator.random((dates.size, 1)) >= chances[:, :2]).sum(axis=1)
    beta, gamma, kappa, psi, sigma = map(
        economy.by_type, ("beta", "gamma", "kappa", "psi", "sigma")
    )
    drift = np.log(beta) + rows.bond[:, None] + np.outer(variance, kappa)
    drift += np.outer(np.sqrt(variance) * market[0, 0], psi)
    rates = (drift[dates, kinds] + sigma[kinds] * shocks[1]) / gamma[kinds]  # (2.9)
    excess = np.where(np.isnan(rows.excess), np.nan, excess)
    return replace(rows, growth=rates, income_before=before, income=after, excess=excess)
