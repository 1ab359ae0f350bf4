"""The solver's defaults against value iteration, on models far from the reference tables."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from tests.oracle import Oracle

POLICIES = Path(__file__).parents[1] / "reference" / "policies"
CASH = np.array([0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 4, 6, 8, 12, 16, 32])

BASE = {
    "lifecycle": {"first_age": 58, "retirement_age": 65, "last_age": 69, "survival": 0.97},
    "preferences": {"risk_aversion": 4, "discount_factor": 0.96},
    "income": {"growth": 1.02, "permanent_sd": 0.12, "transitory_sd": 0.3, "replacement_rate": 0.5},
    "assets": {"bond_return": 1.01, "equity_premium": 0.05, "stock_sd": 0.22},
    "costs": {},
    "numerics": {"nodes": 5},
}
PERSISTENT = {
    "kind": "persistent",
    "permanent_sd": None,
    "persistence": 0.9,
    "persistent_sd": 0.2,
    "states": 3,
}
CHANGES = {
    "risk aversion 0.5": {
        "preferences": {"risk_aversion": 0.5, "discount_factor": 0.99},
        "assets": {"equity_premium": 0.015, "stock_sd": 0.3},
    },
    "log utility with a bequest": {
        "preferences": {"risk_aversion": 1, "bequest": 3},
        "assets": {"equity_premium": 0.03, "stock_sd": 0.3},
    },
    "risk aversion 30": {"preferences": {"risk_aversion": 30}},
    "risk aversion 30 with a cost": {
        "preferences": {"risk_aversion": 30},
        "costs": {"per_period": 0.01},
    },
    "unit eis with a cost": {
        "preferences": {"risk_aversion": 8, "eis": 1},
        "costs": {"per_period": 0.03},
    },
    "unit risk aversion with a low eis": {
        "lifecycle": {"survival": 1},
        "preferences": {"risk_aversion": 1, "eis": 0.3},
        "assets": {"equity_premium": 0.02},
    },
    "high eis": {
        "lifecycle": {"survival": 1},
        "preferences": {"risk_aversion": 10, "eis": 2, "discount_factor": 0.98},
    },
    "high eis with a bequest and costs": {
        "preferences": {"eis": 1.5, "bequest": 2},
        "costs": {"per_period": 0.02, "entry": 0.05},
    },
    "small bequest": {"preferences": {"risk_aversion": 2, "bequest": 0.05}},
    "large bequest with a cost": {"preferences": {"bequest": 30}, "costs": {"per_period": 0.05}},
    "zero-income disasters": {
        "preferences": {"risk_aversion": 2},
        "income": {"disaster_probability": 0.005, "disaster_income": 0},
    },
    "disasters with a cost": {
        "income": {"disaster_probability": 0.05, "disaster_income": 0.1, "centering": "log"},
        "costs": {"per_period": 0.02},
    },
    "no pension with a cost": {"income": {"replacement_rate": 0}, "costs": {"per_period": 0.02}},
    "dollars": {
        "income": PERSISTENT | {"growth": None, "profile": [3e4, 4e4, 5e4, 6e4, 6e4, 5e4, 4e4]},
        "costs": {"per_period": 500},
    },
    "large costs": {
        "preferences": {"risk_aversion": 2},
        "costs": {"per_period": 0.25, "entry": 0.8},
    },
    "entry cost with persistent income": {"income": PERSISTENT, "costs": {"entry": 0.15}},
    "negative premium with hedging": {
        "preferences": {"risk_aversion": 8},
        "assets": {"equity_premium": -0.01, "permanent_correlation": -0.6},
    },
    "hedging with a cost": {
        "preferences": {"risk_aversion": 8},
        "assets": {"equity_premium": -0.01, "permanent_correlation": -0.6},
        "costs": {"per_period": 0.01},
    },
    "income like a stock": {"assets": {"permanent_correlation": 0.7, "distribution": "normal"}},
    "five-year periods": {
        "lifecycle": {"first_age": 20, "last_age": 90, "years_per_period": 5, "survival": 0.93},
        "preferences": {"discount_factor": 0.8},
        "income": {"growth": 1.1, "permanent_sd": 0.22},
        "assets": {"bond_return": 1.1, "equity_premium": 0.25, "stock_sd": 0.55},
        "costs": {"per_period": 0.03, "entry": 0.05},
    },
    "no income risk with a cost": {
        "income": {"permanent_sd": 0, "transitory_sd": 0},
        "costs": {"per_period": 0.03},
    },
}
QUICK = {"log utility with a bequest", "unit eis with a cost", "negative premium with hedging"}


def keys_of(name):
    merged = {table: keys | CHANGES[name].get(table, {}) for table, keys in BASE.items()}
    return {
        table: {key: value for key, value in keys.items() if value is not None}
        for table, keys in merged.items()
    }


def tabulate(solved, table):
    """Return the policies and thresholds of a solution or an oracle at the rows of `table`."""
    parts = []
    for (age, state, entered), rows in table.groupby(["age", "state", "entered"]):
        where = {"age": int(age), "state": int(state), "entered": bool(entered)}
        policy = solved.policy(rows["cash"].to_numpy(), **where)
        columns = {name: np.asarray(policy[name]) for name in ("consumption", "share")}
        parts.append(rows.assign(**columns, threshold=solved.threshold(**where)))
    return pd.concat(parts).sort_index()


def oracle_table(keys, points=6000):
    """Return the oracle's answers at every age, in the layout of a reference table."""
    oracle = Oracle(keys, points)
    rows = [(*where, cash * oracle.economy.unit) for where in oracle.futures for cash in CASH]
    return tabulate(oracle, pd.DataFrame(rows, columns=["age", "state", "entered", "cash"]))


def assert_agrees(solved, table, costs):
    """Hold `solved` to `table` at the tolerances of the reference tables."""
    found = tabulate(solved, table)
    cost = costs.get("per_period", 0) + costs.get("entry", 0) * ~table["entered"]
    has_costs = any(costs.values())
    gaps = table.assign(
        consumption_gap=(found["consumption"] / table["consumption"] - 1).abs(),
        share_gap=(found["share"] - table["share"]).abs(),
    )
    assert np.isfinite(gaps[["consumption_gap", "share_gap"]]).all(axis=None)
    savings = table["cash"] - table["consumption"] - cost * (table["share"] > 0)
    gaps.loc[savings < 0.01 * table["cash"], "share_gap"] = 0
    if has_costs:
        # The oracle looks for a threshold only as far as its grid goes.
        known = (cost > 0) & np.isfinite(table["threshold"])
        np.testing.assert_allclose(found["threshold"][known], table["threshold"][known], rtol=0.03)
        assert (found["threshold"][(cost > 0) & ~known] > table["cash"].max()).all()
        gaps = gaps[~((table["cash"] / table["threshold"] - 1).abs() < 0.05)]
    tolerance = 0.005 if has_costs else 0.003
    misses = gaps[(gaps["consumption_gap"] > tolerance) | (gaps["share_gap"] > 0.01)]
    # Later thresholds put small jumps into today's policy.
    assert len(misses) <= (0.02 * len(gaps) if has_costs else 0), misses.to_string()
    assert gaps["consumption_gap"].max() <= 0.03, misses.to_string()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["life-cycle", "epstein-zin-bequest", "entry-cost", "persistent-income-cost"]
)
def test_the_oracle_meets_the_reference_tables(name):
    keys = tomllib.loads((POLICIES / f"{name}.toml").read_text())
    assert_agrees(Oracle(keys), pd.read_csv(POLICIES / f"{name}.csv"), keys.get("costs", {}))


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in CHANGES],
)
def test_the_solver_agrees_with_the_oracle(name):
    keys = keys_of(name)
    assert_agrees(lf.solve(lf.Model(**keys)), oracle_table(keys), keys["costs"])
