"""The limited-participation economy: its file, and its simulator against its own equations."""

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.estimation.participation.economy import shipped_economies

ECONOMY = lf.load_economy("czellar-garcia-le-grand")


@pytest.mark.parametrize(
    ("name", "free"), list(zip(shipped_economies(), (24, 19, 12), strict=True))
)
def test_shipped_economies_read_back(name, free, tmp_path):
    economy = lf.load_economy(name)
    assert (len(economy.params), len(economy.free)) == (24, free)
    (tmp_path / "copy.toml").write_text(economy.to_toml())
    assert lf.load_economy(tmp_path / "copy.toml") == economy
    assert lf.Economy.from_params(economy.params, economy.variant) == economy


def test_chance_of_stocks_meets_the_reference():
    chances = ECONOMY.type_chances(1, [0.5, 1, 1.5])
    assert chances[:, 2] == pytest.approx([0.260, 0.576, 0.777], abs=5e-4)
    assert ECONOMY.type_chances(-0.1, 1).tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gama_s": 2}, "Did you mean gamma_s"),
        ({"phi": 1}, "phi is 1, but must be below 1"),
        ({"beta_n": None}, "beta_n is missing"),
        ({"variant": "constant-volatility", "phi": 0.5}, "fixes it"),
    ],
)
def test_bad_keys(changes, message):
    with pytest.raises(lf.InputError, match=message):
        ECONOMY.replace(changes)


def test_panel_follows_the_equations():
    panel, returns = lf.simulate_economy(ECONOMY, households=40_000, periods=133, seed=1)
    rows = panel.merge(returns, on="period").sort_values(["household", "period"])
    rows["ratio"] = rows.stock_return / rows.bond_return
    before = rows.groupby("household").shift().dropna()
    now, params = rows.loc[before.index], ECONOMY.params
    assert len(now) / 40_000 == pytest.approx(2.31, abs=0.02)
    shocks = {"income": (now.income - 0.0114 - 0.9909 * before.income) / 0.1798}
    for kind in "nbs":
        beta, gamma, kappa, psi, sigma = (
            params[f"{name}_{kind}"] for name in ("beta", "gamma", "kappa", "psi", "sigma")
        )
        surprise = np.log(now.ratio) - params["mu"] * now.variance
        mean = np.log(beta * now.bond_return) + kappa * now.variance + psi * surprise
        growth = np.log(now.consumption / before.consumption)
        shocks[kind] = ((gamma * growth - mean) / sigma)[before.type == kind]
    for shock in shocks.values():
        assert [shock.mean(), shock.std()] == pytest.approx([0, 1], abs=4 / len(shock) ** 0.5)
    chances = ECONOMY.type_chances(rows.income, rows.ratio)
    for group in (rows.ratio > 1.05, rows.income < 0.2):
        shares = pd.get_dummies(rows.type)[group].mean()
        assert shares.to_numpy() == pytest.approx(chances[group].mean(axis=0), abs=0.01)
    assert set(rows.type[rows.income < 0]) == {"n"}


def test_returns_follow_the_equations():
    _, returns = lf.simulate_economy(ECONOMY.replace({"phi": 0.6}), 1, periods=40_000, seed=2)
    variance = returns.variance
    hidden = variance.where(variance >= 0.003, 0.006 - 0.003**2 / variance)
    assert hidden.autocorr() == pytest.approx(0.6, abs=0.02)
    assert hidden.std() == pytest.approx(0.005 / 0.8, rel=0.02)
    shock = (np.log(returns.stock_return / returns.bond_return) - 6.9049 * variance) / variance**0.5
    assert [shock.mean(), shock.std()] == pytest.approx([0, 1], abs=0.02)


def test_given_incomes_and_bonds_and_variants():
    bonds = pd.Series([1.0, 1.01, 0.99], pd.period_range("2000Q1", periods=3, freq="Q"))
    unlimited = ECONOMY.replace({"variant": "unlimited"})
    panel, returns = lf.simulate_economy(unlimited, 3, 3, 1, [-1, 0, 2], bonds)
    assert panel.groupby("household").income.first().tolist() == [-1, 0, 2]
    assert returns.set_index("period").bond_return.to_dict() == bonds.to_dict()
    assert set(panel.type) == {"s"}
    constant = ECONOMY.replace({"variant": "constant-volatility"})
    assert lf.simulate_economy(constant, 3, 9, 1)[1].variance.tolist() == [0.003] * 9
    with pytest.raises(lf.InputError, match="gross"):
        lf.simulate_economy(ECONOMY, 3, 3, 1, bond_returns=bonds - 1)
