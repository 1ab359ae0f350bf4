"""Semenov (2004), Asset Pricing with Idiosyncratic Consumption Risk and Limited Participation."""

from lifefolio.replications.papers import Options
from lifefolio.replications.result import Replication
from lifefolio.replications.semenov.equations import fit_equations, table_3, table_4
from lifefolio.replications.semenov.inputs import gather
from lifefolio.replications.semenov.probits import fit_probits, table_1, table_2
from lifefolio.replications.semenov.settings import Settings as Settings


def replicate(options: Options, settings: Settings | None = None) -> Replication:
    """Compute Tables I to IV and Figures 1 to 4, or say why the data do not allow them."""
    settings = settings or Settings()
    inputs = gather(options.data, settings)
    probits = fit_probits(inputs, settings)
    equations = fit_equations(inputs, probits, settings)
    parts = [
        table_1(inputs, settings),
        table_2(inputs, probits),
        table_3(inputs, equations, settings),
        table_4(inputs, equations, probits, settings),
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
