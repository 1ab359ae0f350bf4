from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

from lifefolio.estimation import ownership_model
from tests.estimation.euler.panels import FORMULA, VARIANCE, rotating_panel

STUDY = {"method": "ownership_model", "data": "survey.csv", "formula": FORMULA}


def run(cli, data, **keys):
    data.to_csv("survey.csv", index=False)
    Path("study.toml").write_text(tomli_w.dumps(STUDY | keys))
    return cli("estimate study.toml -o out")


@pytest.mark.slow
def test_a_study_is_the_call(cli):
    panel = rotating_panel(1500, seed=1, feedback=0.6).rename(columns={"mass": "weight"})
    keys = {"variance": VARIANCE, "threshold": 100, "leads_and_lags": "x", "distance": 12}
    keys |= {"pooled": False}
    theirs = panel.rename(columns={"period": "month"})
    assert run(cli, theirs, estimator="iterated", columns={"period": "month"}, **keys).code == 0
    fit = ownership_model(FORMULA, panel, method="iterated", weights="weight", **keys)
    np.testing.assert_allclose(pd.read_csv("out/estimates.csv").estimate, fit.params, rtol=1e-6)
    assert pd.read_csv("out/tests.csv").statistic[0] == pytest.approx(fit.j_test.statistic)
    percents = pd.read_csv("out/correctly-predicted.csv", index_col=0).percent
    assert percents.to_dict() == pytest.approx(fit.correctly_predicted().to_dict())
    assert "The J test rejects" in Path("out/report.html").read_text("utf-8")


def test_a_plain_study_has_no_j_test(cli):
    assert run(cli, rotating_panel(300, seed=1)).code == 0
    assert "no J test" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"leads_and_lags": ["male"]}, "male never changes"),
        ({"formula": "assets ~ lag(x)", "select": "male == 1"}, "formula has a lag"),
        ({"formula": "assets"}, "one outcome"),
    ],
)
def test_bad_studies_get_a_message(cli, keys, message):
    outcome = run(cli, rotating_panel(100, seed=1), **keys)
    assert outcome.code == 2 and message in outcome.err
