"""Czellar, Garcia and Le Grand (2022), Uncovering Asset Market Participation.

`inputs` reads or simulates the data. `estimates`, `market`, `households` and `prices` each turn
them into sections of the report, beside the printed numbers.
"""

import lifefolio as lf
from lifefolio.replications.czellar_garcia_le_grand import estimates, households, market, prices
from lifefolio.replications.czellar_garcia_le_grand.inputs import Settings as Settings
from lifefolio.replications.czellar_garcia_le_grand.inputs import read_inputs
from lifefolio.replications.papers import Options
from lifefolio.replications.result import Replication, Source


def replicate(options: Options, settings: Settings | None = None) -> Replication:
    """Compute every table and figure of sections 4 and 5 and of the appendix."""
    settings = settings or Settings()
    inputs = read_inputs(options.data, settings)
    source = inputs.survey.source
    fits = estimates.fit_variants(inputs.survey, settings, options)
    # An estimate from a simulation is Table 1 with noise, so the later parts take Table 1 itself.
    if source.is_simulated:
        economy, parameters = lf.load_economy(), Source("Parameters: the printed ones.")
    else:
        economy, weak = fits["limited"].economy, len(fits["limited"].weak)
        doubt = f", of which {weak} are weakly identified" if weak else ""
        parameters = Source(f"Parameters: our estimates{doubt}.")
    shares, regressions = prices.table_4(inputs, economy, parameters)
    prices_of_risk = prices.table_5(inputs, regressions, settings)
    appendix, doubts = market.portfolios(inputs, economy, parameters, options.executor)
    parts = [
        estimates.table_1(fits, inputs),
        market.volatility(inputs, economy, parameters),
        households.probabilities(economy, parameters),
        *estimates.table_2(inputs, fits),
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
