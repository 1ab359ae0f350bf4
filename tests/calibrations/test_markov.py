"""Income chains that vary with age, through every solver and the simulator."""

import re
import tomllib

import numpy as np
import pytest

import lifefolio as lf
from lifefolio.calibrations.chains import income_chain, unit_chain
from tests.models import small_model

SHORT = {"lifecycle": {"first_age": 60, "retirement_age": 63, "last_age": 63}}
AR = {"kind": "persistent", "persistence": 0.8, "persistent_sd": 0.15, "states": 3}
COMMON = {"growth": 1.01, "replacement_rate": 0.7}
VALUES = np.array([[-0.2, 0.2], [-0.5, 0.3], [-0.1, 0.8]])
MOVES = np.array([[[0.9, 0.1], [0.4, 0.6]], [[0.5, 0.5], [0.2, 0.8]]])
SHOCKS, CHANCES = np.array([[-0.1, 0.1], [-1.0, 0.2], [-0.4, 0.0]]), np.array([0.2, 0.8])
BY_AGE = COMMON | {
    "kind": "markov",
    "centering": "none",
    "values": VALUES,
    "transitions": MOVES,
    "first_probabilities": [0.3, 0.7],
    "transitory_values": SHOCKS,
    "transitory_probabilities": CHANCES,
}
MODEL = small_model(SHORT | {"income": BY_AGE})
STATES = np.array([[0.3, 0.7], [0.55, 0.45], [0.365, 0.635]])
LEVELS = 1.01 ** np.arange(3)[:, None] * np.exp(VALUES)


def twins(centering):
    """Persistent income, the same as Markov income, and the same by its stationary initial sd."""
    chain, (nodes, weights) = (
        unit_chain("rouwenhorst", 3, 0.8),
        np.polynomial.hermite_e.hermegauss(7),
    )
    common = {"replacement_rate": 0.7, "centering": centering}
    listed = {
        "kind": "markov",
        "values": 0.15 * chain.levels + 1,  # centring takes the constant out
        "transitions": chain.transitions,
        "first_probabilities": chain.first_probabilities,
        "transitory_values": 0.2 * nodes,
        "transitory_probabilities": weights / weights.sum(),
    }
    usual = common | AR | {"transitory_sd": 0.2}
    return usual, common | listed, usual | {"initial_sd": 0.25}


@pytest.mark.parametrize("centering", ["level", "log"])
@pytest.mark.parametrize(
    "changes",
    [
        {
            "costs.per_period": 0.01,
            "income.disaster_probability": 0.01,
            "income.disaster_income": 0.3,
        },
        {
            "borrowing.income_multiple": 0.2,
            "assets.mean_reversion": {"persistence": 0.5, "sd": 0.01, "states": 2},
        },
        {"lifecycle": None},
    ],
)
def test_neutral_values_give_persistent_income(centering, changes):
    grid = {"numerics": {"grid_points": 80, "grid_max": 100, "grid_scale": 0.05}}
    incomes = twins(centering)[: 2 if "lifecycle" in changes else 3]
    age = None if "lifecycle" in changes else 55
    usual, *others = (
        lf.solve(small_model({"income": income} | grid | changes))
        .policy([1, 3, 9], age, 2)
        .to_numpy(float)
        for income in incomes
    )
    for other in others:
        assert other == pytest.approx(usual, abs=1e-5)


def test_neutral_values_give_the_same_precaution_and_tree():
    models = [small_model(SHORT | {"income": each, "numerics.nodes": 7}) for each in twins("log")]
    usual, *others = (lf.precautionary_effects(model, [1, 3], 60, 1).to_numpy() for model in models)
    assert np.array(others) == pytest.approx(np.array([usual] * 2), abs=1e-4)
    two = {"lifecycle": {"first_age": 60, "last_age": 61}}
    trees = [lf.solve_tree(model.replace(two), [2])["consumption"] for model in models]
    assert np.array(trees[1:]) == pytest.approx(np.array([trees[0]] * 2), abs=1e-7)


@pytest.mark.parametrize(
    ("persistence", "sd", "initial"), [(0.9, 0.2, 0.1), (-0.5, 0.2, 0), (0.9, 0, 0.3), (0.9, 0, 0)]
)
def test_initial_sd_gives_the_exact_moments(persistence, sd, initial):
    keys = {"persistence": persistence, "persistent_sd": sd, "initial_sd": initial, "states": 6}
    model = small_model({"income": COMMON | AR | keys | {"centering": "log"}})
    levels, moves, chances = income_chain(model.lifecycle, model.income, model.numerics)
    logs = np.log(levels)
    for age in range(12):
        decay = persistence ** (2 * age)
        variance = decay * initial**2 + sd**2 * (1 - decay) / (1 - persistence**2)
        assert chances @ logs[age] ** 2 == pytest.approx(variance, abs=1e-13)
        expected = (persistence if age < 11 else 1) * logs[age]  # frozen from retirement
        assert moves[age] @ logs[age + 1] == pytest.approx(expected, abs=1e-13)
        chances = chances @ moves[age]


@pytest.mark.parametrize("method", ["euler", "value"])
def test_the_grid_solvers_agree_with_the_tree_and_its_euler_equation(method):
    tree = lf.solve_tree(MODEL, [3], state=1)
    first, second = tree.iloc[0], tree[tree["age"] == 61]
    # The Euler equation of the portfolio as a whole holds whichever bound binds.
    payoff = (second["cash"] - second["income"]) / (first["stocks"] + first["bonds"])
    marginal = 0.95 * second["probability"] @ (payoff * second["consumption"] ** -4)
    assert marginal == pytest.approx(first["consumption"] ** -4, rel=1e-6)
    mean = MOVES[0, 1] @ LEVELS[1] * (np.exp(SHOCKS[1]) @ CHANCES)
    cash = mean + 1.06 * first["stocks"] + 1.02 * first["bonds"]
    assert second["probability"] @ second["cash"] == pytest.approx(cash)
    policy = lf.solve(MODEL.replace({"numerics.method": method})).policy(3, 60, 1).iloc[0]
    for name in ("consumption", "stocks"):
        assert policy[name] == pytest.approx(first[name], abs=3e-3)


@pytest.mark.parametrize("shocks", ["continuous", "nodes"])
@pytest.mark.parametrize("correlation", [0, 0.5])
def test_a_stored_solution_simulates_the_chain(tmp_path, shocks, correlation):
    model = MODEL.replace({"assets.transitory_correlation": correlation})
    lf.solve(model).save(tmp_path / "policy.h5")
    solution = lf.load_solution(tmp_path / "policy.h5")
    assert solution.model == model
    panel = lf.simulate_panel(solution, 40_000, seed=1, shocks=shocks)
    means = panel.groupby("age").mean()
    assert means["state"].to_numpy() == pytest.approx(STATES[[0, 1, 2, 2], 1], abs=0.01)
    permanent = (STATES * LEVELS).sum(axis=1)
    income = [*permanent * (np.exp(SHOCKS) @ CHANCES), 0.7 * permanent[-1]]
    assert means["income"].to_numpy() == pytest.approx(income, rel=0.01)
    exact = lf.distribution(solution).means()
    assert exact["cash"].to_numpy() == pytest.approx(means["cash"], rel=0.01)
    # For two points, cov(1[high], z) is the correlation times the normal density at the edge.
    rows = panel[panel["age"] == 61]
    is_high = rows["income"] > rows["permanent_income"]
    found = np.cov(is_high, np.log(rows["stock_return"]))[0, 1] / np.log(rows["stock_return"]).std()
    assert found == pytest.approx(correlation * 0.28, abs=0.007)


def test_level_centring_gives_the_profile_as_mean_income():
    solution = lf.solve(MODEL.replace({"income.centering": "level"}))
    means = lf.simulate_panel(solution, 40_000, seed=1).groupby("age")["income"].mean()
    assert means[:3].to_numpy() == pytest.approx(1.01 ** np.arange(3), rel=0.01)


def test_precaution_vanishes_on_a_certain_path():
    certain = {"income.transitions": [[0, 1], [1, 0]], "income.transitory_probabilities": [1, 0]}
    effects = lf.precautionary_effects(MODEL.replace(certain), [2, 5], 60, 1)
    assert effects.drop(columns="cash").abs().max().max() < 1e-3
    assert (lf.precautionary_effects(MODEL, [2, 5], 60, 1)["wealth"] > 0.005).all()


def test_types_have_their_own_chains():
    other = {"weight": 1, "income.first_probabilities": [1, 0]}
    model = MODEL.replace({"types": [{"weight": 1}, other]})
    assert lf.Model(**tomllib.loads(model.to_toml())) == model
    panel = lf.simulate_panel(lf.solve(model), 20_000, seed=1).query("age == 61")
    assert panel.groupby("type")["state"].mean().to_numpy() == pytest.approx([0.45, 0.1], abs=0.02)


def test_printing_keeps_a_row_to_a_line():
    assert "        [0.9, 0.1],\n" in MODEL.to_toml()
    assert "<2 × 2 × 2 numbers>" in repr(MODEL.income)
    assert MODEL.replace({"income.values.1.0": -0.6}).get("income.values.1") == (-0.6, 0.3)


ONE_STATE = {"values": [0], "transitions": [[1]], "first_probabilities": [1]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"income.values": None}, "income.values is missing"),
        ({"income.values": [[0, 1], [0]]}, "all of one size"),
        ({"income.values": ["0", "1"]}, "must be a list of numbers"),
        ({"income.values": []}, "must be a list of numbers"),
        ({"income.values": [0, np.nan]}, "income.values.1 is nan"),
        ({"income.values": [20_000, 50_000]}, "must be a log"),
        ({"income.values.1.0": 0.5}, "income.values.1.1 is 0.3, but must be at least"),
        ({"income.values": VALUES[:2]}, "given for 2 ages, but the working ages 60 to 62 need 3"),
        ({"income.values": [0, 1, 2]}, "income.transitions is for 2 × 2 states"),
        ({"income.transitions": MOVES.swapaxes(1, 2)}, "income.transitions.0.0 sums to 1.3"),
        ({"income.transitions": MOVES[:1]}, "steps between the working ages 60 to 62 need 2"),
        ({"income.first_probabilities": [30, 70]}, "between 0 and 1"),
        ({"income.first_probabilities": [0.3, 0.3]}, "income.first_probabilities sums to 0.6"),
        ({"income.states": 3}, "income.states is for 3 states"),
        ({"income.transitory_sd": 0.1}, "Keep one"),
        ({"income.transitory_values": None}, "Give one for each"),
        ({"income.initial_sd": 0.1}, 'needs kind = "persistent"'),
        ({"income.kind": "permanent"}, 'needs kind = "markov"'),
        ({"lifecycle": None, "income.growth": 1}, "infinite horizon has no ages"),
        ({"types": [{"weight": 1}, {"weight": 1, "income": ONE_STATE}]}, "types.1.income.values"),
        ({"income": AR | {"initial_sd": 0.1}, "lifecycle": None}, "initial_sd makes the chain"),
        ({"income": COMMON | AR | {"initial_sd": 0.1}, "numerics.chain": "tauchen"}, "rouwenhorst"),
        ({"income": COMMON | AR | {"centering": "none"}}, 'needs kind = "markov"'),
    ],
)
def test_bad_chains_are_refused(changes, words):
    with pytest.raises(lf.InputError, match=re.escape(words)):
        MODEL.replace(changes)
