"""A fitted process as a model's income."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtri

import lifefolio as lf
from lifefolio import estimation as est
from tests.models import small_model
from tests.shared_data import shared

EXAMPLE = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "earnings_models.py"))
BIENNIAL = est.Canonical(0.9, 0.2, 0.3, 0.25, years=2)


def moments(model):
    """The variance of η by age, its covariance with the age before, and the variance of ε."""
    income = model.income
    values, chances = np.array(income.values), np.array(income.first_probabilities)
    covariances = np.einsum("ti,i,tij,tj->t", values[:-1], chances, income.transitions, values[1:])
    noise = np.square(income.transitory_values) @ income.transitory_probabilities
    return values**2 @ chances, covariances, noise


def test_a_canonical_chain_has_the_moments_of_its_ar1():
    variances, covariances, noise = moments(est.with_earnings(small_model(), BIENNIAL))
    decay = 0.81 ** np.arange(6)
    exact = decay * 0.3**2 + 0.25**2 * (1 - decay) / 0.19
    assert variances == pytest.approx(exact, rel=0.02)
    assert covariances == pytest.approx(0.9 * exact[:-1], rel=0.025)
    assert noise == pytest.approx(0.04, rel=0.001)


def test_a_canonical_chain_gives_the_choices_of_rouwenhorst():
    keys = {"kind": "persistent", "persistence": 0.9, "persistent_sd": 0.25, "initial_sd": 0.3}
    keys |= {"states": 21, "transitory_sd": 0.2, "replacement_rate": 0.7}
    model = small_model({"income": keys})
    chain = est.with_earnings(model, est.Canonical(0.9, 0.2, 0.3, 0.25))
    ours, theirs = (lf.solve(each).policy([2, 8], 50, 10) for each in (chain, model))
    assert ours["consumption"].to_numpy() == pytest.approx(theirs["consumption"], rel=0.015)


def test_two_year_periods_keep_the_economy():
    changes = {"costs": {"per_period": 0.01, "entry": 0.1}, "lifecycle.retirement_age": 61}
    changes |= {"borrowing": {"income_multiple": 0.5, "loan_return": 1.05}}
    model = est.with_earnings(small_model(changes | {"income.profile": [3] * 11}), BIENNIAL)
    life = model.lifecycle
    assert (life.first_age, life.retirement_age, life.last_age) == (50, 62, 68)
    assert life.survival == pytest.approx([0.98**2] * 9)
    assert model.income.profile == pytest.approx([6] * 6)
    assert model.preferences.discount_factor == pytest.approx(0.95**2)
    assert model.assets.mean_return == pytest.approx(1.06**2)
    assert model.assets.stock_sd**2 == pytest.approx((1.06**2 + 0.18**2) ** 2 - 1.06**4)
    assert (model.costs.per_period, model.costs.entry) == pytest.approx((0.06, 0.3))
    assert (model.borrowing.income_multiple, model.loan_return) == pytest.approx((0.25, 1.05**2))


@pytest.mark.parametrize("eis", [None, 0.5, 1.5])
def test_two_year_periods_keep_the_bequest(eis):
    # Without interest, impatience or risk, consumption is flat and the two plans coincide.
    yearly = lf.Model(
        lifecycle={"first_age": 50, "last_age": 55},
        preferences={"risk_aversion": 4, "discount_factor": 1, "bequest": 3, "eis": eis},
        assets={"bond_return": 1, "equity_premium": 0, "stock_sd": 0.1},
    )
    biennial = est.with_earnings(yearly, est.Canonical(0.9, 0, 0, 0, years=2), states=2)
    left = [
        lf.simulate_panel(lf.solve(each), 1, seed=1, initial_wealth=20)["bonds"].iloc[-1]
        for each in (yearly, biennial)
    ]
    assert left[1] == pytest.approx(left[0], rel=1e-3)


def test_each_type_is_converted_as_if_alone():
    other = {"weight": 2, "preferences.discount_factor": 0.9, "lifecycle.retirement_age": 58}
    model = small_model({"types": [{"weight": 1, "preferences.eis": 0.5}, other]})
    mixed = est.with_earnings(model, BIENNIAL, states=3)
    assert mixed.type_shares == model.type_shares
    assert mixed.kinds() == tuple(est.with_earnings(one, BIENNIAL, 3) for one in model.kinds())


def test_a_nonlinear_chain_keeps_the_variances_and_the_corners():
    process = est.Nonlinear.from_quantiles(
        lambda age, rank: 0.3 * ndtri(rank),
        lambda eta, age, rank: 0.7 * eta + (0.2 + 0.2 * eta**2) * np.tanh(ndtri(rank)),
        lambda age, rank: age / 500 * np.log(rank / (1 - rank)),
        years=2,
        support=(-2, 2),
    )
    model = est.with_earnings(small_model(), process)
    ratios, corners = EXAMPLE["agreement"](model, process, 20_000)
    assert ratios.to_numpy() == pytest.approx(1, abs=0.1)
    assert np.ptp(corners["process"]) > 0.2
    assert corners["chain"].to_numpy() == pytest.approx(corners["process"], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["canonical", "nonlinear"])
def test_the_shipped_chains_reproduce_the_fitted_processes(name):
    data = lf.read_table(shared("psid_earnings.csv"))
    fit = est.fit_earnings(data, name, household="person", seed=EXAMPLE["SEED"])
    ratios, corners = EXAMPLE["agreement"](lf.load_model(f"{name}-earnings"), fit.process)
    assert ratios.loc[:57, "log_earnings"].to_numpy() == pytest.approx(1, abs=0.1)
    assert corners["chain"].to_numpy() == pytest.approx(corners["process"], abs=0.1)
    if name == "nonlinear":
        kept, lost = corners["chain"].iloc[[0, 3]], corners["chain"].iloc[[1, 2]]
        assert kept.min() > max(0.8, lost.max() + 0.2)
    assert ratios.to_numpy() == pytest.approx(1, abs=0.1)


def test_the_shipped_models_differ_in_income_alone_and_suit_a_survey():
    canonical, model = (lf.load_model(f"{name}-earnings") for name in ("canonical", "nonlinear"))
    assert model.replace({"income": canonical.income.to_dict()}) == canonical
    panel = lf.simulate_panel(lf.solve(model), 4000, seed=1).query("age < 65")
    assert 0.4 < panel["participates"].mean() < 0.6
    assert (panel["desired_share"] > 0.999).mean() < 0.15
    assert np.diff(panel.groupby("college")["participates"].mean()) > 0.1


def test_a_process_that_runs_away_is_held_within_its_support():
    process = est.Nonlinear.from_quantiles(
        lambda age, rank: 0.3 * ndtri(rank),
        lambda eta, age, rank: 0.5 * eta + 5 * eta**3 + 0.2 * ndtri(rank),
        lambda age, rank: 0.1 * ndtri(rank),
        years=2,
        support=(-1, 1),
    )
    model = est.with_earnings(small_model({"lifecycle.first_age": 56}), process)
    assert np.abs(model.income.values).max() == 1


def test_a_lost_correlation_is_announced():
    with pytest.warns(lf.LifefolioWarning, match="permanent_correlation is dropped"):
        est.with_earnings(small_model({"assets.permanent_correlation": 0.2}), BIENNIAL, 2)


@pytest.mark.parametrize(
    ("changes", "arguments", "words"),
    [
        ({}, ("nonlinear",), "result of fit_earnings"),
        ({}, (BIENNIAL, 1), "states"),
        ({}, (BIENNIAL, 51), "at most 50"),
        ({}, (est.Canonical(0.9, 0.2, 0.3, 0.2, years=0.5),), "moves every 0.5 years"),
        ({}, (est.Canonical(0.9, 0.2, 3000, 0.2),), "residuals of log earnings"),
        ({"lifecycle": None}, (BIENNIAL,), "lifecycle"),
        ({"preferences.habit": {"strength": 0.2}}, (BIENNIAL,), "internal habit"),
    ],
)
def test_bad_input_is_refused(changes, arguments, words):
    with pytest.raises(lf.InputError, match=words):
        est.with_earnings(small_model(changes), *arguments)
