"""The reference policies, which come from value iteration with a global search on 6,000 points."""

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from tests.models import REFERENCE, reference_model

TOLERANCES = {
    "life-cycle": 0.001,
    "infinite": 0.003,
    "infinite-correlated": 0.003,
    "epstein-zin-bequest": 0.003,
    "per-period-cost": 0.005,
    "entry-cost": 0.005,
    "persistent-income-cost": 0.005,
}


def beside_reference(solution, name):
    parts = []
    table = pd.read_csv(REFERENCE / f"{name}.csv")
    for (age, state, entered), rows in table.groupby(["age", "state", "entered"], dropna=False):
        where = {"age": None if np.isnan(age) else age, "state": state, "entered": entered}
        ours = solution.policy(rows.cash, **where).set_index(rows.index)
        ours["threshold"] = solution.threshold(**where)
        parts.append(rows.join(ours.add_suffix("_ours")))
    return pd.concat(parts)


@pytest.mark.parametrize("method", ["euler", "value"])
@pytest.mark.parametrize("name", TOLERANCES)
def test_default_numerics_meet_the_reference(name, method):
    model = reference_model(name, {"numerics.method": method})
    rows = beside_reference(lf.solve(model), name)
    if model.has_costs:
        assert np.allclose(rows.threshold_ours, rows.threshold, rtol=0.03, atol=0)
        rows = rows[abs(rows.cash / rows.threshold - 1) > 0.05]
    error = abs(rows.consumption_ours / rows.consumption - 1)
    saves = rows.consumption <= 0.99 * rows.cash
    misses = (error > TOLERANCES[name]) | (saves & (abs(rows.share_ours - rows.share) > 0.01))
    assert misses.mean() <= (0.02 if model.has_costs else 0)
    assert error.max() <= 0.03


def test_the_shipped_models_are_those_of_the_reference():
    assert lf.load_model("cocco-gomes-maenhout") == reference_model("life-cycle")
    assert lf.load_model("haliassos-michaelides-infinite") == reference_model("infinite")
