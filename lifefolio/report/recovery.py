"""The part of a report that sets an estimate beside the model that made its data."""

from collections.abc import Mapping

import pandas as pd

from lifefolio.calibrations.model import Model
from lifefolio.estimation import IndirectEstimate
from lifefolio.report.indirect import fit_section
from lifefolio.report.page import Block, Section, Table, Text

Bounds = Mapping[str, tuple[float, float]]


def recovery_table(truth: Model, estimate: IndirectEstimate, bounds: Bounds) -> Table:
    """Return the true parameters beside their estimates."""
    intervals = estimate.conf_int()
    table = pd.DataFrame(
        {
            "True": [float(truth.get(key)) for key in bounds],
            "Estimate": [estimate.params[key] for key in bounds],
            "Std. error": [estimate.std_errors[key] for key in bounds],
            "95% interval": ["{:.4f} to {:.4f}".format(*intervals.loc[key]) for key in bounds],
            "Searched": [f"{low:.3g} to {high:.3g}" for low, high in bounds.values()],
        },
        index=pd.Index(list(bounds), name="Parameter"),
    )
    caption = "The search starts from Sobol points in the range shown, never from the truth."
    return Table.of(table, caption, {"True": ".4f", "Estimate": ".4f", "Std. error": ".2g"})


def recovery_section(truth: Model, estimate: IndirectEstimate, bounds: Bounds) -> Section:
    """Return the estimates, what the estimator has to say about them, and the fit."""
    method = (
        "Indirect inference chooses the parameters at which a second, independent simulation best "
        "matches this panel's profiles by age. All other keys are held at their true values."
    )
    blocks: list[Block] = [Text(method)]
    if not estimate.converged:
        blocks.append(Text("The estimate did not converge. Do not rely on it.", warning=True))
    blocks += [Text(note, warning=True) for note in estimate.notes]
    blocks.append(recovery_table(truth, estimate, bounds))
    blocks += fit_section(estimate).blocks
    return Section("True against estimated parameters", blocks)
