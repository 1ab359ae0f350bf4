"""Section 5.3: Table 4, the bounds on the cost of participation."""

import pandas as pd

from lifefolio import estimation as est
from lifefolio.replications.findings import claim
from lifefolio.replications.galvez.description import beside
from lifefolio.replications.galvez.sample import Sample
from lifefolio.replications.result import Part
from lifefolio.report.page import Text

_PRINTED = {
    "latent share": (0.001, 0.019, 0.076, 0.293, 0.773),
    "non-participants, low wealth": (0.63, 5.58, 47.53, 194.89, 475.93),
    "non-participants, median wealth": (3.41, 30.05, 256.06, 1_409.98, 2_563.84),
    "non-participants, high wealth": (13.06, 114.97, 979.84, 4_017.56, 9_810.93),
    "participants, low wealth": (2.86, 25.15, 214.37, 878.96, 2_146.43),
    "participants, median wealth": (10.75, 94.61, 806.22, 3_305.69, 8_072.52),
    "participants, high wealth": (39.77, 350.07, 2_983.25, 12_232.06, 29_870.72),
}


def costs(sample: Sample, fit: est.RulesEstimate) -> Part:
    """Return Table 4."""
    bounds = fit.cost_bounds(premium=0.04)
    shares = bounds["share"].groupby("quantile").first()
    ours = pd.DataFrame(
        [shares.to_numpy(), *bounds["cost"].unstack("quantile").to_numpy()],
        index=list(_PRINTED),
        columns=[f"quantile {rank}" for rank in shares.index],
    )
    caption = "Table 4. 4% of wealth times the latent share, at ranks 0.1, 0.5 and 0.9 of wealth."
    block, table = beside(ours, _PRINTED, sample.source.caption(caption))
    parts = 100 * bounds["cost"] / bounds["wealth"]
    finding = claim(
        "Table 4",
        "Costs lie between 0 and 2% of wealth",
        parts.max() <= 2,
        f"{parts.min():.2f}% to {parts.max():.2f}%",
        "The printed table's own last column is 3% of wealth.",
    )
    note = Text(
        "The printed first row does not give the others, and 1,409.98 is out of line with its "
        "neighbours, so no cell gets a verdict."
    )
    title = "5.3. The costs of participation"
    return sample.part(title, [block, note], [], [finding], {"table-4": table})
