import pickle

import numpy as np
import pytest

import lifefolio as lf
from lifefolio.solver.grid import with_fixed_grid
from tests.models import reference_model, small_model

TYPES = [
    {"weight": 3, "costs": {"per_period": 0.05}, "traits": {"college": 0, "job": "clerk"}},
    {
        "weight": 1,
        "preferences.risk_aversion": 9,
        "lifecycle": {"survival": 0.9, "retirement_age": 65},
        "income": {"log_profile": [1.0], "transitory_sd": 0.05},
        "traits": {"college": 1, "job": "nurse"},
    },
]


@pytest.fixture(scope="module")
def mixed():
    return lf.solve(with_fixed_grid(small_model({"types": TYPES})))


def alone(solution, kind):
    changes = [
        {"costs.per_period": 0.05},
        {
            "preferences.risk_aversion": 9,
            "lifecycle.survival": 0.9,
            "lifecycle.retirement_age": 65,
            "income.log_profile": [1.0],
            "income.transitory_sd": 0.05,
        },
    ]
    return lf.solve(solution.model.replace({"types": None} | changes[kind]))


@pytest.mark.parametrize("kind", [0, 1])
def test_each_type_lives_as_it_would_alone(mixed, kind):
    own = alone(mixed, kind)
    assert mixed.policy([1, 5], 55, type=kind).equals(own.policy([1, 5], 55))
    assert mixed.threshold(55, type=kind) == own.threshold(55)
    assert lf.welfare_loss(mixed, 0.5, type=kind) == lf.welfare_loss(own, 0.5)
    panel, expected = (lf.simulate_panel(each, 1500, seed=1) for each in (mixed, own))
    members = panel[panel.type == kind]
    expected = expected[expected.household.isin(members.household)]
    assert members[expected.columns].reset_index(drop=True).equals(expected.reset_index(drop=True))
    assert set(members.job) == {TYPES[kind]["traits"]["job"]}
    assert (members.college == kind).all()
    assert panel.college.dtype == np.int64


def test_the_distribution_weighs_types_by_their_living_members(mixed):
    panel = lf.simulate_panel(mixed, 60_000, seed=1, shocks="nodes")
    assert panel.type[panel.age == 50].mean() == pytest.approx(0.25, abs=0.007)
    rows = panel.assign(stocks=panel.stocks / panel.permanent_income).groupby("age")
    for column in ("stocks", "participates"):
        gap = lf.distribution(mixed).means()[column] - rows[column].mean()
        assert (gap.abs() <= 4 * rows[column].sem() + 1e-12).all()
    assert lf.distribution(mixed, type=1).means().equals(lf.distribution(alone(mixed, 1)).means())


def test_the_file_keeps_every_type(mixed, tmp_path):
    mixed.save(tmp_path / "policy.h5")
    loaded = lf.load_solution(tmp_path / "policy.h5")
    assert loaded.model == mixed.model == pickle.loads(pickle.dumps(mixed.model))
    assert hash(loaded.model) == hash(mixed.model)
    assert lf.simulate_panel(loaded, 700, 1).equals(lf.simulate_panel(mixed, 700, 1, threads=1))
    assert lf.check(loaded, both_solvers=False).passed


def test_dotted_keys_reach_types_and_items(mixed):
    model = mixed.model.replace(
        {"types.0.preferences.eis": 0.3, "types.1.weight": 3, "types.1.income.log_profile.0": 2.0}
    )
    assert model.type_shares == (0.5, 0.5)
    assert model.get("types.0.preferences.eis") == 0.3
    assert model.get("types.0.preferences.risk_aversion") == 4
    assert model.get("types.1.income.log_profile.0") == 2
    assert (
        model.replace({"types.1.preferences.risk_aversion": None})
        .for_type(1)
        .preferences.risk_aversion
        == 4
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"types.0.costs.per_perod": 1}, "types.0: costs.per_perod is not a key. Did you mean"),
        ({"types.1.preferences.risk_aversion": -1}, "types.1: preferences.risk_aversion is -1"),
        ({"types.0.weight": -1}, "types.weight is -1"),
        ({"types.0.weight": 0, "types.1.weight": 0}, "0 for every type"),
        ({"types.2.weight": 1}, "items 0 to 1"),
        ({"types.0.lifecycle.last_age": 80}, "must be the same for all"),
        ({"types.0.numerics": {"nodes": 3}}, "types.numerics is not a key"),
        ({"types.0.traits.sex": 1}, "types.1.traits.sex is missing"),
        ({"types.1.traits.job": 2}, "numbers for all types, or text"),
        ({"types.1.traits.college": True}, "college is True, but 0 for the first type"),
        ({"types.1.traits.job": " "}, "types.1.traits.job is empty"),
        ({"types.1.traits.college": 2**63}, "types.1.traits.college is too large"),
        ({"types": [{"weight": 1, "traits": {"age": 1}}]}, "cannot name a column"),
        ({"types": [{"costs": {"entry": 1}}]}, "types.weight is missing"),
    ],
)
def test_bad_types_are_refused(mixed, changes, message):
    with pytest.raises(lf.InputError, match=message):
        mixed.model.replace(changes)


def test_errors_name_the_type(mixed):
    with pytest.raises(lf.InputError, match="types run from 0 to 1"):
        mixed.policy(1, 55, type=2)
    types = [{"weight": 1}, {"weight": 1, "preferences.discount_factor": 1.3}]
    with pytest.raises(lf.NoSolutionError, match=r"types\.1: This infinite horizon"):
        lf.solve(reference_model("infinite", {"types": types}))
