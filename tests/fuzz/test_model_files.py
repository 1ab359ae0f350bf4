"""Whatever a model's or an economy's file holds, it loads or raises InputError."""

import re
import tomllib

import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import lifefolio as lf
from lifefolio.calibrations.model import shipped_models
from lifefolio.estimation.participation.economy import PARAMETERS, shipped_economies
from tests.fuzz.damage import any_keys, changed_bytes, changed_keys, examples, only_input_errors

PLAIN = """
lifecycle = {first_age = 60, last_age = 63, retirement_age = 62, survival = [0.9, 0.9, 0.8]}
preferences = {risk_aversion = 4, discount_factor = 0.9}
income = {growth = 1.01, permanent_sd = 0.1, transitory_sd = 0.1, replacement_rate = 0.6}
assets = {bond_return = 1.02, equity_premium = 0.04, stock_sd = 0.2}
numerics = {nodes = 3}
"""
FEATURES = [
    "",
    "preferences = {eis = 0.5, bequest = 1}\ncosts = {per_period = 0.01, entry = 0.1}",
    "preferences = {habit = 0.1, rank_weighting = 0.8}\nnumerics = {method = 'value'}",
    "preferences = {habit = {strength = 0.1, persistence = 0.2, initial = 0.1}}",
    "borrowing = {income_multiple = 0.1, collateral = 0.5, loan_return = 1.05}",
    "income = {disaster_probability = 0.01, disaster_income = 0.2, centering = 'log'}\n"
    "assets = {crash_probability = 0.02, crash_return = 0.5, permanent_correlation = 0.2}",
    "assets = {mean_reversion = {persistence = 0.5, sd = 0.01, correlation = -0.5, states = 2}}\n"
    "numerics = {chain = 'tauchen-hussey', quadrature = 'binomial'}",
    "income = {kind = 'persistent', permanent_sd = 0, persistence = 0.9, persistent_sd = 0.1, "
    "states = 2, initial_sd = 0.2}\nnumerics = {grid_max = 50, grid_scale = 1, tolerance = 1e-4}",
    "income = {kind = 'markov', permanent_sd = 0, transitory_sd = 0, values = [-0.1, 0.1], "
    "transitions = [[0.9, 0.1], [0.1, 0.9]], first_probabilities = [0.5, 0.5], "
    "transitory_values = [-0.1, 0.1], transitory_probabilities = [0.5, 0.5]}",
    "lifecycle = {years_per_period = 1}\n"
    "types = [{weight = 1, traits = {school = 1}, costs = {entry = 0.1}}, "
    "{weight = 2, traits = {school = 2}, income = {log_profile = [0.1, 0.01]}}]",
]


def with_features(text):
    model = tomllib.loads(PLAIN)
    for name, keys in tomllib.loads(text).items():
        model[name] = model.get(name, {}) | keys if isinstance(keys, dict) else keys
    return model


def read(files):
    return [tomllib.loads(file.read_text("utf-8")) for file in files.values()]


SMALL = [with_features(text) for text in FEATURES]
SMALL.append({name: keys for name, keys in SMALL[0].items() if name != "lifecycle"})
MODELS = SMALL + [model for model in read(shipped_models()) if len(str(model)) < 5_000]
ECONOMIES = read(shipped_economies())
KEYS = {*lf.Model.model_fields, *re.findall(r"(\w+) =", PLAIN + "".join(FEATURES))}


def files(valid, keys):
    texts = st.sampled_from([tomli_w.dumps(tree).encode() for tree in valid])
    others = st.one_of(texts.flatmap(changed_bytes), any_keys(keys), st.binary())
    return st.booleans().flatmap(lambda keyed: changed_keys(valid) if keyed else others)


def test_the_files_that_are_spoilt_start_out_valid(save):
    for model in MODELS:
        assert lf.load_model(save(tomli_w.dumps(model))).preferences.risk_aversion > 0


@examples(150)
@given(content=files(MODELS, KEYS))
def test_a_model_loads_and_reads_back(save, content):
    with only_input_errors():
        model = lf.load_model(save(content))
        assert lf.Model(**tomllib.loads(model.to_toml())) == model
        assert sum(model.type_shares) == pytest.approx(1)


@examples(60)
@given(content=changed_keys(SMALL))
def test_a_model_that_loads_is_solved_on_a_tiny_grid(save, content):
    with only_input_errors():
        tiny = {"numerics.grid_points": 12, "numerics.max_iterations": 50}
        model = lf.load_model(save(content))
        model = model.replace(tiny | {"numerics.nodes": min(model.numerics.nodes, 7)})
        age = {} if model.lifecycle is None else {"age": model.lifecycle.first_age}
        assert np.isfinite(lf.solve(model).policy(cash=[5.0], **age).to_numpy(float)).all()


@examples(50)
@given(content=files(ECONOMIES, [*PARAMETERS, "variant"]))
def test_an_economy_loads_and_reads_back(save, content):
    with only_input_errors():
        economy = lf.load_economy(save(content))
        assert lf.load_economy(save(economy.to_toml())) == economy


@pytest.mark.parametrize(
    ("model", "key", "value"),
    [
        (0, "lifecycle.last_age", 10**400),
        (0, "costs.per_period", 5e-324),
        (0, "preferences.habit", 1.7e308),
        (-1, "preferences.risk_aversion", 1e-9),
    ],
    ids=lambda value: str(value)[:30],
)
def test_numbers_that_once_broke_a_check_or_the_solver(model, key, value):
    with pytest.raises(lf.InputError, match=key):
        lf.Model(**SMALL[model]).replace({key: value})


def test_keys_nested_without_end(save):
    with pytest.raises(lf.InputError, match="nested too deeply"):
        lf.load_model(save("a." * 990 + "a = 1"))  # newer Pythons refuse over 1,000 themselves
