"""Appendix A: the two earnings processes, and Figures A1 and A2."""

import numpy as np
import pandas as pd

import lifefolio as lf
from lifefolio import estimation as est
from lifefolio.estimation.earnings.dynamics import Dynamics
from lifefolio.replications.charts import Chart
from lifefolio.replications.findings import claim, number
from lifefolio.replications.galvez.fits import Fits
from lifefolio.replications.galvez.sample import Sample
from lifefolio.replications.galvez.settings import PERCENTILES, Settings
from lifefolio.replications.result import Part
from lifefolio.report.page import Block, Picture, Table

_PRINTED = {
    "persistence": (0.8784, 0.0987),
    "transitory_sd": (0.2333, 0.0550),
    "initial_sd": (0.3148, 0.0666),
    "persistent_sd": (0.1968, 0.0365),
}
_RANKS = pd.Index(PERCENTILES, name="rank")
_COPIES = 10


def earnings(sample: Sample, fits: Fits, settings: Settings) -> Part:
    """Set each process's simulated earnings beside the observed ones."""
    observed, nonlinear, canonical = (
        est.quantile_autoregression(panel, wave="wave")
        for panel in (
            fits.nonlinear.observed(),
            fits.nonlinear.simulate(_COPIES, seed=settings.seed),
            fits.canonical.simulate(_COPIES, seed=settings.seed),
        )
    )
    surfaces: dict[str, tuple[str, Dynamics]] = {
        "A1a": ("Earnings in the sample", observed),
        "A1b": ("Earnings from the nonlinear process", nonlinear),
        "A1c": ("Earnings from the canonical process", canonical),
        "A1d": ("The persistent component η", fits.nonlinear),
    }
    persistence = [Chart(at, title, _persistence(each)) for at, (title, each) in surfaces.items()]
    titled = {f"Figure {at}. {title}": each for at, (title, each) in surfaces.items()}
    of_eta = _skewness(fits.nonlinear)
    both = {"sample": _skewness(observed), "nonlinear process": _skewness(nonlinear)}
    skewness = [
        Chart("A2a", "Earnings", both),
        Chart("A2b", "The persistent component η", {"nonlinear process": of_eta}),
    ]
    table = pd.DataFrame(_PRINTED, index=["printed", "printed error"]).T.rename_axis("parameter")
    table = table.assign(ours=fits.canonical.params, **{"our error": fits.canonical.std_errors})
    blocks: list[Block] = [
        Table.of(table, sample.source.caption("The canonical process, over one wave.")),
        Picture.of(lf.plot_persistence(titled), sample.source.caption("Persistence per wave.")),
        sample.picture(skewness, "rank in the last wave", "Conditional skewness.", True),
    ]
    seen, flexible, linear = (pd.DataFrame(chart.lines).to_numpy() for chart in persistence[:3])
    gaps = np.abs(flexible - seen).mean(), np.abs(linear - seen).mean()
    corners = fits.nonlinear.persistence([0.1, 0.9, 0.1, 0.9], [0.1, 0.9, 0.9, 0.1])
    findings = [
        *(
            number("Appendix A.1", name, f"{value:.4f}", fits.canonical.params[name], error)
            for name, (value, error) in _PRINTED.items()
        ),
        claim(
            "Figure A1",
            "The nonlinear process fits the persistence of earnings better than the canonical",
            gaps[0] < gaps[1],
            f"a mean gap of {gaps[0]:.3f}, against {gaps[1]:.3f}",
        ),
        claim(
            "Figure A1",
            "A low earner's good shock and a high earner's bad one lower the persistence of η",
            corners[2:].max() < corners[:2].min(),
            "{2:.2f} and {3:.2f}, against {0:.2f} and {1:.2f} in the other corners".format(
                *corners
            ),
        ),
        claim(
            "Figure A2",
            "η is skewed to the right for low earners, and to the left for high ones",
            of_eta.iloc[0] > 0 > of_eta.iloc[-1],
            f"{of_eta.iloc[0]:.2f} and {of_eta.iloc[-1]:.2f}",
        ),
    ]
    charts, tables = [*persistence, *skewness], {"table-A": table.reset_index()}
    return sample.part("Appendix A. Earnings", blocks, charts, findings, tables)


def _persistence(dynamics: Dynamics) -> dict[str, "pd.Series[float]"]:
    return {
        f"shock at {shock}": pd.Series(dynamics.persistence(PERCENTILES, shock), _RANKS)
        for shock in PERCENTILES[::2]
    }


def _skewness(dynamics: Dynamics) -> "pd.Series[float]":
    return pd.Series(dynamics.skewness(PERCENTILES), _RANKS, dtype=float)
