"""Monte Carlo studies of the intervals of quantile selection. `pytest -s` shows their tables."""

import numpy as np
import pandas as pd
import pytest

from lifefolio import estimation as est
from tests.selected import RHOS, selected_data, true_params

QUANTILES = [0.25, 0.5, 0.75]
TRUTH = np.r_[RHOS["gaussian"], true_params(QUANTILES).ravel(order="F")]
NAMES = ["rho", *(f"{term} {tau}" for tau in QUANTILES for term in ("Intercept", "x"))]


def study(samples, rows, **options):
    estimates, errors = [], []
    for seed in range(samples):
        data = selected_data(rows, seed)
        result = est.quantile_selection("y ~ x", data, "d ~ x + z", QUANTILES, seed=seed, **options)
        estimates.append([result.rho, *result.table()["estimate"]])
        errors.append([result.rho_std_error, *result.table()["std_error"]])
    gaps = np.array(estimates) - TRUTH
    columns = {
        "truth": TRUTH,
        "bias": gaps.mean(axis=0),
        "sd": gaps.std(axis=0, ddof=1),
        "mean error": np.mean(errors, axis=0),
        "coverage": (abs(gaps) < 1.96 * np.array(errors)).mean(axis=0),
    }
    table = pd.DataFrame(columns, NAMES)
    print(f"\n{samples} samples of {rows} rows, {options}\n{table.round(3)}")
    return table


@pytest.mark.slow
@pytest.mark.parametrize(("samples", "options"), [(400, {}), (100, {"bootstrap": 40})])
def test_intervals_cover(samples, options):
    table = study(samples, 1000, **options)
    noise = np.sqrt(0.95 * 0.05 / samples)
    assert (table["coverage"] > 0.95 - 3 * noise).all()
    assert (table["mean error"] / table["sd"]).between(0.8, 1.25).all()
