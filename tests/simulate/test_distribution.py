import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import lifefolio as lf
from lifefolio.calibrations.household import describe_household
from tests.models import random_models, reference_model, small_model

COSTS = {"costs.per_period": 0.01, "costs.entry": 0.1}
SMALL_COSTS = {"costs.per_period": 0.003, "costs.entry": 0.01}
CHAIN = {
    "income.kind": "persistent",
    "income.growth": None,
    "income.permanent_sd": 0,
    "income.persistence": 0.7,
    "income.persistent_sd": 0.15,
    "income.states": 3,
}
RULE_OF_TWO = {"preferences.risk_aversion": 2, "income.growth": 1.01}
MODELS = {
    "life": small_model(),
    "life-costs": small_model(COSTS),
    "life-chain": small_model(COSTS | CHAIN),
    "life-correlated": small_model(COSTS | {"assets.permanent_correlation": 0.3}),
    "life-disaster": small_model({"income.disaster_probability": 0.02, "costs.per_period": 0.02}),
    "infinite": reference_model("infinite"),
    "infinite-correlated": reference_model("infinite-correlated"),
    "infinite-costs": reference_model("infinite", SMALL_COSTS),
    "infinite-chain": reference_model(
        "infinite", CHAIN | COSTS | {"preferences.risk_aversion": 4, "costs.entry": 0.02}
    ),
}
AMOUNTS = ["cash", "consumption", "stocks", "bonds"]


def simulated(solution, households, seed=1, **options):
    """A panel on the nodes in the solver's units. An infinite horizon keeps a late period only."""
    burn_in = 150 if solution.states == 1 else 300  # with a chain, wealth builds up slowly
    periods = burn_in if solution.ages is None else None
    panel = lf.simulate_panel(
        solution, households, seed, shocks="nodes", deaths=False, periods=periods, **options
    )
    panel = panel.iloc[periods - 1 :: periods].assign(age=0) if periods else panel
    unit = panel.permanent_income if solution.model.income.kind == "permanent" else 1.0
    table = panel[AMOUNTS].div(unit, axis=0)
    return table.assign(share=panel.share, participates=panel.participates * 1.0, age=panel.age)


def standard_errors_off(solution, batches, **options):
    """The gap in each mean at each age, over the standard error of 20,000 lives a batch."""
    found = lf.distribution(solution, **options)
    means = sum(
        simulated(solution, 20_000, seed, **options).groupby("age").mean()
        for seed in range(batches)
    )
    lives = 20_000 * batches
    # One life more or less is no evidence, however rare the event.
    gap = ((means / batches - found.means()).abs() - 1 / lives).clip(lower=0)
    return gap / (found.sds() / np.sqrt(lives) + 1e-12)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("batches", [2, pytest.param(50, marks=pytest.mark.slow)])
def test_means_match_a_simulation(name, batches):
    off = standard_errors_off(lf.solve(MODELS[name]), batches)
    print(name, off.to_numpy().max())
    assert off.to_numpy().max() < 4


@pytest.mark.parametrize("name", ["life-costs", "infinite-costs"])
def test_spread_matches_a_simulation(name):
    solution, lives = lf.solve(MODELS[name]), 40_000
    found, sample = lf.distribution(solution), simulated(solution, lives)
    age = found.ages[len(found.ages) // 2]
    sample = sample[sample.age == age].assign(wealth=lambda rows: rows.stocks + rows.bonds)
    assert 0.1 < found.participation()[age] < 0.99
    for column in [*AMOUNTS, "share", "wealth"]:
        values = sample[column].to_numpy()
        squares = (values - values.mean()) ** 2
        variance = found.sds(column).loc[age, column] ** 2
        assert abs(variance - squares.mean()) < 4 * squares.std() / np.sqrt(lives)
        for q, value in found.quantiles([0.1, 0.5, 0.99], column).loc[age, column].items():
            error = 4 * np.sqrt(q * (1 - q) / lives)
            assert (values < value - 1e-9).mean() - error < q
            assert (values <= value + 1e-9).mean() + error > q
    pairs = np.abs(sample.wealth.to_numpy()[::2] - sample.wealth.to_numpy()[1::2])
    spread = found.gini()[age] * 2 * found.means("wealth").wealth[age]
    assert abs(spread - pairs.mean()) < 4 * pairs.std() / np.sqrt(len(pairs))
    cash = sample.cash.mean()
    assert found.mass_above(cash)[age] == pytest.approx(
        (sample.cash > cash).mean(), abs=2 / np.sqrt(lives)
    )
    pd.testing.assert_frame_equal(found.medians(), found.quantiles(0.5))


def test_matches_every_path_of_a_short_life():
    """This sum is exact, so the bound is one standard error of a million lives."""
    ages = {"lifecycle.first_age": 59, "lifecycle.retirement_age": 63, "numerics.nodes": 3}
    solution = lf.solve(small_model(ages | {"costs.per_period": 0.015, "costs.entry": 0.03}))
    found, nodes = lf.distribution(solution), describe_household(solution.model).nodes
    wealth, chance, entered = np.zeros(1), np.ones(1), np.zeros(1, bool)
    for period, age in enumerate(solution.ages[:6]):
        likely = nodes.income_probabilities[period, 0, 0] > 0
        cash = np.add.outer(wealth, nodes.incomes[period, 0, 0, likely]).ravel()
        chance = np.outer(chance, nodes.income_probabilities[period, 0, 0, likely]).ravel()
        entered = np.repeat(entered, likely.sum())
        rows = solution.policy(cash, age).astype(float)
        rows[entered] = solution.policy(cash[entered], age, entered=True).to_numpy(float)
        means = chance @ rows.to_numpy()
        sds = np.sqrt(chance @ (rows.to_numpy() - means) ** 2)
        assert (np.abs(found.means().loc[age] - means) <= sds / 1000 + 1e-12).all()
        assert found.sds().loc[age].to_numpy() == pytest.approx(sds, rel=1e-3, abs=1e-7)
        paths = [
            ((rows.stocks * stock + rows.bonds * 1.02) / growth, chance * p * q)
            for (stock, p), (growth, q) in itertools.product(
                zip(nodes.returns[period, 0], nodes.return_probabilities[period], strict=True),
                zip(
                    nodes.growth[period, 0, 0],
                    nodes.growth_probabilities[period, 0, 0],
                    strict=True,
                ),
            )
            if q > 0
        ]
        wealth, chance = (np.concatenate(part) for part in zip(*paths, strict=True))
        entered = np.tile(entered | (rows.stocks > 0), len(paths))
    assert found.participation().between(0.05, 0.95).any()


@pytest.mark.parametrize("wealth", [30.0, [0.0, 0.0, 10.0, 200.0]])
def test_initial_wealth_is_money(wealth):
    solution = lf.solve(small_model(COSTS | {"income.profile": [20.0] * 12}))
    assert standard_errors_off(solution, 1, initial_wealth=wealth).to_numpy().max() < 4


def test_only_those_who_start_rich_enter_where_no_luck_reaches_the_threshold():
    changes = {"income.permanent_sd": 0, "costs.entry": 0.3, "numerics.nodes": 3}
    solution = lf.solve(reference_model("infinite", changes | {"income.transitory_sd": 0.2}))
    assert lf.distribution(solution).participation()[0] == 0
    everybody = lf.distribution(solution, initial_wealth=50).participation()[0]
    quarter = lf.distribution(solution, initial_wealth=[0, 0, 0, 50]).participation()[0]
    assert everybody > 0.1
    assert quarter == pytest.approx(everybody / 4, abs=2e-4)
    near = solution.threshold() - 1
    assert standard_errors_off(solution, 1, initial_wealth=near).to_numpy().max() < 4


def test_everybody_enters_in_the_end_with_a_warning_if_that_is_far_off():
    free = lf.distribution(lf.solve(reference_model("infinite"))).means()
    with pytest.warns(lf.LifefolioWarning, match="limit is far off"):
        found = lf.distribution(lf.solve(reference_model("infinite", {"costs.entry": 1.0})))
    assert found.means().to_numpy() == pytest.approx(free.to_numpy(), abs=1e-3)


def test_an_impatient_household_without_risk_holds_its_income():
    changes = {"income.permanent_sd": 0, "income.transitory_sd": 0}
    found = lf.distribution(lf.solve(reference_model("infinite", changes)), initial_wealth=3)
    assert found.means().loc[0].tolist() == pytest.approx([1, 1, 0, 0, 0, 0], abs=1e-7)


def patient(discount_factor):
    changes = RULE_OF_TWO | {"preferences.discount_factor": discount_factor}
    return lf.solve(reference_model("infinite", changes))


def test_no_invariant_distribution_is_refused():
    solution = patient(0.985)
    cash = simulated(solution, 500).cash
    assert cash.median() > 10
    with pytest.raises(lf.InputError, match=r"no invariant distribution.*discount_factor"):
        lf.distribution(solution)


def test_moments_that_do_not_exist_are_infinite():
    with pytest.warns(lf.LifefolioWarning, match="no finite variance"):
        found = lf.distribution(patient(0.93))
    assert np.isinf(found.sds().cash[0])
    assert np.isfinite([found.means().cash[0], found.sds().share[0]]).all()
    with pytest.warns(lf.LifefolioWarning, match="no finite mean"):
        found = lf.distribution(patient(0.95))
    assert np.isinf(found.means().cash[0])
    assert found.gini()[0] == 1
    assert np.isfinite(found.medians().to_numpy()).all()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(random_models(longest=8))
def test_random_models_match_a_simulation(model):
    assert standard_errors_off(lf.solve(model), 1).to_numpy().max() < 4


def test_bad_input_is_named():
    solution = lf.solve(small_model({"lifecycle.first_age": 61}))
    found = lf.distribution(solution)
    for call, message in [
        (lambda: lf.distribution(solution.model), "takes a solution"),
        (lambda: lf.distribution(solution, initial_wealth=-1), "initial_wealth holds -1"),
        (lambda: lf.distribution(solution, initial_wealth=[]), "initial_wealth is empty"),
        (lambda: found.quantiles(90), "q is 90"),
        (lambda: found.gini("welth"), "Did you mean wealth"),
        (lambda: found.mass_above([1, 2]), "one number"),
    ]:
        with pytest.raises(lf.InputError, match=message):
            call()
