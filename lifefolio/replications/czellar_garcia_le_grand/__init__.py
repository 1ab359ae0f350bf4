"""Czellar, Garcia and Le Grand (2022), Uncovering Asset Market Participation."""

from lifefolio.replications.czellar_garcia_le_grand import households, market, prices
from lifefolio.replications.czellar_garcia_le_grand.estimates import (
    estimates,
    fit_variants,
    printed_economy,
)
from lifefolio.replications.czellar_garcia_le_grand.inputs import gather
from lifefolio.replications.czellar_garcia_le_grand.portfolios import portfolios
from lifefolio.replications.czellar_garcia_le_grand.predictions import predictions
from lifefolio.replications.czellar_garcia_le_grand.settings import Settings as Settings
from lifefolio.replications.papers import Options
from lifefolio.replications.result import Replication
from lifefolio.replications.source import Source


def replicate(options: Options, settings: Settings | None = None) -> Replication:
    """Compute every table and figure of sections 4 and 5 and of the appendix."""
    settings = settings or Settings()
    inputs = gather(options.data, settings)
    source = inputs.survey.source
    fits = fit_variants(inputs.survey, settings, options)
    # An estimate from a simulation is Table 1 with noise, so the later parts take Table 1 itself.
    if source.is_simulated:
        economy, parameters = printed_economy("limited"), Source("Parameters: the printed ones.")
    else:
        economy, weak = fits["limited"].economy, len(fits["limited"].weak)
        doubt = f", of which {weak} are weakly identified" if weak else ""
        parameters = Source(f"Parameters: our estimates{doubt}.")
    shares, regressions = prices.table_4(inputs, economy, parameters)
    prices_of_risk = prices.table_5(inputs, regressions, settings)
    appendix, doubts = portfolios(inputs, economy, parameters, options.executor)
    parts = [
        estimates(fits, inputs),
        market.volatility(inputs, economy, parameters),
        households.chances(economy, parameters),
        *predictions(inputs, fits),
        market.euler(inputs, economy, parameters),
        *households.shares(inputs, economy, parameters),
        market.cost(inputs, economy, parameters),
        *households.propensities(inputs, economy, parameters),
        shares,
        *prices_of_risk,
        appendix,
    ]
    doubts += [f"{fit.method} did not converge." for fit in fits.values() if not fit.converged]
    subtitle = (
        "Uncovering Asset Market Participation from Household Consumption and Income. Each "
        "section names its data. What was not given is simulated, and marked so."
    )
    title = "Czellar, Garcia and Le Grand (2022)"
    if source.is_simulated:
        title += ", with a simulated panel" if inputs.files else ", on simulated data"
    return Replication.of(title, subtitle, parts, doubts)
