"""The Monte Carlo study whose table is in docs/monte-carlo.md."""

from functools import partial

import pytest

import lifefolio as lf
from tests.models import one_type_with_a_cost

BOUNDS = {
    "preferences.risk_aversion": (2, 15),
    "preferences.discount_factor": (0.8, 0.995),
    "costs.per_period": (0, 0.03),
}
SHORT_LIFE = {"first_age": 50, "retirement_age": 62, "last_age": 69, "survival": 0.99}


@pytest.mark.slow
def test_intervals_cover_the_truth():
    model = one_type_with_a_cost()
    model = model.replace({"lifecycle": SHORT_LIFE, "costs.per_period": 0.005})
    study = lf.estimation.monte_carlo(
        partial(lf.simulate_panel, lf.solve(model), 1000),
        partial(lf.estimation.indirect_inference, model, parameters=BOUNDS, households=2000),
        {key: model.get(key) for key in BOUNDS},
        replicates=200,
    )
    print(study)
    assert study.failed + study.unconverged <= 4  # or the coverage is that of the easy samples
    assert study.table()["coverage"].between(0.88, 0.99).all()
