"""Gálvez (2023), Household Portfolio Choices under (Non-)Linear Income Risk.

`structural` reads the solved models, `sample` prepares and describes the panel, `estimates` fits
earnings and the portfolio rules, and `responses` shocks them. Each `*_part` is a report's section.
"""

import lifefolio as lf
from lifefolio.replications.galvez import estimates, responses
from lifefolio.replications.galvez.sample import Settings as Settings
from lifefolio.replications.galvez.sample import description_part, read_sample, simulate_sample
from lifefolio.replications.galvez.structural import policies_part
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
    fits = estimates.fit_all(sample, settings, options)
    effects, others = map(estimates.average_derivatives, (fits.selection, fits.censored))
    main = responses.by_income(fits.selection, settings)
    parts = [
        policies_part(solutions),
        description_part(sample),
        estimates.estimation_part(sample, fits, settings),
        estimates.derivatives_part(sample, fits.selection, effects),
        responses.responses_part(sample, fits.selection, main, settings),
        estimates.costs_part(sample, fits.selection),
        estimates.earnings_part(sample, fits, settings),
        responses.censored_part(sample, fits.censored, others, main, settings),
        responses.tobit_part(sample, fits.tobit, main, settings),
        estimates.bands_part(sample, effects, others),
        responses.comparison_part(sample, solutions["nonlinear"], main, settings),
    ]
    doubts = [
        f"{name} did not converge." for name, fit in fits.named().items() if not fit.converged
    ]
    subtitle = (
        f"Household Portfolio Choices under (Non-)Linear Income Risk. {sample.source.text} "
        "The printed numbers are from the paper's own sample, so compare shapes before digits."
    )
    title = "Gálvez (2023), on simulated data" if sample.source.is_simulated else "Gálvez (2023)"
    return Replication.of(title, subtitle, parts, doubts)
