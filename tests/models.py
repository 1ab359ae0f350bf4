"""Models that many tests share: the reference files, a small one, and random valid ones."""

import random
import warnings
from contextlib import suppress
from pathlib import Path

from hypothesis import strategies as st

import lifefolio as lf

REFERENCE = Path(__file__).parent / "reference" / "policies"


def reference_model(name, changes=None):
    return lf.load_model(REFERENCE / f"{name}.toml").replace(changes or {})


def one_type_with_a_cost(changes=None):
    """A whole life in which many hold stocks and many do not, with a single type."""
    keys = {
        "preferences.risk_aversion": 5,
        "preferences.discount_factor": 0.9,
        "costs.per_period": 0.04,
    }
    return lf.load_model("cocco-gomes-maenhout").replace(keys | (changes or {}))


def small_model(changes=None):
    """Twenty ages with income risk, mortality and retirement."""
    model = lf.Model(
        lifecycle={"first_age": 50, "retirement_age": 62, "last_age": 69, "survival": 0.98},
        preferences={"risk_aversion": 4, "discount_factor": 0.95},
        income={"growth": 1.01, "permanent_sd": 0.1, "transitory_sd": 0.2, "replacement_rate": 0.7},
        assets={"bond_return": 1.02, "equity_premium": 0.04, "stock_sd": 0.18},
    )
    return model.replace(changes or {})


def random_models(costs=True, longest=25):
    """A strategy over 40 seeded models. Hypothesis' own draws would change with the source."""
    return st.sampled_from(range(40)).map(lambda seed: random_model(seed, costs, longest))


def random_model(seed, costs=True, longest=25):
    """A valid life-cycle model, drawn across every key."""
    generator = random.Random(seed)
    while True:
        with suppress(lf.InputError, lf.LifefolioWarning), warnings.catch_warnings():
            warnings.simplefilter("error", lf.LifefolioWarning)
            return lf.Model(**_random_keys(generator, costs, longest))


def _random_keys(generator, costs, longest):
    between, choice = generator.uniform, generator.choice

    def sometimes(value, otherwise=0.0):
        return choice([value, otherwise])

    periods = generator.randint(2, longest)
    income = {
        "growth": between(0.98, 1.04),
        "transitory_sd": choice([0, between(0.02, 0.4), between(0.1, 0.3)]),
        "centering": choice(["level", "log"]),
        "replacement_rate": choice([0.7, 0.3, 1.0, 0.0]),
        "disaster_probability": sometimes(between(0.001, 0.08)),
        "disaster_income": choice([0.3, 0.05, 0.0]),
    }
    assets = {
        "bond_return": between(0.99, 1.05),
        "equity_premium": between(-0.01, 0.07),
        "stock_sd": between(0.1, 0.25),
        "distribution": choice(["lognormal", "normal"]),
    }
    if choice([True, True, False]):
        income["permanent_sd"] = sometimes(between(0.02, 0.15))
        assets["permanent_correlation"] = sometimes(between(-0.5, 0.6))
    else:
        income |= {
            "kind": "persistent",
            "persistence": between(0.5, 0.97),
            "persistent_sd": between(0.05, 0.2),
            "states": generator.randint(1, 4),
        }
    fees = {"per_period": sometimes(between(0.001, 0.05)), "entry": sometimes(between(0.01, 0.3))}
    return {
        "lifecycle": {
            "first_age": 30,
            "last_age": 29 + periods,
            "retirement_age": sometimes(generator.randint(31, 29 + periods), None),
            "survival": sometimes(between(0.9, 0.999), 1.0),
        },
        "preferences": {
            "risk_aversion": choice([between(1.5, 6), between(4, 12), choice([0.5, 1.0, 30.0])]),
            "discount_factor": between(0.85, 1.01),
            "eis": sometimes(choice([0.2, 0.5, 1.0, 1.5]), None),
            "bequest": sometimes(between(0.2, 5)),
        },
        "income": income,
        "assets": assets,
        "costs": fees if costs else {},
        "numerics": {"nodes": choice([5, 3, 7])},
    }
