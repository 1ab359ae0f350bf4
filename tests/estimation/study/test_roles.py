"""A study says which of the file's columns it used, and whether it is weighted."""

import numpy as np
import pandas as pd
import pytest
import tomli_w

import lifefolio as lf
from lifefolio.estimation.study.study_file import study_table
from lifefolio.report.study import study_page

est = lf.estimation
INDIRECT = {
    "method": "indirect_inference",
    "model": "cocco-gomes-maenhout",
    "parameters": {"costs.entry": [0, 1]},
}
PROBIT = {"method": "probit", "formula": "holds ~ 1", "derive": {"holds": "equity > 0"}}
PANEL = {"household": "YY1", "period": "Year", "consumption": "Pay ($)"}


@pytest.fixture
def study(tmp_path):
    """Half of the rows hold stocks, and they have three quarters of the weight."""
    holds = np.arange(80) % 2
    columns = {"YY1": range(80), "WGT": 1.5 + 3 * holds, "AGE": 40, "Year": 2022}
    columns |= {"EQUITY": 5 * holds, "FIN": 9, "Pay ($)": 3, "Code": ["01", "02"] * 40}
    pd.DataFrame(columns).to_csv(tmp_path / "survey.csv", index=False)

    def load(keys, **more):
        keys = {"data": "survey.csv", "read": {"text": "code"}, **keys, **more}
        (tmp_path / "study.toml").write_text(tomli_w.dumps(keys))
        return est.load_study(tmp_path / "study.toml")

    return load


@pytest.mark.parametrize(
    ("keys", "rate", "note"),
    [
        ({"columns": {"weight": "wgt"}}, 0.75, "is weighted by WGT."),
        ({"weights": "WGT"}, 0.75, "is weighted by WGT."),
        ({"columns": {"weight": "wgt"}, "weights": False}, 0.5, "is not weighted."),
    ],
)
def test_the_summary_and_the_report_say_what_was_used(study, keys, rate, note):
    loaded = study(PROBIT, **keys)
    result = est.run_study(loaded)
    assert np.mean(result.predict()) == pytest.approx(rate)
    page = study_page(loaded, result, None, ()).to_html().replace("&gt;", ">")
    for text in (result.summary(), page):
        assert "Columns of survey.csv: holds is equity > 0 (from EQUITY)." in text
        assert f"The estimate {note}" in text


@pytest.mark.parametrize(
    ("keys", "columns"),
    [
        (
            INDIRECT | {"columns": {"stocks": "equity", "wealth": "fin", "income": "pay ($)"}},
            "age is AGE; stocks is EQUITY; income is Pay ($); wealth is FIN",
        ),
        (
            INDIRECT
            | {"columns": {"stocks": "fin", "fin": "equity"}, "auxiliary": {"kind": "transitions"}}
            | {"derive": {"stocks": "abs(stocks - fin)", "age": "age + stocks * `pay ($)`"}},
            "age is age + stocks * `pay ($)` (from AGE, FIN, EQUITY, Pay ($)); "
            "stocks is abs(stocks - fin) (from FIN, EQUITY)",
        ),
        (
            {"method": "logit", "formula": "equity ~ age", "variance": "fin", "cluster": "YY1"},
            "equity is EQUITY; age is AGE; fin is FIN; cluster is YY1",
        ),
        (
            {"method": "censored_quantile_regression", "formula": "fin ~ 1", "selection": "equity"},
            "fin is FIN; equity is EQUITY",
        ),
        (
            {"method": "ownership_model", "formula": "equity ~ lag(fin)", "columns": PANEL},
            "equity is EQUITY; fin is FIN; household is YY1; wave is Year",
        ),
        (
            {"method": "fit_earnings", "household": "yy1", "earnings": "fin", "controls": "year"},
            "household is YY1; age is AGE; earnings is FIN; year is Year",
        ),
        (
            {"method": "portfolio_rules", "wealth": "fin", "columns": {"share": "equity"}},
            "age is AGE; wealth is FIN; share is EQUITY",
        ),
        (
            {"method": "euler_gmm", "returns": "r.csv", "columns": PANEL, "probability": "equity"},
            "household is YY1; period is Year; consumption is Pay ($); probability is EQUITY",
        ),
        (
            {"method": "limited_participation", "returns": "r.csv", "columns": PANEL},
            "household is YY1; period is Year; consumption is Pay ($)",
        ),
    ],
)
def test_every_method_traces_its_roles_to_the_file(study, keys, columns):
    keys = keys | {"columns": keys.get("columns", {}) | {"weight": "WGT"}}
    notes = study_table(study(keys))[1]
    assert notes[0] == f"Columns of survey.csv: {columns}."
    takes_none = keys["method"] in ("fit_earnings", "portfolio_rules")
    assert ("takes no weights" if takes_none else "is weighted by WGT") in notes[1]


def test_a_warning_of_the_reader_reaches_the_report_once(study):
    loaded = study(PROBIT, read={}, weights="WGT")
    with pytest.warns(lf.LifefolioWarning, match="kept as text") as warned:
        result = est.run_study(loaded)
    for shown in ((), [str(each.message) for each in warned]):
        assert study_page(loaded, result, None, shown).to_html().count("kept as text") == 1


@pytest.mark.parametrize(
    "keys",
    [
        INDIRECT,
        {"method": "quantile_regression", "formula": "fin ~ 1"},
        {"method": "ownership_model", "formula": "equity ~ 1"},
    ],
)
def test_an_unmapped_weight_gives_a_warning_with_advice_on_columns(study, keys):
    with pytest.warns(lf.LifefolioWarning, match=r'weight = "wgt" under \[columns\]'):
        study_table(study(keys, columns={"stocks": "equity"}, select="age > 20"))


@pytest.mark.parametrize(("keys", "count"), [({}, 1), ({"weights": False}, 0)])
def test_the_warning_comes_once_and_not_if_weights_are_declined(study, recwarn, keys, count):
    result = est.run_study(study(PROBIT, **keys))
    assert np.mean(result.predict()) == pytest.approx(0.5)
    assert sum("wgt" in str(each.message) for each in recwarn) == count
    assert "The estimate is not weighted." in result.notes


def test_a_labelled_code_in_a_used_column_is_not_lost_among_the_others(study, tmp_path, recwarn):
    table = pd.DataFrame({f"v{n}": [0, 250, 0, 9999999] * 10 for n in range(15)})
    labels = {name: {9999999: "Don't know"} for name in table}
    table.to_stata(tmp_path / "wide.dta", write_index=False, value_labels=labels)
    loaded = study(PROBIT, data="wide.dta", read={}, columns={"equity": "v14"})
    page = study_page(loaded, est.run_study(loaded), None, ()).to_html()
    assert "v14&#" in page and "v13" not in page
    assert sum("'v14'" in str(each.message) for each in recwarn) == 1
