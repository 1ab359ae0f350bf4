from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.estimation.indirect.simulator import Simulator
from lifefolio.estimation.study import shipped_studies
from lifefolio.estimation.study.methods import METHODS
from tests.shared_data import shared

est = lf.estimation
TRUTH = {"preferences.risk_aversion": 7.0, "preferences.discount_factor": 0.93}
BOUNDS = {"preferences.risk_aversion": (3, 15), "preferences.discount_factor": (0.8, 1)}
STUDY = """\
# Two preferences from a short life.
method = "indirect_inference"
model = "../model.toml"
data = "survey.csv"
select = "wave == 1"
households = 1500
bootstrap = 60
searches = 1

[read]
missing = -9

[columns]
stocks = "Equity"

[derive]
bonds = "savings - stocks"

[set]
assets.equity_premium = 0.03
"lifecycle.survival" = "none"

[parameters]
preferences.risk_aversion = [3, 15]
"preferences.discount_factor" = [0.8, 1]

[start]
preferences = { risk_aversion = 10, discount_factor = 0.85 }

[[auxiliary]]
kind = "age_profiles"
profiles = ["share", "wealth/income"]

[survey]
noise = 0.1
"""
AUXILIARY = est.AgeProfiles(profiles=("share", "wealth/income"))


@pytest.fixture
def data(cli):
    """Write a study and its data in a folder of their own, and return the rows that it selects."""
    panel = lf.simulate_panel(lf.solve(base_model().replace(TRUTH)), 600, seed=3)
    seen = lf.survey(panel, noise=0.1, every=2, seed=4).reset_index(drop=True)
    table = seen[["household", "age", "income"]].assign(
        Equity=seen["stocks"],
        savings=seen["stocks"] + seen["bonds"],
        wave=np.where(seen["household"] < 500, 1, -9),
    )
    Path("work").mkdir()
    table.to_csv("work/survey.csv", index=False)
    write_study()
    table = table.assign(stocks=table["Equity"], bonds=table["savings"] - table["Equity"])
    return table[table["wave"] == 1]


def base_model():
    changes = {"assets.equity_premium": 0.03, "lifecycle.survival": None}
    return lf.load_model("model.toml").replace(changes)


def write_study(old="", new="", path="work/study.toml"):
    assert old in STUDY
    Path(path).write_text(STUDY.replace(old, new, 1))


def estimates(folder):
    return lf.read_table(f"{folder}/estimates.csv").set_index("term")


def test_a_study_says_the_same_as_a_call_and_recovers_the_truth(cli, data):
    code, out, _ = cli("estimate work/study.toml -o out")
    assert code == 0
    start = dict(zip(BOUNDS, (10, 0.85), strict=True))
    options = {"survey": {"noise": 0.1}, "bootstrap": 60, "searches": 1}
    call = est.indirect_inference(base_model(), data, BOUNDS, AUXILIARY, 1500, 1, start, **options)
    found = estimates("out")
    np.testing.assert_array_equal(found["estimate"], call.params)
    np.testing.assert_array_equal(found["std_error"], call.std_errors)
    assert (abs(found["estimate"] - pd.Series(TRUTH)) < 3 * found["std_error"]).all()
    assert lf.load_model("out/fitted-model.toml") == call.model
    np.testing.assert_array_equal(lf.read_table("out/fit.csv")["model"], call.fit["model"])
    assert Path("out/estimates.tex").read_text() == call.to_latex()
    assert "leaves out 1,000 (1,000 for a missing value)" in " ".join(out.split())
    html = Path("out/report.html").read_text(encoding="utf-8")
    assert f"J is {call.j_test.statistic:.3f}" in html
    name = next(iter(BOUNDS))
    moves = call.sensitivity.loc[name] * call.fit["std_error"] / call.std_errors[name]
    assert f"{moves.abs().idxmax()} ({moves[moves.abs().idxmax()]:+.2f})" in html
    assert not Path("out/checkpoint.h5").exists()


def test_stored_statistics_stand_for_the_data_until_data_are_given(cli, data, monkeypatch):
    shipped = Path("shipped").absolute()
    est.summarise(data, AUXILIARY, bootstrap=60).save(shipped / "s.json", credit="<A & B>")
    text = STUDY.replace('data = "survey.csv"', 'statistics = "s.json"')
    text = text[: text.index("[[auxiliary]]")] + "[survey]\nnoise = 0.1\n"
    (shipped / "short.toml").write_text(text)
    for module in ("study", "study.study_file"):
        monkeypatch.setattr(f"lifefolio.estimation.{module}.SHIPPED", shipped)
    assert "  short\n      Two preferences from a short life." in cli("calibrations").out
    Path("work/copy.toml").write_text(cli("calibrations short").out)
    assert cli("estimate short -o a").code == 0
    assert "&lt;A &amp; B&gt;" in Path("a/report.html").read_text(encoding="utf-8")
    _, out, _ = cli("estimate work/copy.toml --data work/survey.csv -o b")
    assert "select keeps" in out
    assert "A & B" not in out
    pd.testing.assert_frame_equal(estimates("a"), estimates("b"))


def test_an_interrupted_study_resumes_by_itself(cli, data, monkeypatch):
    real, calls = Simulator.__call__, []

    def counted(self, values):
        calls.append(values)
        if len(calls) == limit:
            raise KeyboardInterrupt
        return real(self, values)

    monkeypatch.setattr(Simulator, "__call__", counted)
    limit = None
    cli("estimate work/study.toml -o whole")
    unbroken, limit = len(calls), len(calls) + 10
    assert cli("estimate work/study.toml -o out").code == 130
    write_study("households = 1500", "households = 900", "work/other.toml")
    code, _, err = cli("estimate work/other.toml -o out")
    assert (code, "differs in: households" in err) == (2, True)
    code, out, _ = cli("estimate work/study.toml -o out")
    assert (code, "Resuming" in out) == (0, True)
    assert len(calls) == 2 * unbroken + 1  # only the interrupted point is computed twice
    assert Path("out/estimates.csv").read_bytes() == Path("whole/estimates.csv").read_bytes()


def test_a_study_that_did_not_converge_keeps_its_output(cli, data):
    write_study("searches = 1", "searches = 1\nmax_steps = 1")
    code, _, err = cli("estimate work/study.toml -o out")
    assert (code, "did not converge" in err) == (3, True)
    assert "Do not rely on it" in Path("out/report.html").read_text(encoding="utf-8")
    assert "NOT converge" in Path("out/fitted-model.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('method = "indirect_inference"', "", "method is missing"),
        ("indirect_inference", "indirect", "Did you mean indirect_inference?"),
        ("households", "housholds", "Did you mean households?"),
        ('data = "survey.csv"', "", "data is missing"),
        ("survey.csv", "absent.csv", "absent.csv: there is no such file"),
        ("select", 'statistics = "s.json"\nselect', "both given"),
        ("../model.toml", "participation", "Did you mean participation-cost?"),
        ("[3, 15]", "[15, 3]", "preferences.risk_aversion has the bounds"),
        ("risk_aversion = 10", "risk_aversion = 30", "start: preferences.risk_aversion is 30"),
        ('"preferences.discount_factor"', '"preferences.risk_aversion"', "given twice"),
        ("assets.equity_premium", "assets.premium", "in [set], assets.premium is not a key"),
        ("age_profiles", "profiles", "Did you mean age_profiles?"),
        ('"Equity"', '"Equities"', "columns.stocks is 'Equities'"),
        ("noise = 0.1", "nois = 0.1", "survey.nois is not a key"),
        ("missing = -9", "decimal = 'x'", "read.decimal"),
    ],
)
def test_a_bad_study_is_one_line_that_names_the_file_and_key(cli, data, old, new, message):
    write_study(old, new)
    code, _, err = cli("estimate work/study.toml")
    assert (code, err.count("\n")) == (2, 1)
    assert err.startswith("error: work/study.toml: ")
    assert message in err
    assert not Path("lifefolio-output/checkpoint.h5").exists()


@pytest.mark.parametrize(("title", "row"), [("", "row 7,"), ("Survey\n\n", "row 6 of the table,")])
def test_a_bad_value_is_found_by_its_row_in_the_file(cli, data, title, row):
    table = data.assign(weight=np.where(data.index == 5, -2, 1))
    Path("bad.csv").write_text(title + table.to_csv(index=False))
    code, _, err = cli("estimate work/study.toml --data bad.csv")
    assert code == 2
    assert f"bad.csv: column weight holds -2 in {row}" in err


def test_a_study_never_replaces_what_it_reads(cli, data):
    Path("work/fitted-model.toml").write_text(Path("model.toml").read_text())
    write_study("../model.toml", "fitted-model.toml")
    code, _, err = cli("estimate work/study.toml -o work")
    assert (code, "would replace it" in err) == (2, True)


def test_the_figure_shows_each_profile_with_its_intervals(data):
    write_study("[survey]", '[[auxiliary]]\nkind = "regression"\nformula = "share ~ age"\n[survey]')
    result = est.run_study("work/study.toml", data=data)
    *profiles, others = lf.plot_fit(result).axes
    for axes, name in zip(profiles, AUXILIARY.profiles, strict=True):
        rows = result.fit[result.fit["profile"] == name]
        points, _, (bars,) = axes.containers[0]
        np.testing.assert_array_equal(points.get_xydata(), rows[["age", "data"]])
        np.testing.assert_array_equal(axes.lines[-1].get_xydata(), rows[["age", "model"]])
        lengths = np.ptp(np.array(bars.get_segments())[:, :, 1], axis=1)
        np.testing.assert_allclose(lengths, 2 * 1.96 * rows["std_error"], rtol=1e-4)
    gaps = result.fit.eval("(model - data) / std_error")
    np.testing.assert_allclose(others.lines[-1].get_xdata(), gaps.iloc[-2:])
    with pytest.raises(lf.InputError, match="indirect_inference"):
        lf.plot_fit(result.fit)


def test_every_shipped_study_loads():
    for name in shipped_studies():
        assert est.load_study(name).method in METHODS


@pytest.mark.slow
def test_the_cex_extract_gets_a_probit_and_no_euler_step(cli):
    extract = shared("cex_panel.csv.gz")
    outcome = cli(f"replicate semenov --data {extract.parent} -o out")
    assert outcome.code == 0
    assert "3 usable dates for 6 moments" in " ".join(outcome.out.split())
    assert not Path("out/table-3.csv").exists()
    raw = pd.read_csv(extract).query("19 <= age <= 75").dropna(subset="stocks")
    counts = pd.read_csv("out/table-1b.csv", index_col="trait").our_count
    assert counts["reported"] == (raw.stocks > 0).sum()
    assert counts["college"] == (raw.education >= 13).sum()


def test_a_design_pools_identical_implicates_to_the_estimate_of_one(cli, data):
    once = pd.read_csv("work/survey.csv").assign(WGT=lambda rows: 1.5 + rows["household"] % 3)
    once.to_csv("once.csv", index=False)
    pd.concat([once.assign(Copy=1), once.assign(Copy=2)]).to_csv("twice.csv", index=False)
    code, out, err = cli("estimate work/study.toml --data once.csv -o once")
    assert (code, err.count("looks like a survey weight")) == (0, 1)
    assert "stocks is Equity" in " ".join(out.split()) and "is not weighted" in out
    write_study("[parameters]", '[design]\nimplicate = "Copy"\n[parameters]')
    assert cli("estimate work/study.toml --data twice.csv -o twice").code == 0
    columns = ["estimate", "std_error"]
    np.testing.assert_allclose(estimates("twice")[columns], estimates("once")[columns], rtol=1e-6)
