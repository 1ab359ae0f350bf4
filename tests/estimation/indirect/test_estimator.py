import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.estimation import indirect_inference

GAMMA, BETA, COST = "preferences.risk_aversion", "preferences.discount_factor", "costs.per_period"
WIDE = {GAMMA: (2, 15), BETA: (0.8, 0.995)}

pytestmark = pytest.mark.filterwarnings("error::lifefolio.LifefolioWarning")


def panel_of(model, households, seed=1, **options):
    return lf.simulate_panel(lf.solve(model), households=households, seed=seed, **options)


def assert_recovers(result, model):
    truth = [model.get(key) for key in result.params.index]
    assert result.converged
    assert (abs(result.params - truth) < 3 * result.std_errors).all(), result.summary()


@pytest.fixture(scope="module")
def short():
    return lf.load_model("participation-cost").replace(
        {
            "lifecycle": {"first_age": 50, "retirement_age": 62, "last_age": 69, "survival": 0.99},
            COST: 0.005,
        }
    )


@pytest.fixture(scope="module")
def data(short):
    return panel_of(short, 1000)


def test_the_standard_calibration_is_recovered_from_a_model_with_other_values():
    model = lf.load_model("cocco-gomes-maenhout")
    wrong = model.replace({GAMMA: 4.0, BETA: 0.9})
    result = indirect_inference(wrong, panel_of(model, 10_000), WIDE)
    assert result.params[GAMMA] == pytest.approx(10, rel=0.05)
    assert result.params[BETA] == pytest.approx(0.96, abs=0.005)
    assert_recovers(result, model)
    assert result.model == model.replace(result.params.to_dict())
    assert list(result.fit.columns) == ["data", "model", "std_error"]
    assert "wealth/income 100" in result.unmatched  # nobody saves at the last age


def test_a_cost_is_recovered_with_the_preferences():
    model = lf.load_model("participation-cost")
    bounds = WIDE | {COST: (0, 0.08)}
    assert_recovers(
        indirect_inference(model, panel_of(model, 2000), bounds, households=3000), model
    )


def test_an_infinite_horizon_is_recovered_past_points_without_a_solution():
    model = lf.load_model("haliassos-michaelides-infinite")
    bounds = WIDE | {BETA: (0.8, 1.2)}
    result = indirect_inference(model, panel_of(model, 2000, periods=40), bounds, households=3000)
    assert_recovers(result, model)
    assert 0 < result.failed_evaluations < result.evaluations


def test_a_function_sees_only_the_datas_ages_and_never_the_datas_shocks(short, data):
    def means(panel):
        assert set(panel["age"]) == {55, 60}
        return pd.Series({"bonds": panel["bonds"].mean(), "stocks": panel["stocks"].mean()})

    waves = data[data["age"].isin([55, 60])]
    result = indirect_inference(short, waves, {BETA: WIDE[BETA]}, means, 1000, bootstrap=50)
    assert_recovers(result, short)
    assert result.distance > 1e-3  # the data's own shocks would fit exactly
    assert result.fit.loc["stocks", "data"] == pytest.approx(waves["stocks"].mean())


def test_errors_carry_the_simulations_noise(short, data):
    many = indirect_inference(short, data, WIDE, households=8000)
    # Slopes from 250 lives are rough, so one seed's errors would not do.
    few = [
        indirect_inference(short, data, WIDE, households=250, seed=seed) for seed in range(1, 13)
    ]
    errors = np.mean([result.std_errors for result in few], axis=0)
    expected = np.sqrt((1 + 1000 / 250) / (1 + 1000 / 8000))
    np.testing.assert_allclose(errors / many.std_errors, expected, rtol=0.2)


def test_a_seed_fixes_the_estimate_whatever_the_order_of_rows(short, data):
    first = indirect_inference(short, data, WIDE, households=500)
    again = indirect_inference(short, data.sample(frac=1, random_state=1), WIDE, households=500)
    np.testing.assert_allclose(first.table(), again.table(), rtol=1e-6)


def test_a_parameter_on_its_bound_or_without_effect_is_named(short, data):
    with pytest.warns(lf.LifefolioWarning, match="discount_factor is on its bound"):
        result = indirect_inference(short, data, {BETA: (0.7, 0.85)}, households=500)
    assert any("The model misses" in note for note in result.notes)
    with pytest.warns(lf.LifefolioWarning, match="disaster_income is not identified"):
        result = indirect_inference(short, data, {"income.disaster_income": (0, 1)}, households=500)
    assert result.std_errors.isna().all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.drop(columns="bonds"), "no column bonds"),
        (lambda data: data.assign(income=data["income"].mask(data.index == 7)), "income.*row 7"),
        (lambda data: data.assign(stocks="none"), "stocks holds none in row 0"),
        (lambda data: data.assign(age=data["age"] - 50), "age holds 0 .* from 50 to 69"),
        (lambda data: pd.concat([data, data.iloc[[3]]]), "row 3 repeats household"),
        (lambda data: data.head(40), "no statistic can be matched"),
        (lambda data: data.head(0), "empty"),
        (lambda data: "panel.csv", "must be a pandas DataFrame"),
    ],
)
def test_bad_data_is_refused(short, data, spoil, message):
    with pytest.raises(lf.InputError, match=message):
        indirect_inference(short, spoil(data), WIDE, households=100)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"preferences.risk_aversoin": (2, 9)}}, "Did you mean"),
        ({"parameters": {"numerics.grid_max": (2, 9)}}, "cannot be estimated"),
        ({"parameters": {"income.log_profile": (2, 9)}}, "cannot be estimated"),
        ({"parameters": {BETA: (80, 99)}}, "No starting point.*4% is 0.04"),
        ({"auxiliary": lambda panel: panel[["cash"]].mean()}, "fewer usable statistics"),
        ({"auxiliary": lambda panel: 1.0}, "must return a pandas Series"),
        ({"auxiliary": "profiles"}, "must be AgeProfiles"),
        ({"simulation": {"death": False}}, "Did you mean deaths"),
        ({"households": 0}, "households is 0"),
    ],
)
def test_bad_arguments_are_refused(short, data, arguments, message):
    with pytest.raises(lf.InputError, match=message):
        indirect_inference(short, data, **{"parameters": WIDE, "households": 100} | arguments)


@pytest.mark.slow
def test_intervals_cover_the_truth(short):
    solution, covered = lf.solve(short), []
    for seed in range(200):
        sample = lf.simulate_panel(solution, households=1000, seed=seed)
        ends = indirect_inference(short, sample, WIDE, households=2000, seed=seed).conf_int()
        covered.append((ends["lower"] < [5, 0.9]) & (ends["upper"] > [5, 0.9]))
    coverage = np.mean(covered, axis=0)
    print("Coverage of 95% intervals:", coverage)
    assert ((coverage >= 0.88) & (coverage <= 0.99)).all()
