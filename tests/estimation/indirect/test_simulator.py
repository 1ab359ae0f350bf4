"""The simulated panel is seen as the data were: their weights, their errors, their column types."""

import json

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.estimation import Regression, Transitions, load_summary, summarise
from lifefolio.estimation.base.covariance import sensitivity
from lifefolio.estimation.indirect.simulator import Simulator, checked_survey
from tests.models import one_type_with_a_cost

LIFE = {"first_age": 50, "retirement_age": 62, "last_age": 69, "survival": 0.99}
MODEL = one_type_with_a_cost().replace({"lifecycle": LIFE, "costs.per_period": 0.005})


@pytest.fixture(scope="module")
def lives():
    return lf.simulate_panel(lf.solve(MODEL), 8000, seed=5)


def simulator(summary, households, survey=None):
    measures, used = summary.measures()
    return Simulator(
        model=MODEL,
        measures=measures,
        used=used,
        sampling=summary.sampling,
        households=households,
        seed=1,
        options={"deaths": False},
        survey=checked_survey(survey),
    )


def test_weights_that_vary_with_the_pattern_of_waves_leave_no_bias(lives, tmp_path):
    yearly = lives.household % 2 == 0
    data = lives.assign(weight=np.where(yearly, 1.0, 5.0))[yearly | (lives.age % 4 == 2)]
    auxiliary = [Transitions(), Regression("log(income) ~ lag(log(income))")]
    summarise(data, auxiliary, bootstrap=50).save(path := tmp_path / "summary.json")
    summary = load_summary(path)
    model = simulator(summary, 30_000)
    assert (abs(model({}) - summary.values) < 3.5 * summary.table().std_error).all()
    seen = model.views({})[0]
    np.testing.assert_allclose(seen.groupby("age").weight.sum(), data.groupby("age").weight.sum())
    at_54 = seen.weight[seen.age == 54]
    assert at_54.max() / at_54.min() == pytest.approx(5)

    keys = json.loads(path.read_text())
    for damage in ({}, {pattern: [-1.0] for pattern in keys["patterns"]}):
        path.write_text(json.dumps(keys | {"pattern_weights": damage}))
        with pytest.raises(lf.InputError, match="pattern_weights"):
            load_summary(path)


def test_naming_wealth_in_one_error_leaves_the_other_on_bonds(lives):
    summary = summarise(lives[lives.household < 500], Transitions(), bootstrap=20)

    def seen(**survey):
        return simulator(summary, 500, survey).views({})[0][["stocks", "bonds", "wealth", "share"]]

    for noise in (0.3, {"bonds": 0.3}, {"stocks": 0.3}):
        never_binding = seen(noise=noise, top_code={"wealth": 1e12})
        np.testing.assert_allclose(never_binding, seen(noise=noise), atol=1e-9)
    noisy = seen(noise={"wealth": 0.1})
    top = noisy.bonds.quantile(0.9)
    capped = seen(noise={"wealth": 0.1}, top_code=top)
    np.testing.assert_allclose(
        capped[["stocks", "bonds"]], noisy[["stocks", "bonds"]].clip(upper=top)
    )
    np.testing.assert_allclose(capped.wealth, capped.stocks + capped.bonds)
    with pytest.raises(lf.InputError, match="both bonds and wealth"):
        seen(noise={"wealth": 0.1, "bonds": 0.1})


def test_fewer_statistics_than_parameters_identify_only_those_that_they_isolate():
    assert np.isnan(
        sensitivity(np.array([[1.0, 2.0], [-1.0, -2.0]]), np.array([[1.0, -1.0]]))
    ).all()
    response = sensitivity(np.array([[2.0, 0, 0], [0, 1, 3]]), np.eye(2))
    np.testing.assert_allclose(response[0], [0.5, 0], atol=1e-12)
    assert np.isnan(response[1:]).all()


@pytest.mark.parametrize("in_data", [int, float, bool, "boolean", "category"])
@pytest.mark.parametrize("in_model", [bool, int])
def test_flags_and_numbers_are_the_same_levels(lives, in_data, in_model):
    panel = lives[lives.household < 100]
    flags = panel.participates.astype(int).astype(in_data)
    auxiliary = Regression("log(income) ~ C(participates)")
    (measure,), _ = summarise(panel.assign(participates=flags), auxiliary, bootstrap=20).measures()
    outside, inside = pd.Series(np.log(panel.income)).groupby(panel.participates).mean()
    found = measure.of(panel.astype({"participates": in_model}))
    np.testing.assert_allclose(found, [outside, inside - outside])
