"""Haliassos and Michaelides (1999), Calibration and Computation of Household Portfolio Models."""

from lifefolio.replications.haliassos_michaelides import (
    infinite,
    life_cycle,
    mean_reversion,
    three_period,
)
from lifefolio.replications.papers import Options
from lifefolio.replications.result import Replication


def replicate(options: Options) -> Replication:
    """Draw the chapter's 30 figures, and check what sections 4.1 to 4.4 say of them."""
    return Replication.of(
        "Haliassos and Michaelides (1999)",
        "Calibration and Computation of Household Portfolio Models: its 30 figures, and the "
        "numbers and claims of its text. We compare with the text, not with the printed curves, "
        "and the ranges of the axes are ours.",
        [section.part() for section in (three_period, infinite, mean_reversion, life_cycle)],
    )
