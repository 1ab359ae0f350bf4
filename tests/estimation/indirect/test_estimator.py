from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.estimation import (
    AgeProfiles,
    Regression,
    Scores,
    Transitions,
    indirect_inference,
    load_summary,
    summarise,
)
from lifefolio.simulate.survey import Survey
from tests.models import one_type_with_a_cost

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
    return one_type_with_a_cost().replace(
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
    assert list(result.fit.columns) == ["data", "model", "std_error", "profile", "age"]
    assert list(result.fit.loc["share 45-49", ["profile", "age"]]) == ["share", 47]
    assert "wealth/income 100" in result.unmatched  # nobody saves at the last age


def test_a_cost_is_recovered_with_the_preferences():
    model = one_type_with_a_cost()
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


@pytest.mark.parametrize("weighting", ["diagonal", "identity", "optimal"])
def test_a_noisy_rotating_survey_is_recovered_under_each_weighting(short, weighting):
    short = short.replace({COST: 0.03})  # so that many enter and leave
    errors = {"noise": 0.4, "top_code": {"bonds": 40.0}}
    seen = lf.survey(panel_of(short, 4000), **errors, every=2, waves=4, seed=1)
    auxiliary = [AgeProfiles(), Transitions(), Regression("share ~ age", "scores")]
    options = {"households": 3000, "weighting": weighting}
    result = indirect_inference(short, seen, WIDE, auxiliary, survey=errors, **options)
    assert_recovers(result, short)
    assert result.j_test.degrees_of_freedom == len(result.fit) - 2
    assert result.j_test.p_value > 0.01
    assert result.fit[["profile", "age"]].tail(2).isna().all(axis=None)


@pytest.mark.parametrize(
    ("survey", "named"),
    [
        (
            {"noise": 0.1, "every": 2, "waves": 4, "attrition": 0.1},
            "survey.every, survey.waves, survey.attrition are",
        ),
        ({"noise": 0.1, "ages": [55, 60], "cross_section": False}, "survey.ages is"),
        (Survey(noise=0.1, cross_section=True), "survey.cross_section is"),
    ],
)
def test_a_surveys_timing_is_named_in_a_warning_and_changes_nothing(short, data, survey, named):
    seen = lf.survey(data, noise=0.1, seed=1)
    fit = partial(indirect_inference, short, seen, {BETA: WIDE[BETA]}, households=300, bootstrap=30)
    with pytest.warns(lf.LifefolioWarning, match=f"^{named} ignored") as caught:
        timed = fit(survey=survey)
    assert [warning.filename for warning in caught] == [__file__]
    pd.testing.assert_frame_equal(timed.table(), fit(survey={"noise": 0.1}).table())


def test_the_j_test_rejects_a_model_that_leaves_out_the_noise(short, data):
    result = indirect_inference(short, lf.survey(data, noise=0.6, seed=1), WIDE, households=2000)
    assert result.j_test.p_value < 1e-6


def test_weights_undo_an_oversampling_of_the_rich(short):
    seen = lf.survey(panel_of(short, 20_000), cross_section=True, seed=1).drop(columns="household")
    chance = np.where(seen["stocks"] + seen["bonds"] > seen["income"], 0.5, 0.15)
    drawn = seen.assign(weight=1 / chance)[np.random.default_rng(1).random(len(seen)) < chance]
    assert_recovers(indirect_inference(short, drawn, WIDE, households=2000), short)
    unweighted = indirect_inference(short, drawn.drop(columns="weight"), WIDE, households=2000)
    assert (abs(unweighted.params - [5, 0.9]) > 3 * unweighted.std_errors).any()


def test_a_users_score_equals_the_built_in_one(short, data):
    def fit(panel):
        return pd.Series(np.polyfit(panel["age"], panel["share"], 1), ["age", "constant"])

    def score(panel, estimate):
        residuals = panel["share"] - estimate["constant"] - estimate["age"] * panel["age"]
        return pd.Series([residuals.mean(), (residuals * panel["age"]).mean()])

    own, built_in = (
        indirect_inference(short, data, {GAMMA: WIDE[GAMMA]}, auxiliary, 1000, bootstrap=30)
        for auxiliary in (Scores(fit, score), Regression("share ~ age", match="scores"))
    )
    assert_recovers(own, short)
    np.testing.assert_allclose(own.table(), built_in.table(), rtol=1e-6)


def test_a_types_weight_and_an_item_of_a_list_are_recovered(short):
    types = [{"weight": 1.0}, {"weight": 0.5, "preferences": {"discount_factor": 0.7}}]
    model = short.replace({"types": types})
    bounds = {"types.1.weight": (0.05, 3), "income.log_profile.0": (0, 2)}
    auxiliary = [AgeProfiles(), Regression("log(income) ~ 1")]
    assert_recovers(
        indirect_inference(model, panel_of(model, 1000), bounds, auxiliary, 2000), model
    )


def test_sensitivity_predicts_the_estimate_from_other_statistics(short, data):
    summary = summarise(data)
    first = indirect_inference(short, summary, WIDE, households=10_000)
    shift = 3 * first.fit["std_error"] * (first.fit["profile"] == "wealth/income")
    moved = replace(summary, values=summary.values + shift.to_numpy())
    second = indirect_inference(short, moved, WIDE, households=10_000)
    missed = second.params - first.params - first.sensitivity @ shift
    assert (abs(missed) < 0.3 * first.std_errors).all()
    assert (abs(second.params - first.params) > first.std_errors).any()


def test_a_summary_an_executor_and_a_resume_all_give_the_same_bits(short, data, tmp_path):
    class Interrupted(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *task):
            self.tasks += 1
            if self.tasks == 50:
                raise KeyboardInterrupt
            return super().submit(*task)

    def estimate(source, auxiliary, **options):
        return indirect_inference(
            short, source, WIDE, auxiliary, 500, bootstrap=30, **options
        ).table()

    built_in = [AgeProfiles(), Regression("share ~ age")]
    summarise(data, built_in, bootstrap=30).save(tmp_path / "s.json")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pooled = estimate(load_summary(tmp_path / "s.json"), None, executor=pool)
    assert pooled.equals(estimate(data, built_in))
    both = [AgeProfiles(), lambda panel: panel[["consumption"]].median()]
    with pytest.raises(KeyboardInterrupt), Interrupted(2) as pool:
        estimate(data, both, checkpoint=tmp_path / "run", executor=pool)
    assert estimate(data, both, checkpoint=tmp_path / "run").equals(estimate(data, both))
    with pytest.raises(lf.InputError, match="weighting"):
        estimate(data, both, checkpoint=tmp_path / "run", weighting="identity")


def test_parameters_that_mimic_each_other_are_named_as_weak(short, data):
    bounds = {BETA: WIDE[BETA], "lifecycle.survival": (0.9, 1)}
    with pytest.warns(lf.LifefolioWarning, match="is (weakly|not) identified"):
        result = indirect_inference(short, data, bounds, households=500)
    assert set(result.weak) == set(bounds)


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
        (
            lambda data: data.assign(income=data["income"].mask(data.index == 7, np.inf)),
            "income.*row 7",
        ),
        (lambda data: data.assign(weight=1 - 2 * (data.index == 7)), "weight holds -1 in row 7"),
        (lambda data: data.assign(weight=0), "every row is left out.*weight is zero"),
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
        ({"parameters": {BETA: (0.99, 0.8)}}, "discount_factor has the bounds .*low below high"),
        ({"weighting": "optimum"}, "Did you mean optimal"),
        ({"weighting": "optimal", "bootstrap": 20}, "too few for optimal weights"),
        ({"survey": {"nois": 0.1}}, "Did you mean noise"),
        ({"survey": {"noise": {"incme": 0.1}}}, "Did you mean income"),
        ({"households": 0}, "households is 0"),
    ],
)
def test_bad_arguments_are_refused(short, data, arguments, message):
    with pytest.raises(lf.InputError, match=message):
        indirect_inference(short, data, **{"parameters": WIDE, "households": 100} | arguments)
