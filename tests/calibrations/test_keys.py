"""No key of the schema can be ignored: whatever reads a model responds to it, or refuses it."""

from functools import cache

import numpy as np
import pytest

import lifefolio as lf
from lifefolio.calibrations import keys, tables

BASE = lf.Model(
    lifecycle={"first_age": 60, "retirement_age": 62, "last_age": 62, "survival": 0.98},
    preferences={"risk_aversion": 4, "discount_factor": 1.1},
    income={"permanent_sd": 0.1, "transitory_sd": 0.2, "replacement_rate": 0.5},
    assets={"bond_return": 1.02, "equity_premium": 0.01, "stock_sd": 0.18},
    numerics={"nodes": 3},
)
CHAIN = {"income.permanent_sd": 0.0, "income.kind": "persistent", "income.states": 3}
CHAIN |= {"income.persistence": 0.9, "income.persistent_sd": 0.1}
MARKOV = {"income.permanent_sd": 0.0, "income.kind": "markov", "income.transitory_sd": 0.0}
MARKOV |= {"income.values": [-0.2, 0.2], "income.transitions": [[0.9, 0.1], [0.2, 0.8]]}
MARKOV |= {"income.first_probabilities": [0.5, 0.5], "income.transitory_values": [-0.1, 0.1]}
FACTOR = {"assets.mean_reversion": {"persistence": 0.8, "sd": 0.01, "states": 2}}
CRASH = {"assets.crash_probability": 0.02, "assets.crash_return": 0.6}
HABIT = {"preferences.habit": {"strength": 0.2}}
LOANS = {"borrowing.income_multiple": 0.3, "preferences.discount_factor": 0.3}
FOR_EVER = {"lifecycle": None, "preferences.discount_factor": 0.6}

# For each key: a value to try, and the other keys that give it a meaning.
TRIALS = {
    "lifecycle.first_age": (61, {}),
    "lifecycle.last_age": (63, {}),
    "lifecycle.retirement_age": (61, {}),
    "lifecycle.survival": (0.8, {}),
    "lifecycle.years_per_period": (2, {}),
    "preferences.risk_aversion": (6, {}),
    "preferences.discount_factor": (0.9, {}),
    "preferences.eis": (0.5, {}),
    "preferences.bequest": (1.0, {}),
    "preferences.rank_weighting": (0.7, {}),
    "preferences.habit": (0.1, {}),
    "preferences.habit.strength": (0.1, HABIT),
    "preferences.habit.persistence": (0.1, HABIT),
    "preferences.habit.initial": (0.1, HABIT),
    "income.kind": (CHAIN, {}),
    "income.growth": (1.05, {}),
    "income.profile": ([1.0, 1.2], {}),
    "income.log_profile": ([0.0, 0.03], {}),
    "income.permanent_sd": (0.15, {}),
    "income.transitory_sd": (0.3, {}),
    "income.centering": ("log", {}),
    "income.replacement_rate": (0.8, {}),
    "income.disaster_probability": (0.1, {"income.disaster_income": 0.3}),
    "income.disaster_income": (0.3, {"income.disaster_probability": 0.1}),
    "income.persistence": (0.7, CHAIN),
    "income.persistent_sd": (0.2, CHAIN),
    "income.initial_sd": (0.1, CHAIN),
    "income.states": (2, CHAIN),
    "income.values": ([-0.3, 0.3], MARKOV),
    "income.transitions": ([[0.6, 0.4], [0.2, 0.8]], MARKOV),
    "income.first_probabilities": ([0.2, 0.8], MARKOV),
    "income.transitory_values": ([-0.3, 0.3], MARKOV),
    "income.transitory_probabilities": ([0.3, 0.7], MARKOV),
    "assets.bond_return": (1.05, {}),
    "assets.equity_premium": (0.02, {}),
    "assets.stock_sd": (0.25, {}),
    "assets.distribution": ("normal", {}),
    "assets.permanent_correlation": (0.3, {"assets.equity_premium": 0.06}),
    "assets.transitory_correlation": (0.3, {"assets.equity_premium": 0.06}),
    "assets.crash_probability": (0.01, CRASH | {"assets.equity_premium": 0.04}),
    "assets.crash_return": (0.8, CRASH | {"assets.equity_premium": 0.04}),
    "assets.mean_reversion.persistence": (0.5, FACTOR),
    "assets.mean_reversion.sd": (0.02, FACTOR),
    "assets.mean_reversion.correlation": (-0.6, FACTOR),
    "assets.mean_reversion.states": (3, FACTOR),
    "costs.per_period": (0.01, {}),
    "costs.entry": (0.01, {}),
    "borrowing.income_multiple": (0.1, {"preferences.discount_factor": 0.3}),
    "borrowing.collateral": (0.5, {"assets.equity_premium": 0.08}),
    "borrowing.loan_return": (1.1, LOANS),
    "borrowing.short_sales": (True, {"assets.equity_premium": 0.08}),
    "transfers.lump_sum": (0.1, {}),
    "numerics.method": ("value", {"numerics.method": "euler"}),
    "numerics.nodes": (4, {}),
    "numerics.quadrature": ("equiprobable", {}),
    "numerics.chain": ("tauchen", CHAIN),
    "numerics.interpolation": ("linear", {}),
    "numerics.grid_points": (30, {}),
    "numerics.grid_max": (20.0, {}),
    "numerics.grid_scale": (0.5, {}),
    "numerics.tolerance": (0.01, FOR_EVER),
    "numerics.max_iterations": (1, FOR_EVER),
    "types": ([{"weight": 1, "assets.bond_return": 1.05}], {}),
}
NOT_OF_THE_TREE = {"method", "interpolation", "grid_points", "grid_max", "grid_scale"}
"""The tree has no grid. Released programs may set these keys, so it cannot refuse them."""
THROUGH_THE_POLICY = ("lifecycle", "preferences", "costs", "numerics", "types")
THROUGH_THE_POLICY += ("borrowing.income_multiple", "borrowing.collateral", "borrowing.short_sales")
"""For any other key the old policy is kept, so that a simulator must itself respond."""

solved = cache(lf.solve)


def grid_solver(method):
    def answer(model, _):
        chosen = model.numerics.method or method
        return solved(model.replace({"numerics.method": chosen})).parts[0].knots

    return answer


def tree(model, _):
    table = lf.solve_tree(model)
    return table[["age", "probability", "consumption", "stocks", "bonds"]].to_numpy()


def with_policy_of(before, model):
    if before is None or before.states != model.states:
        return solved(model)
    policy = solved(before)
    return lf.Solution(model, policy.parts, policy.grid)


def simulator(model, before):
    solution = with_policy_of(before, model)
    periods = 4 if solution.ages is None else None
    panel = lf.simulate_panel(solution, 300, 1, periods=periods, initial_wealth=0.3)
    return panel[["cash", "consumption", "stocks"]].to_numpy()


def distribution(model, before):
    found = lf.distribution(with_policy_of(before, model), initial_wealth=0.3)
    return np.hstack([found.means(), found.sds()])


READERS = {
    "euler": grid_solver("euler"),
    "value": grid_solver("value"),
    "tree": tree,
    "simulator": simulator,
    "distribution": distribution,
}


def test_every_key_of_the_schema_has_a_trial():
    assert set(TRIALS) == {key for key, _ in keys.schema_keys()}
    # And that walk misses nothing that a model's own file can hold.
    full = BASE.replace(MARKOV | FACTOR | HABIT).model_dump()
    assert set(TRIALS) - {"preferences.habit"} == set(dotted(full))


def dotted(table, prefix=""):
    for name, value in table.items():
        yield from dotted(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]


@pytest.mark.filterwarnings("ignore::lifefolio.LifefolioWarning")
@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("key", TRIALS)
def test_a_key_is_answered_or_refused(key, reader):
    value, context = TRIALS[key]
    before = BASE.replace(context)
    after = before.replace(value if isinstance(value, dict) else {key: value})
    try:
        old = READERS[reader](before, None)
    except lf.InputError:  # it refuses the feature that the key belongs to, with the key or without
        with pytest.raises(lf.InputError):
            READERS[reader](after, None)
        return
    try:
        new = READERS[reader](after, None if key.startswith(THROUGH_THE_POLICY) else before)
    except lf.InputError as error:
        assert key in str(error) or f"does not take {key.partition('.')[0]}." in str(error)
        return
    is_same = old.shape == new.shape and np.allclose(old, new, rtol=1e-10, atol=1e-12)
    assert is_same == (reader == "tree" and key.removeprefix("numerics.") in NOT_OF_THE_TREE)


class AssetsWithAFee(tables.Assets):
    fee: float = 0.0


class ModelWithAFee(lf.Model):
    assets: AssetsWithAFee


def as_solution(model):
    return lf.Solution(model, solved(BASE).parts, solved(BASE).grid)


@pytest.mark.parametrize(
    "call",
    [
        lf.solve,
        lambda model: lf.solve(type(model)(**model.to_dict() | {"numerics": {"method": "euler"}})),
        lf.solve_tree,
        lambda model: lf.simulate_panel(as_solution(model), 10),
        lambda model: lf.distribution(as_solution(model)),
        lambda model: as_solution(model).euler_errors(),
        lambda model: lf.precautionary_effects(model, 1.0, 60),
        lambda model: lf.compound_income(model, 3),
        lambda model: lf.compound_returns(model.assets, 3),
        lambda model: lf.estimation.with_earnings(model, process=None),
    ],
)
def test_a_key_that_nobody_has_listed_is_refused_by_name(call):
    fields = BASE.to_dict()
    fields["assets"]["fee"] = 0.01
    with pytest.raises(lf.InputError, match=r"assets\.fee is 0\.01, which .* does not take"):
        call(ModelWithAFee(**fields))


def test_a_new_key_at_its_default_changes_nothing():
    solution = lf.solve(ModelWithAFee(**BASE.to_dict()))
    assert np.array_equal(solution.policies.knots, solved(BASE).policies.knots)


def test_the_lists_name_only_keys_of_the_schema():
    consumers = [each for each in vars(keys).values() if isinstance(each, keys.Consumer)]
    assert len(consumers) == 10
    for consumer in consumers:
        assert consumer.keys <= set(TRIALS), consumer.name


@pytest.mark.parametrize(
    ("own", "key"),
    [
        ({"costs.entry": 0.1}, "costs.entry"),
        ({"costs.entry": 0.1}, "costs"),
        ({"income.log_profile": [0.1]}, "income.log_profile.0"),
        ({"income.growth": 1.02}, "income.log_profile.0"),
    ],
)
def test_a_key_that_some_types_override_says_whom_it_reaches(own, key):
    types = [{"weight": 1}, {"weight": 2, **own}, {"weight": 1}]
    model = BASE.replace({"income.log_profile": [0.0], "types": types})
    assert keys.reach_of(model, key).startswith(f"{key} reaches only types 0, 2, 50% of households")
    assert keys.reach_of(model, "preferences.risk_aversion") is None
    assert keys.reach_of(model, f"types.1.{key}") is None
    with pytest.raises(lf.InputError, match="reaches no household"):
        keys.reach_of(model.replace({"types.0.weight": 0, "types.2.weight": 0}), key)


def test_a_sweep_warns_of_the_types_that_it_leaves_out():
    model = BASE.replace({"types": [{"weight": 1}, {"weight": 1, "costs.entry": 0.1}]})
    with pytest.warns(lf.LifefolioWarning, match=r"only type 0, 50%.*types\.1\.costs\.entry"):
        lf.sweep(model, {"costs.entry": [0.0]}, households=10)
