"""Gálvez (2023), Household Portfolio Choices under (Non-)Linear Income Risk."""

import lifefolio as lf
from lifefolio.replications.galvez import alternatives, derivatives
from lifefolio.replications.galvez.comparison import comparison
from lifefolio.replications.galvez.costs import costs
from lifefolio.replications.galvez.description import describe
from lifefolio.replications.galvez.earnings import earnings
from lifefolio.replications.galvez.estimation import estimation
from lifefolio.replications.galvez.fits import fit_all
from lifefolio.replications.galvez.policies import policies
from lifefolio.replications.galvez.responses import by_income, responses
from lifefolio.replications.galvez.sample import read_sample, simulate_sample
from lifefolio.replications.galvez.settings import Settings as Settings
from lifefolio.replications.papers import Options
from lifefolio.replications.result import Replication


def replicate(options: Options, settings: Settings | None = None) -> Replication:
    """Compute every table and figure of sections 2 to 5 and Appendices A and F."""
    settings = settings or Settings()
    sample = None if options.data is None else read_sample(options.data)
    solutions = {
        name: lf.solve(lf.load_model(f"{name}-earnings")) for name in ("canonical", "nonlinear")
    }
    sample = sample or simulate_sample(solutions["nonlinear"], settings)
    fits = fit_all(sample, settings, options)
    effects, others = map(derivatives.effects_of, (fits.selection, fits.censored))
    main = by_income(fits.selection, settings)
    parts = [
        policies(solutions),
        describe(sample),
        estimation(sample, fits, settings),
        derivatives.derivatives(sample, fits.selection, effects),
        responses(sample, fits.selection, main, settings),
        costs(sample, fits.selection),
        earnings(sample, fits, settings),
        alternatives.censored(sample, fits.censored, others, main, settings),
        alternatives.tobit(sample, fits.tobit, main, settings),
        derivatives.bands(sample, effects, others),
        comparison(sample, solutions["nonlinear"], main, settings),
    ]
    doubts = [
        f"{name} did not converge." for name, fit in fits.named().items() if not fit.converged
    ]
    subtitle = (
        f"Household Portfolio Choices under (Non-)Linear Income Risk. {sample.source.text} "
        "The printed numbers are from the paper's own sample, so compare shapes before digits."
    )
    title = "Gálvez (2023)" + ", on simulated data" * sample.source.is_simulated
    return Replication.of(title, subtitle, parts, doubts)
