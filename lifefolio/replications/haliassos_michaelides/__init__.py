"""Haliassos and Michaelides (1999), Calibration and Computation of Household Portfolio Models.

Each module's `part` solves a section's models, draws its figures, and checks its text's claims.
"""

from lifefolio.replications.haliassos_michaelides import infinite, life_cycle, three_period
from lifefolio.replications.papers import Options
from lifefolio.replications.result import Replication


def replicate(options: Options) -> Replication:
    """Draw the chapter's 30 figures, and check what sections 4.1 to 4.4 say of them."""
    return Replication.of(
        "Haliassos and Michaelides (1999)",
        "Calibration and Computation of Household Portfolio Models: its 30 figures, and the "
        "numbers and claims of its text. We compare with the text, not with the printed curves, "
        "and the ranges of the axes are ours.",
        [three_period.part(), infinite.part(), infinite.mean_reversion_part(), life_cycle.part()],
    )
