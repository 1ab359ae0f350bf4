"""Undeclared weights and implicates warn, and what only resembles them does not."""

import warnings

import numpy as np
import pandas as pd
import pytest

from lifefolio import LifefolioWarning
from lifefolio import estimation as est


@pytest.fixture(scope="module")
def people():
    random = np.random.default_rng(1)
    table = pd.DataFrame(random.uniform(50, 90, (300, 3)), columns=["x", "z", "mass"])
    return table.assign(d=random.integers(0, 2, 300), key=np.arange(300))


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="error"):
        return est.probit(*arguments, **options)


@pytest.mark.parametrize(
    "name", ["WGT", "weight", "hw0010", "finlwt21", "X42001", "PERWT", "r14wtresp", "fam_weight"]
)
def test_an_unused_weight_warns(people, name):
    table = people.rename(columns={"mass": name})
    with pytest.warns(LifefolioWarning, match=f'weights="{name}"'):
        assert "Weighted: no" in est.probit("d ~ x", table).summary()
    summary = quietly("d ~ x", table, weights=name, cluster="key").summary()
    assert f"Weighted: yes, by {name}" in summary and "Cluster: key" in summary
    assert "Weighted: no" in quietly("d ~ x", table, weights=False).summary()
    quietly("d ~ x", table, weights="z")
    quietly(f"d ~ {name}", table)


@pytest.mark.parametrize(
    "names", [["birth_weight"], ["weight_kg"], ["weight", "height"], ["growth"]]
)
def test_other_weights_do_not_warn(people, names):
    quietly("d ~ x", people.assign(**dict.fromkeys(names, people.mass)))


def test_undeclared_implicates_warn_in_any_order(people):
    table = people.loc[people.index.repeat(5)].reset_index(drop=True)
    table["x"] += np.random.default_rng(1).normal(size=1500) * (table.key % 3 == 0)
    for rows in (
        table[["x", "z", "d"]],
        table.rename(columns={"key": "hhid"}).sample(frac=1, random_state=1),
    ):
        with pytest.warns(LifefolioWarning, match="5 nearly identical rows"):
            est.probit("d ~ x", rows)
    with pytest.warns(LifefolioWarning, match="IM0100 seems to number 5 implicates"):
        est.probit("d ~ x", table.assign(IM0100=table.index % 5))
    panel = table.rename(columns={"key": "household"})
    quietly("d ~ z", panel)  # exact copies, which clustering counts once
    quietly("d ~ x", panel.assign(year=2000 + table.index % 5))
    quietly("d ~ x", panel.assign(d=np.random.default_rng(1).integers(0, 2, 1500)))
    quietly("d ~ x", people.sort_values(["d", "x"]).round({"x": -1, "z": -1}))
