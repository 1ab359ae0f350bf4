from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from benchmarks import limited as benchmark
from lifefolio.estimation.participation.estimator import Procedure
from tests.shared_data import shared

pytestmark = pytest.mark.filterwarnings("ignore::lifefolio.LifefolioWarning")
TRUTH = lf.load_economy("czellar-garcia-le-grand")
estimate = lf.estimation.limited_participation


@pytest.fixture(scope="module")
def small():
    return lf.simulate_economy(TRUTH, households=5_000, periods=40, seed=1)


@pytest.mark.parametrize("proxy", ["current", pytest.param("lagged", marks=pytest.mark.slow)])
def test_table_1_comes_back_at_the_papers_size(proxy):
    with pytest.warns(lf.LifefolioWarning, match="Weakly identified.*gamma_n"):
        fit = estimate(*lf.simulate_economy(TRUTH, seed=1), variance_proxy=proxy, seed=1)
    found = {"first": 1, "peak": 1, "warm": 1, "large": 1, "rows": fit.nobs, "converged": True}
    rows = list(benchmark.rows_of(found | {"params": fit.params}))[3:]
    assert len(rows) == 7 and [row.name for row in rows if not row.meets(row.must)] == []
    assert fit.converged and fit.params.to_dict() == fit.economy.params
    assert {"phi", "kappa_s", "psi_b"} <= set(fit.weak) and "stock_slope" not in fit.weak
    assert fit.label_evidence > 2 and fit.reduced_form.loc["kappa_n*omega/gamma_n", "weak"]
    assert fit.has_root == (fit.distances < 1e-4).all()
    assert fit.has_root != any("no root" in note for note in fit.notes)
    assert fit.std_errors.isna().all() and "no standard errors" in fit.summary()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 6, 7])
def test_rare_stockholders_are_neither_missed_nor_taken_for_bondholders(seed):
    truth = TRUTH.replace({"stock_slope": 0.5})
    fit = estimate(*lf.simulate_economy(truth, 40_000, seed=seed), seed=seed)
    assert fit.params["stock_slope"] == pytest.approx(0.5, abs=0.15)
    assert fit.params["sigma_b"] / fit.params["gamma_b"] == pytest.approx(0.6808, rel=0.1)


def test_labels_are_in_doubt_where_returns_hardly_move():
    truth = lf.load_economy("czellar-garcia-le-grand-constant-volatility").replace({"omega": 1e-6})
    samples = (lf.simulate_economy(truth, 5_000, periods=40, seed=seed) for seed in range(1, 6))
    fits = [estimate(*sample, variant="constant-volatility", seed=1) for sample in samples]
    doubted = [fit for fit in fits if "_b and _s may be exchanged" in " ".join(fit.notes)]
    assert len(doubted) >= 4  # without information, one sample in twenty passes for clear
    assert all({"stock_slope", "sigma_b", "sigma_s"} <= set(fit.weak) for fit in doubted)


def test_preferences_come_back_where_the_bond_return_moves():
    truth = lf.load_economy("czellar-garcia-le-grand-constant-volatility").replace({"psi_s": 1})
    bonds = np.random.default_rng(1).uniform(0.9, 1.1, 400)
    sample = lf.simulate_economy(truth, households=100_000, periods=400, seed=1, bond_returns=bonds)
    fit = estimate(*sample, variant="constant-volatility", seed=1)
    assert fit.has_root and len(fit.params) == 19 and fit.economy.params["kappa_s"] == 0
    for name in ("gamma_n", "gamma_b", "gamma_s", "sigma_n", "sigma_b", "sigma_s", "psi_s"):
        assert fit.params[name] == pytest.approx(truth.params[name], rel=0.12), name
        assert name not in fit.weak
    assert fit.params["beta_s"] == pytest.approx(truth.beta_s, abs=0.01)


@pytest.mark.slow
def test_all_24_come_back_from_a_long_sample_with_persistent_volatility():
    truth = TRUTH.replace({"phi": 0.8, "sigma": 0.003})
    bonds = np.random.default_rng(1).uniform(0.9, 1.1, 10_000)
    sample = lf.simulate_economy(truth, 400_000, bonds.size, seed=1, bond_returns=bonds)
    fit = estimate(*sample, seed=1)
    assert fit.has_root and not fit.weak
    assert fit.params.to_dict() == pytest.approx(truth.params, rel=0.25)


@pytest.mark.slow
def test_replicates_give_the_spread_of_least_squares(small):
    fit = estimate(*small, variant="unlimited", bootstrap=25, seed=1)
    assert len(fit.params) == 12 and len(fit.replicates) == 25
    # The sd of a normal's sd is sd/√2n. Weights, five copies and the t's score add about a third.
    efficient = TRUTH.income_sd / np.sqrt(2 * fit.nobs)
    assert 0.8 < fit.std_errors["income_sd"] / efficient < 1.9
    means = fit.replicates[fit.params.index].mean()
    assert means["income_persistence"] == pytest.approx(fit.params["income_persistence"], abs=1e-3)


def test_workers_checkpoints_and_row_order_change_nothing(small, tmp_path, monkeypatch):
    keys = {"variant": "constant-volatility", "bootstrap": 2, "seed": 2}
    plain, path = estimate(*small, **keys), tmp_path / "kept.h5"
    with ThreadPoolExecutor(2) as pool:
        spread = estimate(*small, **keys, executor=pool, checkpoint=path)
    pd.testing.assert_frame_equal(plain.table(), spread.table())
    shuffled = small[0].sample(frac=1, random_state=1).sort_values("household", kind="stable")
    pd.testing.assert_frame_equal(plain.table(), estimate(shuffled, small[1], **keys).table())
    monkeypatch.setattr("lifefolio.estimation.participation.estimator.Mixture", None)
    resumed = estimate(*small, **keys, checkpoint=path)
    pd.testing.assert_frame_equal(plain.table(), resumed.table())
    with pytest.raises(lf.InputError, match="copies"):
        estimate(*small, **keys, copies=2, checkpoint=path)


def test_failed_replicates_are_counted(small, monkeypatch):
    monkeypatch.setattr(Procedure, "replicate", lambda *_: "no luck")
    with pytest.warns(lf.LifefolioWarning, match="3 of 3 replicates failed.*no luck"):
        fit = estimate(*small, variant="unlimited", bootstrap=3, seed=1)
    assert fit.std_errors.isna().all() and (fit.replicates["trouble"] == "no luck").all()


def test_outliers_holes_and_missing_returns_are_borne(small):
    panel, returns = small[0].copy(), small[1].drop(index=20)
    panel.loc[::500, "consumption"] = 0
    panel.loc[7::700, "consumption"] *= 1e6
    fit, clean = estimate(panel, returns, seed=1), estimate(*small, seed=1)
    assert "consumption is zero or negative" in fit.notes[0] + fit.notes[1]
    assert fit.periods == 37 and np.isfinite(fit.params).all()
    assert fit.params["stock_slope"] == pytest.approx(clean.params["stock_slope"], abs=0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p, r: (p, r.assign(bond_return=1.01)), "1.01 in every period.*γ unidentified"),
        (lambda p, r: (p, r.assign(stock_return=1.02 * r.bond_return)), "has no variance"),
        (lambda p, r: (p[p.period <= 5], r), "only 4 periods"),
        (lambda p, r: (p[p.household < 300], r), "growth rates, but a fit needs at least 1,000"),
        (lambda p, r: (p.assign(consumption=1.0), r), "grows at the same rate"),
        (lambda p, r: (p.assign(income=1.0), r), "income does not change"),
        (lambda p, r: (p.assign(income=p.income * 40_000), r), "10,000 dollars"),
    ],
)
def test_data_that_cannot_identify_the_model_are_refused(small, change, message):
    with pytest.raises(lf.InputError, match=message):
        estimate(*change(*small), seed=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variant": "limted"}, "Did you mean limited"),
        ({"variance_proxy": "laged"}, "Did you mean lagged"),
        ({"copies": 0}, "copies is 0"),
        ({"bootstrap": 1}, "bootstrap is 1"),
        ({"checkpoint": "kept.h5"}, "needs a seed"),
    ],
)
def test_bad_arguments_are_refused(small, keys, message):
    with pytest.raises(lf.InputError, match=message):
        estimate(*small, **keys)


def test_the_cex_extract_is_too_short():
    panel = pd.read_csv(shared("cex_panel.csv.gz"))
    returns = pd.read_csv(shared("returns_quarterly.csv"))
    panel["income"] /= 4 * panel["family_size"] * 1.37 * 10_000  # prices rose 37% from 2000
    with pytest.raises(lf.InputError, match=r"only 4 periods.*changes over time"):
        estimate(*(table.rename(columns={"quarter": "period"}) for table in (panel, returns)))


def test_the_summary_says_whether_it_is_weighted(small):
    panel, returns = small
    fit = estimate(panel, returns, variant="unlimited", seed=1)
    assert fit.facts()["Weighted"] == "yes, by weight"
    assert fit.facts()["Columns"] == "household, period, consumption, income"
    with pytest.warns(lf.LifefolioWarning, match="rename WGT to weight"):
        fit = estimate(
            panel.rename(columns={"weight": "WGT"}), returns, variant="unlimited", seed=1
        )
    assert fit.facts()["Weighted"] == "no"
