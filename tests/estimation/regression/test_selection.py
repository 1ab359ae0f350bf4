from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

from lifefolio import InputError, LifefolioWarning
from lifefolio import estimation as est
from lifefolio.estimation.regression.copulas import COPULAS
from lifefolio.estimation.regression.rotation import RotatedProgram
from tests.selected import RHOS, selected_data, true_params
from tests.shared_data import shared

QUARTILES = [0.25, 0.5, 0.75]


def fit(data, formula="y ~ x", selection="d ~ x + z", quantiles=QUARTILES, **options):
    return est.quantile_selection(formula, data, selection, quantiles, **options)


@pytest.fixture
def data():
    return selected_data(2000, 1)


@pytest.fixture(scope="module")
def large():
    data = selected_data(40_000, 2)
    return data, fit(data)


@pytest.fixture
def women():
    table = pd.read_csv(shared("womenwk.csv"))
    return {
        "formula": "wage ~ education + age",
        "data": table.assign(works=table["wage"].notna()),
        "selection": "works ~ education + age + married + children",
        "quantiles": [0.1, 0.5, 0.9],
    }


def test_womenwk_at_the_published_rho(women):
    result = est.quantile_selection(**women, rho=-0.647834836)
    published = [
        [-8.498509, 1.112867, 0.204362],
        [0.582808, 1.017025, 0.202898],
        [8.914995, 0.888888, 0.227200],
    ]
    assert result.params.T.to_numpy() == pytest.approx(np.array(published), abs=1e-4)
    plain, probit = result.uncorrected.params[0.5], result.selection.params
    assert list(plain) == pytest.approx([5.312028, 0.906493, 0.160184], abs=1e-4)
    assert list(probit) == pytest.approx(
        [-2.467365, 0.058365, 0.034721, 0.430857, 0.447325], abs=1e-6
    )


def test_womenwk_with_rho_left_free(women):
    result = est.quantile_selection(**women)
    assert result.rho == pytest.approx(-0.647834836, abs=0.03)
    assert result.rho_std_error == pytest.approx(0.0735, rel=0.2)
    assert result.converged and result.direction.startswith("positive")
    assert result.direction in " ".join(result.summary().split())


@pytest.mark.parametrize("copula", COPULAS)
def test_every_copula_gives_back_the_truth(copula):
    result = fit(selected_data(30_000, 3, copula), copula=copula)
    kendall = COPULAS[copula].kendall(RHOS[copula])
    assert abs(result.rho - RHOS[copula]) < 3 * result.rho_std_error
    assert result.kendall == pytest.approx(kendall, abs=0.04)
    assert result.direction.startswith("positive" if kendall < 0 else "negative")
    truth, plain = true_params(QUARTILES), result.uncorrected
    assert (abs(result.params - truth) < 3.5 * result.std_errors).all(axis=None)
    assert (abs(plain.params - truth) > 10 * plain.std_errors).loc["Intercept"].all()


def test_uncorrected_is_quantile_regression_on_participants(data):
    ours = fit(data).uncorrected
    plain = est.quantile_regression("y ~ x", data[data.d == 1], quantiles=QUARTILES)
    pd.testing.assert_frame_equal(ours.params, plain.params)
    pd.testing.assert_frame_equal(ours.std_errors, plain.std_errors, rtol=0.02)


def test_whole_weights_act_as_copies_of_a_household(data):
    data = data.assign(w=np.arange(len(data)) % 4, household=np.arange(len(data)))
    weighted, copied = fit(data, weights="w"), fit(data.loc[data.index.repeat(data.w)])
    assert weighted.rho == pytest.approx(copied.rho, abs=1e-5)
    pd.testing.assert_frame_equal(weighted.params, copied.params, atol=1e-6)
    assert weighted.rho_std_error == pytest.approx(copied.rho_std_error, rel=0.03)
    pd.testing.assert_frame_equal(weighted.std_errors, copied.std_errors, rtol=0.15)


def test_analytic_errors_agree_with_bootstraps_by_household():
    data = selected_data(3000, 4).assign(household=range(3000))
    data = pd.concat([data, data], ignore_index=True)
    analytic = fit(data)
    for size in (None, 1000):
        drawn = fit(data, bootstrap=200, bootstrap_size=size, seed=1)
        assert drawn.rho == analytic.rho
        assert drawn.rho_std_error == pytest.approx(analytic.rho_std_error, rel=0.2)
        pd.testing.assert_frame_equal(drawn.std_errors, analytic.std_errors, rtol=0.3)
    by_row = fit(data.drop(columns="household"))
    assert analytic.rho_std_error / by_row.rho_std_error == pytest.approx(np.sqrt(2), rel=1e-3)


def test_a_bootstrap_is_the_same_on_threads_and_from_a_checkpoint(data, tmp_path):
    options = {"bootstrap": 12, "seed": 5}
    alone = fit(data, **options)
    with ThreadPoolExecutor(2) as pool:
        shared = fit(data, **options, executor=pool, checkpoint=tmp_path / "state")
    resumed = fit(data, **options, checkpoint=tmp_path / "state")
    assert alone.cov.equals(shared.cov) and alone.cov.equals(resumed.cov)
    with pytest.raises(InputError, match="state"):
        fit(data, **options, copula="frank", checkpoint=tmp_path / "state")


def test_latent_distribution_matches_the_hidden_outcomes(large):
    data, result = large
    found, deciles = result.latent_distribution(), np.arange(1, 10) / 10
    groups = {"participants": data.d == 1, "non_participants": data.d == 0, "all": data.d >= 0}
    for group, rows in groups.items():
        hidden = data.latent[rows]
        assert list(found.quantiles(deciles)[group]) == pytest.approx(
            list(hidden.quantile(deciles)), abs=0.08
        )
        assert found.means()[group] == pytest.approx(hidden.mean(), abs=0.05)
        assert found.cdf(1.5).loc[1.5, group] == pytest.approx(np.mean(hidden <= 1.5), abs=0.02)


def test_predicted_quantiles_split_the_outcomes(large):
    data, result = large
    below = result.predict(data).ge(data.latent, axis=0)
    assert list(below.mean()) == pytest.approx(QUARTILES, abs=0.015)
    for rows in (data.z < 0, data.z > 0):
        holders = data[rows & (data.d == 1)]
        below = result.predict(holders[["x", "z"]], kind="observed").ge(holders.y, axis=0)
        assert list(below.mean()) == pytest.approx(QUARTILES, abs=0.02)


def test_counterfactuals_match_other_populations(large):
    data, result = large
    other = selected_data(100_000, 6, intercept=-1.5)
    found = result.counterfactual(participation=other.d.mean())
    assert found.participation == pytest.approx(other.d.mean())
    assert found.means()["participants"] == pytest.approx(other.y.mean(), abs=0.03)
    high = data[data.x > 1.5]
    found = result.counterfactual(high[["x", "z"]])
    assert found.participation == pytest.approx(high.d.mean(), abs=0.01)
    expected = [high.y.mean(), high.latent[high.d == 0].mean(), high.latent.mean()]
    assert list(found.means()) == pytest.approx(expected, abs=0.07)
    with pytest.raises(InputError, match="participation is 60"):
        result.counterfactual(participation=60)
    with pytest.raises(InputError, match="x"):
        result.counterfactual(high.assign(x=np.nan))


def test_a_logit_link_recovers_a_logit_first_step():
    data = selected_data(20_000, 7)
    chance = ndtr(-0.5 + 0.6 * data.x + data.z)
    result = fit(data.assign(odds=np.log(chance / (1 - chance))), "y ~ x", "d ~ odds", link="logit")
    assert list(result.selection.params) == pytest.approx([0, 1], abs=0.04)
    assert result.rho == pytest.approx(RHOS["gaussian"], abs=0.04)


def test_shares_of_one_above_the_fit_change_nothing(data):
    shares = expit(data.y).mask(data.y > 5, 1.0)
    result, direct = fit(data.assign(y=shares), transform="logit"), fit(data)
    assert f"{(data.y > 5).sum()} at 1" in result.notes[0]
    assert result.rho == pytest.approx(direct.rho, abs=1e-5)
    pd.testing.assert_frame_equal(result.params, direct.params)
    pd.testing.assert_frame_equal(result.predict(data), expit(direct.predict(data)))


def test_a_fit_that_reaches_a_share_of_one_is_reported(data):
    data = data.assign(y=expit(data.y).mask(data.y > 2.8, 1.0))
    with pytest.warns(LifefolioWarning, match=r"0\.9.* reach a share of 0 or 1.*rho_quantiles"):
        fit(data, quantiles=[0.25], transform="logit")
    result = fit(data, quantiles=[0.25], transform="logit", rho_quantiles=[0.2, 0.3, 0.4])
    assert abs(result.rho - RHOS["gaussian"]) < 2 * result.rho_std_error


def test_a_raw_cubic_beside_dollars_is_ordinary(data):
    generator = np.random.default_rng(8)
    data = data.assign(age=generator.integers(25, 80, len(data)), income=data.x * 1e5)
    raw, tidy = "age + I(age**2) + I(age**3) + income", "poly(age, 3) + x"
    one, other = (fit(data, f"y ~ {terms}", f"d ~ {terms} + z") for terms in (raw, tidy))
    assert one.rho == pytest.approx(other.rho, abs=1e-5)
    assert one.rho_std_error == pytest.approx(other.rho_std_error, rel=1e-4)
    pd.testing.assert_frame_equal(one.predict(data), other.predict(data), atol=1e-6)
    assert list(one.std_errors.loc["income"] * 1e5) == pytest.approx(
        list(other.std_errors.loc["x"]), rel=1e-4
    )


def test_heavy_ties_are_ordinary():
    data = selected_data(10_000, 9)
    result = fit(data.assign(y=(data.y * 4).round() / 4, x=(data.x * 4).round() / 4))
    assert result.rho == pytest.approx(RHOS["gaussian"], abs=0.07)
    assert result.params.to_numpy() == pytest.approx(true_params(QUARTILES), abs=0.2)
    assert (result.std_errors > 0.01).all(axis=None)


def test_outcomes_of_non_participants_are_never_read(data):
    expected = fit(data).params
    zeros = data.assign(y=np.exp(data.y).fillna(0))
    pd.testing.assert_frame_equal(fit(zeros, "log(y) ~ x").params, expected)


def test_no_root_is_reported(data):
    with pytest.warns(LifefolioWarning, match="no root.*clayton-90"):
        result = fit(data, copula="clayton")
    assert not result.converged and result.rho == 0 and result.rho_roots == ()
    assert result.direction.startswith("unknown") and "rho: 0 (no root)" in result.summary()


def test_several_roots_are_found_and_a_rising_one_is_chosen():
    class Wavy(RotatedProgram):
        def moment(self, rho, quantiles):
            return (rho + 0.6) * (rho - 0.1) * (rho - 0.8)

    ones = np.ones(3)
    found = Wavy(ones[:, None], ones, ones, ones, COPULAS["gaussian"]).find_rho()
    assert found.roots == pytest.approx((-0.6, 0.1, 0.8), abs=1e-5)
    assert found.rho == found.roots[0]


def test_an_irrelevant_excluded_variable_is_reported():
    data = selected_data(600, 10).assign(noise=np.random.default_rng(0).normal(size=600))
    with pytest.warns(LifefolioWarning) as caught:
        fit(data, selection="d ~ x + I(x**2) + noise")
    assert any("noise" in str(each.message) and "weak" in str(each.message) for each in caught)


def test_a_quantile_that_participants_do_not_reach_is_reported():
    with pytest.warns(LifefolioWarning, match=r"0\.01 .*too few"):
        fit(selected_data(1000, 11, rho=-0.9, intercept=-2), quantiles=[0.01, 0.9], rho=-0.9)


def test_a_fixed_rho_needs_no_excluded_variable(data):
    result = fit(data, "y ~ x + z", rho=RHOS["gaussian"])
    assert (abs(result.params.loc["z"]) < 3 * result.std_errors.loc["z"]).all()
    assert result.rho_std_error == 0


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"w": lambda t: 2 * t.x}, {"formula": "y ~ x + w"}, "w is collinear with x"),
        ({"w": lambda t: 2 * t.z}, {"selection": "d ~ x + z + w"}, "w is collinear with z"),
        ({"w": lambda t: t.d + t.x / 9}, {"selection": "d ~ z + w"}, "(?i)separat.*w|w.*separat"),
        ({}, {"selection": "d ~ x"}, "no excluded variable"),
        ({}, {"selection": "d ~ x + I(x**2)"}, "no excluded variable"),
        ({"d": 0}, {}, "d is 0 in every"),
        ({"d": 1, "y": lambda t: t.latent}, {}, "d is 1 in every"),
        ({"d": lambda t: t.d * 2}, {}, "d .*2"),
        ({"d": lambda t: t.d.mask(t.index == 7, 1), "y": lambda t: t.y.mask(t.index == 7)}, {},
         "y .* row 7"),
        ({"y": lambda t: t.d * 3.0}, {}, "y is 3 for every participant"),
        ({}, {"quantiles": [0.5, 1]}, "quantiles.* 1"),
        ({}, {"rho_quantiles": [0]}, "rho_quantiles.* 0"),
        ({}, {"transform": "logit"}, "y is .* in row .* shares from 0 to 1"),
        ({}, {"transform": "log"}, "transform is 'log'"),
        ({}, {"link": "probt"}, "probit"),
        ({}, {"rho": 2}, "rho is 2"),
        ({}, {"bootstrap_size": 100}, "bootstrap"),
    ],
)  # fmt: skip
def test_bad_input_is_named(data, change, options, message):
    with pytest.raises(InputError, match=message):
        fit(data.assign(**change), **options)


@pytest.mark.parametrize(
    ("copula", "rho", "expected"),
    [
        ("gaussian", -0.9, (-1, -0.508)),
        ("gaussian", 0.9, (0.508, 1)),
        ("gaussian", 0.1, (-0.292, 0.492)),
        ("frank", -0.9, (-1.292, -0.508)),
        ("plackett", 0.1, (0, 0.492)),
        ("clayton-90", 0.1, (0, 0.492)),
        ("gumbel-270", 1.1, (1, 1.492)),
    ],
)
def test_the_interval_for_rho_stays_in_the_copulas_range(large, copula, rho, expected):
    result = replace(large[1], copula=copula, rho=rho, rho_std_error=0.2)
    assert result.rho_conf_int() == pytest.approx(expected, abs=1e-4)
