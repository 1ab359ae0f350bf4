"""Models that many tests share: the reference files, a small one, and random valid ones."""

import warnings
from pathlib import Path

from hypothesis import assume
from hypothesis import strategies as st

import lifefolio as lf

REFERENCE = Path(__file__).parent / "reference" / "policies"


def reference_model(name, changes=None):
    return lf.load_model(REFERENCE / f"{name}.toml").replace(changes or {})


def small_model(changes=None):
    """Twenty ages with income risk, mortality and retirement."""
    model = lf.Model(
        lifecycle={"first_age": 50, "retirement_age": 62, "last_age": 69, "survival": 0.98},
        preferences={"risk_aversion": 4, "discount_factor": 0.95},
        income={"growth": 1.01, "permanent_sd": 0.1, "transitory_sd": 0.2, "replacement_rate": 0.7},
        assets={"bond_return": 1.02, "equity_premium": 0.04, "stock_sd": 0.18},
    )
    return model.replace(changes or {})


def _between(low, high):
    return st.integers(0, 1000).map(lambda step: low + (high - low) * step / 1000)


def _sometimes(strategy, otherwise=0.0):
    return st.one_of(st.just(otherwise), strategy)


@st.composite
def random_models(draw, costs=True, longest=25):
    """Valid life-cycle models, across every key."""
    periods = draw(st.integers(2, longest))
    income = {
        "growth": draw(_between(0.98, 1.04)),
        "transitory_sd": draw(_sometimes(_between(0.02, 0.4))),
        "centering": draw(st.sampled_from(["level", "log"])),
        "replacement_rate": draw(st.sampled_from([0.7, 0.3, 1.0, 0.0])),
        "disaster_probability": draw(_sometimes(_between(0.001, 0.08))),
        "disaster_income": draw(st.sampled_from([0.3, 0.05, 0.0])),
    }
    assets = {
        "bond_return": draw(_between(0.99, 1.05)),
        "equity_premium": draw(_between(0.07, -0.01)),
        "stock_sd": draw(_between(0.1, 0.25)),
        "distribution": draw(st.sampled_from(["lognormal", "normal"])),
    }
    if draw(st.booleans()):
        income["permanent_sd"] = draw(_sometimes(_between(0.02, 0.15)))
        assets["permanent_correlation"] = draw(_sometimes(_between(-0.5, 0.6)))
    else:
        income |= {
            "kind": "persistent",
            "persistence": draw(_between(0.5, 0.97)),
            "persistent_sd": draw(_between(0.05, 0.2)),
            "states": draw(st.integers(1, 4)),
        }
    gamma = draw(st.one_of(_between(1.5, 12), st.sampled_from([0.5, 1.0, 30.0])))
    keys = {
        "lifecycle": {
            "first_age": 30,
            "last_age": 29 + periods,
            "retirement_age": draw(_sometimes(st.integers(31, 29 + periods), None)),
            "survival": draw(_sometimes(_between(0.9, 0.999), 1.0)),
        },
        "preferences": {
            "risk_aversion": gamma,
            "discount_factor": draw(_between(0.85, 1.01)),
            "eis": draw(_sometimes(st.sampled_from([0.2, 0.5, 1.0, 1.5]), None)),
            "bequest": draw(_sometimes(_between(0.2, 5))),
        },
        "income": income,
        "assets": assets,
        "numerics": {"nodes": draw(st.sampled_from([5, 3, 7]))},
    }
    if costs:
        keys["costs"] = {
            "per_period": draw(_sometimes(_between(0.001, 0.05))),
            "entry": draw(_sometimes(_between(0.01, 0.3))),
        }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", lf.LifefolioWarning)
            return lf.Model(**keys)
    except (lf.InputError, lf.LifefolioWarning):
        assume(False)
