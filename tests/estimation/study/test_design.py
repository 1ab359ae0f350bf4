"""The table [design] of a study."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy.stats import norm

import lifefolio as lf
from tests.selected import selected_data
from tests.shared_data import shared

est = lf.estimation
MANUAL = Path(__file__).parents[3] / "docs" / "studies.md"
TWO_STEPS = {"formula": "y ~ x", "selection": "d ~ x + z", "quantiles": 0.75}


def probit_by_hand(rows):
    """Newton's method, and the sandwich with the factor n / (n − 1)."""
    terms = np.column_stack([np.ones(len(rows)), rows.AGE, rows.EDCL == 4])
    sign, weights, params = np.where(rows.EQUITY > 0, 1, -1), rows.WGT.to_numpy(), np.zeros(3)
    for _ in range(12):
        index = terms @ params
        slope = sign * norm.pdf(index) / norm.cdf(sign * index)
        scores = terms * (weights * slope)[:, None]
        bread = np.linalg.inv(terms.T * (weights * slope * (slope + index)) @ terms)
        params = params + bread @ scores.sum(axis=0)
    return params, np.diag(bread @ scores.T @ scores @ bread) * len(rows) / (len(rows) - 1)


@pytest.mark.filterwarnings("error")
def test_the_manuals_study_of_the_scf_follows_rubins_rules(tmp_path):
    file = shutil.copy(shared("scfp2022excel.zip"), tmp_path)
    blocks = re.findall(r"```toml\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    (tmp_path / "study.toml").write_text(next(text for text in blocks if "scfp2022" in text))
    result = est.run_study(tmp_path / "study.toml")

    survey = pd.read_csv(file, usecols=["Y1", "WGT", "AGE", "EDCL", "EQUITY"])
    fits = np.array([probit_by_hand(rows) for _, rows in survey.groupby(survey.Y1 % 10)])
    params, variances = fits[:, 0], fits[:, 1]
    total = variances.mean(axis=0) + (1 + 1 / 5) * params.var(axis=0, ddof=1)
    np.testing.assert_allclose(result.params, params.mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(result.std_errors, np.sqrt(total), rtol=1e-6)
    assert result.nobs == 4595
    assert "cluster is YY1; implicate is Y1 % 10 (from Y1)." in " ".join(result.notes)


def run(folder, table, **keys):
    (folder / "study.toml").write_text(tomli_w.dumps(keys))
    return est.run_study(folder / "study.toml", data=table)


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "logit", "formula": "d ~ x + z"},
        {"method": "quantile_regression", "formula": "latent ~ x"},
        {"method": "quantile_selection", **TWO_STEPS},
        {"method": "censored_quantile_regression", **TWO_STEPS},
    ],
    ids=lambda keys: keys["method"],
)
def test_identical_implicates_give_the_errors_of_one(tmp_path, keys):
    once = selected_data(600, 1).assign(id=range(600))
    copies = pd.concat([once.assign(row=10 * once.id + k) for k in (1, 2, 3)], ignore_index=True)
    design = {"cluster": "ID", "implicate": "Imp"}
    pooled = run(tmp_path, copies, **keys, derive={"imp": "row % 10"}, design=design)
    pd.testing.assert_frame_equal(pooled.table(), run(tmp_path, once, **keys).table(), rtol=1e-6)


def test_replicate_weights_give_the_spread_of_the_replicates(tmp_path):
    table = selected_data(200, 1).assign(weight=1.0)
    draws = np.random.default_rng(0).exponential(size=(40, 200))
    table = table.assign(**{f"r{number}": draw for number, draw in enumerate(draws)})
    design = {"replicate_weights": [f"R{n}" for n in range(40)], "replicate_scale": 1 / 40}
    result = run(tmp_path, table, method="probit", formula="d ~ 1", design=design)
    replicates = norm.ppf(draws @ table.d.to_numpy(float) / draws.sum(axis=1))
    assert result.std_errors.iloc[0] == pytest.approx(replicates.std(), rel=1e-6)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"implicates": "x"}, "design.implicates is not a key. Did you mean implicate"),
        ({"strata": "xx"}, "design.strata is 'xx': there is no column"),
        ({"cluster": 1}, "design.cluster is 1, but must be text"),
    ],
)
def test_a_bad_design_is_named(tmp_path, design, message):
    with pytest.raises(lf.InputError, match=message):
        run(tmp_path, selected_data(50, 1), method="probit", formula="d ~ x", design=design)
