"""Semenov (2004), Asset Pricing with Idiosyncratic Consumption Risk and Limited Participation.

`inputs` reads or simulates the panel and the returns, and `tables` fits and reports the models.
"""

from lifefolio.replications.papers import Options
from lifefolio.replications.result import Replication
from lifefolio.replications.semenov import tables
from lifefolio.replications.semenov.inputs import Settings as Settings
from lifefolio.replications.semenov.inputs import read_inputs


def replicate(options: Options, settings: Settings | None = None) -> Replication:
    """Compute Tables I to IV and Figures 1 to 4, or say why the data do not allow them."""
    settings = settings or Settings()
    inputs = read_inputs(options.data, settings)
    probits = tables.fit_probits(inputs, settings)
    equations = tables.fit_equations(inputs, probits, settings)
    parts = [
        tables.table_1(inputs, settings),
        tables.table_2(inputs, probits),
        tables.table_3(inputs, equations, settings),
        tables.table_4(inputs, equations, probits, settings),
    ]
    title = "Semenov (2004)"
    subtitle = "Asset Pricing with Idiosyncratic Consumption Risk and Limited Participation."
    if inputs.source.is_simulated:
        title += ", on simulated data"
        subtitle += " Our γ and δ are judged by the simulation's truth, not by the printed ones."
    attempts = (probits, equations.two_stage, equations.joint)
    doubts = [doubt for each in attempts for doubt in each.doubts()]
    omissions = [each.omission() for each in attempts if each.reasons]
    return Replication.of(title, subtitle, parts, doubts, omissions)
