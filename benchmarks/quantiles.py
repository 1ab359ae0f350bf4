"""Quantile regression beside statsmodels and R's quantreg: arrays in and coefficients out."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import lifefolio as lf
from benchmarks.measure import ROOT, ROUNDS, in_fresh_process, race
from benchmarks.memory import resident_bytes
from benchmarks.table import Row, duration
from lifefolio.core.arrays import Floats
from lifefolio.estimation.regression.program import QuantileProgram

SIZES = ((4_000, 40), (100_000, 20))
MILLION = (1_000_000, 20)
MEDIAN, DECILES = (0.5,), tuple(decile / 10 for decile in range(1, 10))
# The quantiles, and the speed-ups to reach: over statsmodels, over quantreg, and the latter's aim.
CASES = {"one quantile": (MEDIAN, 10, 2, 5), "nine quantiles": (DECILES, 25, 5, 15)}
PATIENCE = 4  # seconds of timing after which a peer starts no further round
WOMENWK = ROOT.parent / "shared/data/womenwk.csv"


class Peer(NamedTuple):
    name: str
    seconds: float
    coefficients: Floats  # a row for each quantile


def rows() -> Iterator[Row]:
    with_r = has_quantreg()
    if not with_r:
        print("Skipping quantreg: it needs Rscript and R's quantreg package.", file=sys.stderr)
    for size in SIZES:
        yield from beside_peers(*draw(*size), with_r)
    yield from whole_selection()
    yield from million_rows()


def draw(rows: int, terms: int) -> tuple[Floats, Floats]:
    """Return a constant, dummies and normal terms, and an outcome with unequal, heavy tails."""
    generator = np.random.default_rng(1)
    design = generator.standard_normal((rows, terms))
    design[:, 0] = 1
    for term in range(1, terms // 4 + 1):
        design[:, term] = design[:, term] > 0.5
    noise = generator.standard_t(5, rows) * np.exp(0.3 * design[:, -1])
    return design, design @ generator.standard_normal(terms) + noise


def fit(design: Floats, outcome: Floats, quantiles: Sequence[float]) -> Floats:
    optima = QuantileProgram(design, outcome).solve_each(quantiles)
    return np.array([optimum.coefficients for optimum in optima])


def losses(design: Floats, outcome: Floats, quantiles: Sequence[float], fits: Floats) -> Floats:
    residuals = outcome - fits @ design.T
    return np.sum(residuals * (np.array(quantiles)[:, None] - (residuals < 0)), axis=1)


def beside_peers(design: Floats, outcome: Floats, with_r: bool) -> Iterator[Row]:
    size = f"{design.shape[0]:,} x {design.shape[1]}"
    excesses: dict[str, list[float]] = {}
    for case, (quantiles, over_statsmodels, over_quantreg, aim) in CASES.items():
        problem = design, outcome, quantiles
        (ours,) = race(lambda problem=problem: fit(*problem))
        least = losses(*problem, fit(*problem))
        peers = [("statsmodels", statsmodels(*problem), over_statsmodels, None)]
        if with_r:
            better = min(
                (quantreg(*problem, method) for method in ("fn", "pfn")),
                key=lambda peer: peer.seconds,
            )
            peers.append(("quantreg", better, over_quantreg, aim))
        for package, peer, *targets in peers:
            times = duration(ours), f"{peer.name} {duration(peer.seconds)}"
            name, ratio = f"{size}, {case}: speed-up", peer.seconds / ours
            yield Row(name, *times, ratio, "x", *targets, higher_is_better=True)
            excesses.setdefault(package, []).extend(losses(*problem, peer.coefficients) / least - 1)
    for package, excess in excesses.items():
        tolerance = 1e-8 if package == "quantreg" else 1e-4  # statsmodels is approximate
        gap = float(np.abs(excess).max())
        yield Row(f"{size}: largest relative gap in the loss", "", package, gap, "", tolerance)


def statsmodels(design: Floats, outcome: Floats, quantiles: Sequence[float]) -> Peer:
    """Time QuantReg at its defaults. It has no way to leave out its standard errors.

    It gets one BLAS thread: with more, a busy core can make it thirty times slower.
    """
    from statsmodels.regression.quantile_regression import QuantReg
    from statsmodels.tools.sm_exceptions import IterationLimitWarning

    times: list[float] = []
    with threadpool_limits(1, "blas"), warnings.catch_warnings():
        warnings.simplefilter("ignore", IterationLimitWarning)  # the loss shows what that costs
        while len(times) < ROUNDS and sum(times) < PATIENCE:
            start = time.perf_counter()
            model = QuantReg(outcome, design)
            coefficients = np.array([model.fit(quantile).params for quantile in quantiles])
            times.append(time.perf_counter() - start)
    return Peer("statsmodels", min(times), coefficients)


def has_quantreg() -> bool:
    command = ["Rscript", "-e", "library(quantreg)"]
    return bool(shutil.which("Rscript")) and (
        subprocess.run(command, capture_output=True, check=False).returncode == 0
    )


def quantreg(design: Floats, outcome: Floats, quantiles: Sequence[float], method: str) -> Peer:
    """Time rq.fit on R's own clock, so that neither starting R nor reading the data counts."""
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder, "columns"), Path(__file__).with_suffix(".R")
        np.vstack([outcome, design.T]).tofile(path)
        arguments = script, path, *design.shape, method, ROUNDS, PATIENCE, *quantiles
        printed = subprocess.check_output(["Rscript", *map(str, arguments)], text=True)
    seconds, *coefficients = map(float, printed.split())
    return Peer(f"quantreg {method}", seconds, np.reshape(coefficients, (len(quantiles), -1)))


def whole_selection() -> Iterator[Row]:
    if not WOMENWK.exists():
        print(f"Skipping the selection fit: {WOMENWK} is absent.", file=sys.stderr)
        return
    data = lf.read_table(WOMENWK)
    data["works"] = data["wage"].notna()
    outcome, selection = "wage ~ education + age", "works ~ education + age + married + children"
    (seconds,) = race(
        lambda: lf.estimation.quantile_selection(outcome, data, selection, [0.1, 0.5, 0.9])
    )
    yield Row("womenwk.csv, whole selection fit: time", duration(seconds), "", seconds, " s", 0.3)


def million_rows() -> Iterator[Row]:
    large, small = draw(*MILLION), draw(MILLION[0] // 10, MILLION[1])
    after, before = race(lambda: fit(*large, MEDIAN), lambda: fit(*small, MEDIAN))
    name = f"{MILLION[0]:,} x {MILLION[1]}, one quantile"
    times = duration(after), f"{len(small[1]):,} rows {duration(before)}"
    yield Row(f"{name}: slow-down", *times, after / before, "x", 15)
    peak = in_fresh_process(__name__)
    sizes = f"{peak / 1e6:,.0f} MB", f"data {sum(part.nbytes for part in large) / 1e6:,.0f} MB"
    yield Row(f"{name}: peak memory", *sizes, peak / 1e9, " GB", 2)


if __name__ == "__main__":
    fit(*draw(*MILLION), MEDIAN)
    print(json.dumps(resident_bytes()[1]))
