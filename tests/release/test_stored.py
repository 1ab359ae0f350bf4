"""The files that each release wrote still open, and mean what they did."""

import json
import shutil
import tomllib
from statistics import NormalDist

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lifefolio as lf
from lifefolio.core.jobs.job import Job
from tests.release import contents, runs

CURVES = ("cash", "consumption", "stocks", "bonds")


@pytest.fixture(params=sorted(contents.STORED.iterdir()), ids=lambda folder: folder.name)
def release(request):
    return request.param


def holds(whole, part):
    """Whether every key of a file is in a loaded table, which adds defaults."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def test_a_model_file_keeps_every_key(release):
    model = lf.load_model(release / "model.toml")
    assert holds(model.to_dict(), tomllib.loads((release / "model.toml").read_text()))
    assert [model.for_type(kind).preferences.elasticity for kind in (0, 1)] == [1 / 4, 1 / 2]
    assert lf.load_solution(release / "solution.h5").model == model


@pytest.mark.parametrize(("kind", "aversion"), [(0, 4), (1, 2)])
def test_a_solution_has_the_closed_form_of_a_retiree_without_income(release, kind, aversion):
    excess = np.array([0.24, -0.16])
    ratio = (0.24 / 0.16) ** (1 / aversion)
    share = 1.02 * (ratio - 1) / (0.24 + 0.16 * ratio)
    patience = 0.95 * 0.9 * np.mean((1.02 + share * excess) ** (1 - aversion))
    cash = np.array([2.0, 30.0])
    policy = lf.load_solution(release / "solution.h5").policy(cash, 62, entered=True, type=kind)
    assert_allclose(policy["share"], share, rtol=1e-6)
    assert_allclose(policy["consumption"], cash / (1 + patience ** (1 / aversion)), rtol=1e-6)


def test_every_curve_of_a_solution_is_read_as_the_manual_says(release):
    solution = lf.load_solution(release / "solution.h5")
    with h5py.File(release / "solution.h5") as file:
        stored = {name: values[()] for name, values in file["policy"].items()}
        ages, branches = file["age"][()], list(file["branch"].asstr())
    assert stored["points"].shape == (2, 4, 2, 3)
    for kind, period, state, entered in np.ndindex(2, 4, 2, 2):
        curve = (kind, period, state, branches.index("entered" if entered else "newcomer"))
        knots = {name: stored[name][curve][: stored["points"][curve]] for name in CURVES}
        cash = np.linspace(0.013, 0.987, 40) ** 3 * knots["cash"][-1]
        policy = solution.policy(cash, ages[period], state, bool(entered), kind)
        for name, values in knots.items():
            assert_allclose(policy[name], np.interp(cash, knots["cash"], values), atol=1e-10)


def test_a_stored_solution_can_be_simulated(release):
    panel = lf.simulate_panel(lf.load_solution(release / "solution.h5"), households=2000, seed=1)
    assert_allclose(panel[["consumption", "stocks", "bonds", "cost"]].sum(axis=1), panel["cash"])
    assert set(panel["cost"].round(9)) == {0, 0.05}
    first = panel[panel["age"] == 60]
    assert first["income"].mean() == pytest.approx(10, rel=0.03)
    assert first["college"].mean() == pytest.approx(0.25, abs=0.04)


@pytest.mark.parametrize("name", contents.TABLES)
def test_a_table_comes_back_whole(release, name):
    table, written = lf.read_table(release / name), contents.table()
    assert list(table) == list(written)
    assert table["participates"].dtype == bool and table["interviewed"].dtype.kind == "M"
    for column in written:
        assert_array_equal(table[column].to_numpy(), written[column].to_numpy(), column)


def test_a_checkpoint_resumes_in_a_later_version_and_says_so(release, tmp_path, monkeypatch):
    file = shutil.copy(release / "checkpoint.h5", tmp_path)

    def work(number):
        raise AssertionError("the result is stored")

    work.__qualname__ = "work"
    monkeypatch.setattr("lifefolio.core.jobs.job.package_version", lambda: "later")
    with (
        pytest.warns(lf.LifefolioWarning, match=f"lifefolio {release.name} began this checkpoint"),
        Job("Work", contents.IDENTITY, checkpoint=file) as job,
    ):
        results = job.map(work, [1, 2, 3])
    for result, expected in zip(results, map(contents.work, [1, 2, 3]), strict=True):
        assert result["plain"] == expected["plain"]
        assert_array_equal(result["array"], expected["array"])
        pd.testing.assert_series_equal(result["series"], expected["series"], check_exact=True)


@pytest.mark.parametrize("name", runs.RUNS)
def test_a_real_run_resumes_from_its_checkpoint(release, name, tmp_path):
    stored = release / "runs" / f"{name}.h5"
    file = shutil.copyfile(stored, tmp_path / stored.name)
    expected = json.loads((release / "runs" / "results.json").read_text())[name]
    with pytest.warns(lf.LifefolioWarning, match="checkpoint is of version 1"):
        assert_allclose(runs.RUNS[name](release, file), expected, rtol=1e-6)
    # A search's trial points depend on the last bits of the machine, so it may have to add some.
    assert name == "estimate" or file.read_bytes() == stored.read_bytes()


def test_a_checkpoint_of_version_1_that_gains_results_stays_of_version_1(tmp_path):
    file = shutil.copy(contents.STORED / "0.1.0" / "checkpoint.h5", tmp_path)
    for function in abs, int:
        with (
            pytest.warns(lf.LifefolioWarning, match="checkpoint is of version 1"),
            Job("Work", contents.IDENTITY, checkpoint=file) as job,
        ):
            assert job.map(function, [-1], name="more") == [1]


def test_a_checkpoint_of_version_2_resumes(tmp_path):
    file = shutil.copy(contents.CHECKPOINT_2, tmp_path)
    with h5py.File(file) as store:
        assert store.attrs["format_version"] == 2
    with Job("Work", contents.wide_identity(), checkpoint=file) as job:
        results = job.map(pytest.fail, [1, 2, 3], name="work")
    assert [result["plain"] for result in results] == [(n, n / 7, "é", None) for n in (1, 2, 3)]


def test_a_summary_holds_the_statistics_of_its_table(release):
    summary, data = lf.estimation.load_summary(release / "summary.json"), contents.table()
    wealth, decade = data["stocks"] + data["bonds"], data["age"] // 10
    shares = (data["stocks"] / wealth).where(data["participates"]).groupby(decade).mean()
    medians = (wealth / data["income"]).groupby(decade).median()
    assert_allclose(summary.statistics, [0.4, 0.6, *shares, *medians])
    assert summary.names[0] == "participation 30-39"
    assert_allclose(np.diag(summary.cov)[:2], 0.4 * 0.6 / 100, rtol=0.3)
    assert_allclose(summary.age_mix.loc[range(30, 50)], 1 / 20)
    assert (summary.nobs, summary.households, summary.credit) == (200, 200, "Made up")


def test_an_economy_file_holds_the_published_parameters(release):
    economy = lf.load_economy(release / "economy.toml")
    assert economy.to_dict() == tomllib.loads((release / "economy.toml").read_text())
    assert len(economy.params) == 24
    # Czellar, Garcia and Le Grand (2022), Table 1
    assert (economy.beta_s, economy.gamma_s, economy.mu) == (0.8917, 1.5641, 6.9049)


def test_a_study_and_its_estimates_give_the_closed_form_of_a_saturated_probit(release):
    data = contents.table().query("income >= 11")
    young, old = map(NormalDist().inv_cdf, data.groupby(data["age"] >= 40)["participates"].mean())
    result = lf.estimation.run_study(release / "study-probit.toml")
    assert result.nobs == len(data)
    assert_allclose(result.params, [young, old - young], atol=1e-7)

    stored = lf.read_table(release / "estimates.csv").set_index("term")
    assert stored.pop("converged").all()
    pd.testing.assert_frame_equal(stored, result.table()[list(stored)], check_index_type=False)


def test_a_study_finds_its_model_and_statistics(release):
    study = lf.estimation.load_study(release / "study-indirect.toml")
    model = lf.load_model(release / "model.toml").replace({"preferences.discount_factor": 0.9})
    assert study.load_model() == model
    assert {release / "model.toml", release / "summary.json"} == set(study.inputs())
    assert holds(study.to_dict(), {"parameters": {"costs.entry": [0.01, 0.2]}, "households": 500})
