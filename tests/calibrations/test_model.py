import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

import lifefolio as lf
from lifefolio.calibrations import tables
from lifefolio.calibrations.model import DEFAULT_MODEL, shipped_models

ROOT = Path(__file__).parents[2]
TEXT = """\
# After Gálvez
[lifecycle]
first_age = 20
retirement_age = 23
last_age = 24
survival = [0.99, 0.98, 0.97, 0.96]

[preferences]
risk_aversion = 5
discount_factor = 0.95

[income]
growth = 1.01
transitory_sd = 0.2
replacement_rate = 0.7

[assets]
bond_return = 1.02
equity_premium = 0.04
stock_sd = 0.18
"""


@pytest.fixture
def model():
    return lf.Model(**tomllib.loads(TEXT))


@pytest.mark.parametrize(
    ("old", "new", "key", "advice"),
    [
        ("risk_aversion", "risk_aversoin", "preferences.risk_aversoin", "mean risk_aversion?"),
        ("[assets]", "[asets]", "asets", "Did you mean assets?"),
        ("= 5", '= "five"', "preferences.risk_aversion is 'five'", "a number"),
        ("= 5", '= "5"', "preferences.risk_aversion is '5'", "without quotes"),
        ("= 5", "=\u00a05", "line 9 has a no-break space at column 16", "ordinary space"),
        ("= 5", "= true", "preferences.risk_aversion is True", "a number"),
        ("= 5", "= [5]", "preferences.risk_aversion is [5]", "a number"),
        ("= 5", "= nan", "preferences.risk_aversion is nan", "finite"),
        ("= 5", "= 0", "preferences.risk_aversion is 0", "above 0"),
        ("= 0.95", "= inf", "preferences.discount_factor is inf", "finite"),
        ("0.98,", "nan,", "lifecycle.survival (item 2) is nan", "finite"),
        ("= 0.2", "= -0.2", "income.transitory_sd is -0.2", "at least 0"),
        ("= 0.18", "= -0.18", "assets.stock_sd is -0.18", "at least 0"),
        ("0.97", "1.5", "lifecycle.survival (item 3) is 1.5", "at most 1"),
        ("[0.99, 0.98, 0.97, 0.96]", "1.5", "lifecycle.survival is 1.5", "at most 1"),
        ("growth = 1.01", "disaster_probability = 1.5", "disaster_probability is 1.5", "below 1"),
        ("0.96]", "0.96, 0.9]", "lifecycle.survival has 5 values", "20 to 23 need 4"),
        ("growth = 1.01", "profile = [1, 2]", "income.profile has 2 values", "20 to 22 need 3"),
        ("= 23", "= 30", "lifecycle.retirement_age is 30", "20 to 24"),
        ("= 23", "= 22.5", "lifecycle.retirement_age is 22.5", "Use 22 or 23"),
        ("= 24", "= 10", "lifecycle.last_age is 10", "at least first_age"),
        ("= 1.02", "= 0.02", "assets.bond_return is 0.02", "2% is 1.02"),
        ("= 0.04", "= 4", "assets.equity_premium is 4", "4% is 0.04"),
        ("= 0.18", "= 18", "assets.stock_sd is 18", "fraction"),
        ("= 0.18", '= 0.4\ndistribution = "normal"', "assets.stock_sd is 0.4", "lognormal"),
        ("stock_sd = 0.18", "", "assets.stock_sd is missing", "give it a value"),
        ("replacement_rate = 0.7", "", "income.replacement_rate is missing", "0.7"),
        ("= 1.01", "= 1.01\nlog_profile = [0]", "income.log_profile", "Keep one"),
        ("growth = 1.01", "states = 5", "income.states", 'kind = "persistent"'),
        ("growth = 1.01", 'kind = "persistent"', "income.persistence is missing", "states"),
        ("# After Gálvez", "entry = 0.1", "entry is not a key", "under [costs]"),
        ("= 0.95", "= 0.95\neis = 1\nbequest = 2", "preferences.eis is 1", "another eis"),
        ("= 5", "= 1\neis = 0.5", "preferences.risk_aversion is 1", "leave eis out"),
        ("= 0.95", "= 0,95", "discount_factor = 0,95", "decimal point"),
    ],
)
def test_bad_input_names_the_file_the_key_and_what_would_do(tmp_path, old, new, key, advice):
    assert TEXT.count(old) == 1
    file = tmp_path / "model.toml"
    file.write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(lf.InputError) as caught:
        lf.load_model(file)
    message = str(caught.value)
    assert message.startswith(f"{file}: ")
    assert key in message
    assert advice in message
    assert "\n" not in message


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_every_encoding_gives_the_same_model(tmp_path, model, encoding, end):
    file = tmp_path / "model.toml"
    file.write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert lf.load_model(file) == model


@pytest.mark.parametrize(
    "changes",
    [
        {"preferences.risk_aversion": 0.5},
        {"preferences.risk_aversion": 1},
        {"preferences.risk_aversion": 30},
        {"assets.stock_sd": 0, "income.transitory_sd": 0},
        {"assets.equity_premium": 0},
        {"assets.equity_premium": -0.02},
        {"income.disaster_probability": 0.01, "income.disaster_income": 0},
        {"costs.per_period": 1e9},
        {"lifecycle.last_age": 21, "lifecycle.retirement_age": None, "lifecycle.survival": 1},
        {"lifecycle": None},
        {"numerics.nodes": np.int64(5), "costs.entry": np.float32(0.5)},
        {
            "lifecycle.years_per_period": 25,
            "lifecycle.retirement_age": 70,
            "lifecycle.last_age": 120,
            "assets.equity_premium": 4,
        },
    ],
)
def test_unusual_models_are_accepted_and_read_back(model, changes):
    changed = model.replace(changes)
    assert {key: changed.get(key) for key in changes} == changes
    assert lf.Model(**tomllib.loads(changed.to_toml())) == changed


def test_defaults_that_follow_other_keys_stay_unset(model):
    assert not re.search("eis|method|grid", model.to_toml())
    assert model.replace({"preferences.risk_aversion": 2}).preferences.elasticity == 0.5


def test_a_model_never_changes(model):
    model.replace({"costs.entry": 0.1})
    with pytest.raises(ValidationError):
        model.costs.entry = 0.1
    assert model.costs.entry == 0


@pytest.mark.parametrize("value", [0.1, None])
def test_replace_refuses_a_misspelt_key(model, value):
    with pytest.raises(lf.InputError, match=r"costs\.entyr is not a key.*entry"):
        model.replace({"costs.entyr": value})


def test_preferences_that_make_death_desirable_warn(model):
    with pytest.warns(lf.LifefolioWarning, match="death desirable"):
        model.replace({"preferences.eis": 1.5})


def test_the_benchmark_model_has_the_reference_numbers():
    reference = lf.load_model(ROOT / "tests/reference/policies/life-cycle.toml")
    assert lf.load_model("cocco-gomes-maenhout") == reference


def test_shipped_models_load_and_name_their_source():
    assert DEFAULT_MODEL in shipped_models()
    for name, file in shipped_models().items():
        assert lf.load_model(name) == lf.load_model(file)
        assert "# Source: " in file.read_text(encoding="utf-8")
    with pytest.raises(lf.InputError, match="Did you mean cocco-gomes-maenhout"):
        lf.load_model("coco-gomes-maenhout")


def test_the_manual_has_every_key_and_shipped_model():
    page = (ROOT / "docs/model-file.md").read_text(encoding="utf-8")
    names = [*shipped_models()]
    for table in ("Lifecycle", "Preferences", "Income", "Assets", "Costs", "Numerics"):
        names += getattr(tables, table).model_fields
    assert [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.parametrize(
    ("written", "parts"),
    [
        (0.0833, 12),
        (0.083333, 12),
        (0.0833333, 12),
        (float(np.float32(1 / 12)), 12),
        (0.333, 3),
        (0.1666, 6),
        (0.01923, 52),
    ],
)
def test_a_rounded_step_is_read_as_its_fraction(written, parts):
    ages = {"first_age": 25, "retirement_age": 65, "last_age": 90, "years_per_period": written}
    lifecycle = tables.Lifecycle(**ages)
    assert (lifecycle.periods, lifecycle.working_periods) == (65 * parts + 1, 40 * parts)
    assert lifecycle.ages[-1] == 90 and lifecycle.years_per_period == 1 / parts


@pytest.mark.parametrize("step", [0.3, 0.08, 0.0831, 0.7])
def test_a_step_that_misses_the_last_age_gets_advice_that_works(step):
    with pytest.raises(lf.InputError, match="last_age is 90") as refused:
        tables.Lifecycle(first_age=25, last_age=90, years_per_period=step)
    advised = float(str(refused.value).split("Use ")[1].split()[0])
    assert tables.Lifecycle(first_age=25, last_age=advised, years_per_period=step).periods > 90


def test_rounded_ages_are_found():
    ages = {"first_age": 60, "retirement_age": 60.583, "last_age": 61, "years_per_period": 0.0833}
    solution = lf.solve(lf.load_model("cocco-gomes-maenhout").replace({"lifecycle": ages}))
    assert solution.model.lifecycle.working_periods == 7
    assert [solution.period(age) for age in (np.float32(60 + 5 / 12), 60.417)] == [5, 5]
    with pytest.raises(lf.InputError, match=r"age is 60\.4,"):
        solution.period(60.4)
