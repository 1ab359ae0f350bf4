"""Summaries under a survey's design, against Rubin's rules and variances worked out by hand."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lifefolio as lf
from lifefolio.estimation import (
    AgeProfiles,
    Probit,
    Regression,
    Transitions,
    indirect_inference,
    load_summary,
    summarise,
)
from tests.models import one_type_with_a_cost
from tests.shared_data import shared

BETA = "preferences.discount_factor"
MEAN = Regression("income ~ 1")

pytestmark = pytest.mark.filterwarnings("error::lifefolio.LifefolioWarning")


def households(waves=1):
    """Return 600 households in 60 villages, which lie in pairs in 30 regions."""
    generator, rows = np.random.default_rng(1), 600 * waves
    number = np.arange(600).repeat(waves)
    table = pd.DataFrame({"household": number, "age": 30 + number % 7 + np.arange(rows) % waves})
    table["village"], table["region"] = number // 10, number // 20
    table["bonds"], table["weight"] = generator.uniform(1, 3, (2, rows))
    table["income"] = 20 + generator.normal(size=60)[number // 10] + generator.normal(size=rows)
    table["income"] += table["region"] / 5
    table["stocks"] = generator.exponential(size=rows) * (generator.random(rows) < 0.5)
    return table.sample(frac=1, random_state=1)


def imputed(table, name="stocks"):
    """Return five implicates, which give a fifth of the rows the value of a random donor."""
    generator, copies = np.random.default_rng(2), []
    unknown = generator.random(len(table)) < 0.2
    for number in range(1, 6):
        values = np.where(unknown, generator.permutation(table[name]), table[name])
        copies.append(table.assign(imp=number, **{name: values}))
    return pd.concat(copies, ignore_index=True)


def by_rubins_rules(summaries, names):
    values = np.array([each.statistics[names] for each in summaries])
    within = np.mean([each.cov.loc[names, names] for each in summaries], axis=0)
    return values.mean(axis=0), within + (1 + 1 / 5) * np.cov(values, rowvar=False)


def weighted_mean(panel):
    return pd.Series({"mean": np.average(panel["income"], weights=panel["weight"])})


def test_every_kind_of_statistic_is_pooled_by_rubins_rules(tmp_path):
    data = imputed(households(waves=2))
    built_in = [
        AgeProfiles(),
        Transitions(),
        Regression("share ~ age"),
        Probit("participates ~ age"),
    ]
    chosen = [*built_in, weighted_mean]
    options = {"bootstrap": 20, "checkpoint": tmp_path / "run"}
    pooled = summarise(data, chosen, design={"implicate": "imp"}, **options)
    separate = [summarise(rows, chosen, bootstrap=20) for _, rows in data.groupby("imp")]
    mean, cov = by_rubins_rules(separate, separate[0].names)
    assert_allclose(pooled.values, mean, atol=1e-7)
    assert_allclose(pooled.cov, cov, atol=1e-7)
    assert (pooled.nobs, pooled.households, pooled.implicates) == (1200, 600, 5)
    assert_allclose(pooled.sampling.masses, separate[0].sampling.masses)
    pooled.save(tmp_path / "s.json")
    assert json.dumps(load_summary(tmp_path / "s.json").to_dict()) == json.dumps(pooled.to_dict())


@pytest.mark.parametrize("strata", [None, "region"])
def test_clusters_and_strata_give_the_textbook_variance_of_a_mean(strata):
    data = households(waves=2)
    summary = summarise(data, MEAN, design={"cluster": "village", "strata": strata}, bootstrap=2000)
    gaps = data["weight"] * (data["income"] - summary.values[0]) / data["weight"].sum()
    totals = gaps.groupby(data["village"]).sum().to_numpy()
    variance = np.sum((totals[::2] - totals[1::2]) ** 2) if strata else np.sum(totals**2)
    assert summary.covariance[0, 0] == pytest.approx(variance, rel=0.1)
    assert summary.degrees == (30 if strata else 59)


@pytest.mark.parametrize("by", ["household", "row"])
def test_replicate_weights_agree_with_a_direct_computation(by):
    data, names = households(waves=2), [f"r{number}" for number in range(8)]
    factors = np.random.default_rng(3).poisson(1, (1200, 8)) * 0.99
    factors = factors[data["household"]] if by == "household" else factors
    data[names] = factors * data[["weight"]].to_numpy()
    chosen = [AgeProfiles(), MEAN, Probit("participates ~ age"), weighted_mean]
    summary = summarise(data, chosen, design={"replicate_weights": names, "replicate_scale": 0.125})
    again = [summarise(data[data[name] > 0], chosen, weights=name, bootstrap=20) for name in names]
    direct = np.cov([each.values for each in again], rowvar=False, ddof=0)
    assert_allclose(summary.cov, direct, atol=1e-8)
    assert summary.bootstrap == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": {"cluster": "age"}}, "a household changes its age"),
        ({"design": {"implicate": "imp"}}, "no column imp"),
        ({"design": {"replicate_weights": ["bonds", "income"]}, "weights": False}, "main weights"),
        ({"weights": [1, 2]}, "must name a column"),
    ],
)
def test_a_design_that_cannot_hold_is_refused(options, message):
    with pytest.raises(lf.InputError, match=message):
        summarise(households(waves=2), **options)


def test_undeclared_implicates_and_few_clusters_are_named():
    with pytest.warns(lf.LifefolioWarning, match="implicates"):
        summarise(imputed(households()).drop(columns="household"), bootstrap=20)
    data = households().eval("district = region // 3")
    with pytest.warns(lf.LifefolioWarning, match="only 10 values of district"):
        summarise(data, MEAN, design={"cluster": "district"}, bootstrap=20)


def test_a_summary_names_its_columns_and_an_unused_weight():
    data = households().rename(columns={"weight": "WGT"})
    with pytest.warns(lf.LifefolioWarning, match="WGT is not used"):
        assert "Weighted: no" in repr(summarise(data, bootstrap=20))
    assert not summarise(households(), weights=False, bootstrap=20).sampling.weighted
    summary = summarise(data, MEAN, weights="WGT", bootstrap=20)
    assert summary.values[0] == pytest.approx(np.average(data["income"], weights=data["WGT"]))
    assert "Weighted: yes\nHousehold: household\nAge: age\nIncome: income\nWeights: WGT" in repr(
        summary
    )


@pytest.fixture(scope="module")
def short():
    life = {"first_age": 50, "retirement_age": 62, "last_age": 69, "survival": 0.99}
    return one_type_with_a_cost().replace({"lifecycle": life, "costs.per_period": 0.005})


@pytest.fixture(scope="module")
def lives(short):
    return lf.simulate_panel(lf.solve(short), households=400, seed=1)


def test_an_estimate_takes_the_design_from_a_table_or_a_file(short, lives, tmp_path):
    data, design = imputed(lives, "bonds"), {"implicate": "imp"}
    options = {"parameters": {BETA: (0.7, 0.99)}, "households": 500, "bootstrap": 30}
    result = indirect_inference(short, data, design=design, **options)
    summarise(data, design=design, bootstrap=30).save(tmp_path / "s.json")
    stored = load_summary(tmp_path / "s.json")
    assert indirect_inference(short, stored, **options).summary() == result.summary()
    assert "Implicate: imp" in result.summary() and "Weighted: no" in result.summary()
    each = [summarise(rows, bootstrap=20).statistics for _, rows in data.groupby("imp")]
    moves = [result.sensitivity.loc[BETA] @ values[stored.names] for values in each]
    degrees = 4 * (result.cov.iloc[0, 0] / (1.2 * np.var(moves, ddof=1))) ** 2
    reach = (result.conf_int()["upper"] - result.params) / result.std_errors
    assert reach[BETA] == pytest.approx(stats.t.ppf(0.975, degrees))
    with pytest.raises(lf.InputError, match="design cannot change a summary"):
        indirect_inference(short, stored, design=design, **options)
    with pytest.raises(lf.InputError, match="9 degrees of freedom, too few"):
        indirect_inference(short, replace(stored, design_degrees=9), weighting="optimal", **options)


def test_a_key_that_some_types_override_says_which_it_reaches(short, lives):
    own = {"weight": 1.0, "preferences": {"discount_factor": 0.9}}
    options = {"parameters": {BETA: (0.7, 0.99)}, "households": 500, "bootstrap": 20}
    with pytest.warns(lf.LifefolioWarning, match="reaches only type 0, 50%"):
        result = indirect_inference(
            short.replace({"types": [{"weight": 1.0}, own]}), lives, **options
        )
    assert "reaches only type 0" in result.notes[0]
    with pytest.raises(lf.InputError, match="reaches no household"):
        indirect_inference(short.replace({"types": [own, own]}), lives, **options)


def test_a_file_of_version_2_keeps_its_design():
    summary = load_summary(Path(__file__).parents[2] / "release" / "summary-2.json")
    assert summary.roles["Cluster"] == "village"
    assert (summary.implicates, summary.degrees, summary.nobs) == (5, 30, 600)
    data = imputed(households(), "income")
    means = data.groupby("imp")[["income", "weight"]].apply(weighted_mean)["mean"]
    assert_allclose([summary.values[0], summary.between[0, 0]], [means.mean(), means.var()])


def test_the_scf_has_the_errors_of_rubins_rules_by_hand():
    names = {"AGE": "age", "EQUITY": "stocks", "FIN": "wealth", "INCOME": "income", "WGT": "weight"}
    data = pd.read_csv(shared("scfp2022excel.zip"), usecols=["YY1", "Y1", *names])
    data = data.rename(columns=names).assign(imp=data["Y1"] % 10)
    with pytest.warns(lf.LifefolioWarning, match="income is zero"):
        pooled = summarise(data, design={"cluster": "YY1", "implicate": "imp"}, bootstrap=2000)
        separate = [summarise(rows, bootstrap=2000, seed=1 + n) for n, rows in data.groupby("imp")]
    mean, cov = by_rubins_rules(separate, pooled.names)
    assert len(mean) > 36
    assert_allclose(pooled.values, mean)
    assert_allclose(pooled.table()["std_error"], np.sqrt(np.diag(cov)), rtol=0.1)
