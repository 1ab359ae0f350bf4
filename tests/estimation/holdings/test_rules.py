from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtri

from lifefolio import InputError, LifefolioWarning
from lifefolio import estimation as est
from lifefolio.estimation.earnings.sieve import Hermite
from lifefolio.estimation.holdings.m_step import _tail_scales
from lifefolio.estimation.holdings.model import Terms
from tests.estimation.holdings.known import (
    PROCESS,
    RHO,
    known_panel,
    true_effects,
    true_response,
)
from tests.shared_data import shared

QUICK = {"iterations": 24, "sweeps": 12, "seed": 1, "degrees": (1, 1, 1, 1)}
TINY = QUICK | {"iterations": 2, "degrees": (1, 0, 1, 0), "wealth_degrees": (1, 0, 1, 1, 0)}
BRIEF = TINY | {"iterations": 6}
pytestmark = pytest.mark.filterwarnings("ignore:[26] iterations are too few|The chains did not")


def margins(result, variable):
    return list(result.derivatives(variable, None, None).iloc[0, :2])


@pytest.fixture(scope="module")
def known():
    data = known_panel(2500, 2)
    return data, est.portfolio_rules(data, PROCESS, excluded="z", **QUICK | {"iterations": 60})


@pytest.fixture
def small():
    return known_panel(300, 3)


def test_a_brief_fit_comes_near_the_true_rules():
    data = known_panel(600, 2)
    result = est.portfolio_rules(data, PROCESS, excluded="z", **BRIEF)
    assert result.rho == pytest.approx(RHO, abs=0.15)
    assert margins(result, "eta") == pytest.approx(true_effects(data, 1, 0), rel=0.3)
    assert margins(result, "wealth") == pytest.approx(true_effects(data, 0, 1), rel=0.3)
    found = result.impulse_response(0.1, 0.9, waves=2, paths=8_000)
    assert found.iloc[1:, :2].to_numpy() == pytest.approx(true_response(0.1, 0.9), abs=0.025)
    table = result.implied_shares(2)
    assert list(table.implied) == pytest.approx(list(table.observed), abs=0.04)
    bounds = result.cost_bounds(quantiles=0.5).loc["non_participants", 0.9, 0.5]
    expected = 0.04 * expit(-0.5) * data.wealth[data.share == 0].quantile(0.9)
    assert bounds.cost == pytest.approx(expected, rel=0.15)
    assert "extensive in eta" in result._repr_html_()


def test_brief_fits_under_censoring_come_near_the_truth():
    data = known_panel(600, 4, "buchinsky-hahn")
    result = est.portfolio_rules(data, PROCESS, method="buchinsky-hahn", link="logit", **BRIEF)
    assert margins(result, "eta") == pytest.approx(true_effects(data, 1, 0, z=0.5), rel=0.3)
    result = est.portfolio_rules(known_panel(600, 5, "tobit"), PROCESS, method="tobit", **BRIEF)
    slopes = [margins(result, variable)[1] for variable in ("eta", "wealth")]
    assert slopes == pytest.approx([0.15, 0.05], abs=0.04)


@pytest.mark.parametrize("kind", ["nonparametric", "parametric"])
def test_a_brief_bootstrap_has_about_a_regressions_error(kind):
    options = TINY | {"method": "tobit", "bootstrap": 8, "bootstrap_kind": kind}
    result = est.portfolio_rules(known_panel(300, 5, "tobit"), PROCESS, **options)
    sd, error = result.params["wealth:sd"], result.std_errors["wealth:sd"]
    assert 0.4 < error / (sd / np.sqrt(2 * 1500)) < 2  # that of a normal sd, on 1,500 pairs


@pytest.mark.slow
def test_the_derivatives_and_the_copula_come_back(known):
    data, result = known
    assert result.converged and result.acceptance == pytest.approx(0.3, abs=0.02)
    assert result.rho == pytest.approx(RHO, abs=0.06)
    assert margins(result, "eta") == pytest.approx(true_effects(data, 1, 0), rel=0.12)
    assert margins(result, "wealth") == pytest.approx(true_effects(data, 0, 1), rel=0.12)
    assert margins(result, "epsilon") == pytest.approx([0, 0], abs=0.06)
    found, held = result.derivatives("eta", None, None).iloc[0], data.share[data.share > 0]
    total = found.extensive * held.mean() + len(held) / len(data) * found.intensive
    assert found.total == pytest.approx(total, rel=0.03)


@pytest.mark.slow
def test_derivatives_are_taken_at_the_rank_of_wealth(known):
    data, result = known
    rich = data.assign(wealth=data.wealth.quantile(0.95))
    found = result.derivatives("wealth", 0.95, 0.5).extensive[0.95, 0.5]
    assert found == pytest.approx(true_effects(rich, 0, 1)[0], rel=0.15)


@pytest.mark.slow
def test_responses_are_those_of_the_true_rules(known):
    found = known[1].impulse_response(0.1, 0.9, waves=2, paths=40_000)
    assert list(found.index) == [35, 37, 39] and not found.loc[35].any()
    expected = 0.2 * ndtri(0.1) * np.array([1, 0.9])
    assert list(found.eta.iloc[1:]) == pytest.approx(expected, rel=1e-3)
    assert found.iloc[1:, :2].to_numpy() == pytest.approx(true_response(0.1, 0.9), abs=0.008)


@pytest.mark.slow
def test_implied_shares_and_cost_bounds(known):
    data, result = known
    table = result.implied_shares(4)
    assert table.observed["participation"] == np.mean(data.share > 0)
    assert list(table.implied) == pytest.approx(list(table.observed), abs=0.015)
    noise = np.random.default_rng(0).normal(size=len(data))
    latent = expit(-0.5 + 0.7 * data.eta - 0.3 * (np.log(data.wealth) - 11) + 0.8 * noise)
    expected = 0.04 * latent.quantile(0.25) * data.wealth[data.share == 0].quantile(0.9)
    assert result.cost_bounds().cost["non_participants", 0.9, 0.25] == pytest.approx(expected, 0.05)
    middle = data[
        (data.share > 0) & (data.wealth.where(data.share > 0).rank(pct=True) - 0.5).abs().lt(0.1)
    ]
    bounds = result.cost_bounds(conditional=True).share
    assert bounds["participants", 0.5, 0.5] == pytest.approx(middle.share.median(), abs=0.05)
    assert bounds["participants", 0.1, 0.5] > bounds["participants", 0.9, 0.5] + 0.1


@pytest.mark.slow
def test_censoring_needs_no_excluded_variable():
    data = known_panel(1500, 4, "buchinsky-hahn")
    result = est.portfolio_rules(data, PROCESS, method="buchinsky-hahn", link="logit", **QUICK)
    assert margins(result, "eta") == pytest.approx(true_effects(data, 1, 0, z=0.5), rel=0.15)


def test_a_knot_at_which_a_control_does_not_vary_is_dropped():
    data = known_panel(600, 4, "buchinsky-hahn")
    data = data.assign(poor=data.wealth < data.wealth.quantile(0.05))
    with pytest.warns(LifefolioWarning, match="quantiles 0.2.* no term is collinear"):
        result = est.portfolio_rules(
            data, PROCESS, method="buchinsky-hahn", controls="poor", **TINY
        )
    assert 0.2 not in result.quantiles and 0.8 in result.quantiles


@pytest.mark.slow
def test_the_tobit_finds_its_slopes():
    data = known_panel(1500, 5, "tobit")
    result = est.portfolio_rules(data, PROCESS, method="tobit", **QUICK)
    slopes = [margins(result, variable)[1] for variable in ("eta", "epsilon", "wealth")]
    assert slopes == pytest.approx([0.15, 0, 0.05], abs=0.015)
    # In a Tobit the mean moves by the slope times the chance of holding.
    exact = result.derivatives("eta", None, None).mean_share.iloc[0]
    assert exact == pytest.approx(slopes[0] * np.mean(data.share > 0), rel=0.02)
    assert result.params["portfolio:sd"] == pytest.approx(0.12, rel=0.04)


@pytest.mark.parametrize("rho", [-0.8, None])
def test_the_tails_are_corrected_for_selection(rho):
    generator = np.random.default_rng(0)
    (u, v), propensities = (
        generator.normal(size=(2, 400_000)),
        generator.uniform(0.1, 0.99, 400_000),
    )
    holds = (-u if rho is None else rho * u + 0.6 * v) < ndtri(propensities)
    rank = (np.argsort(np.argsort(u)) + 0.5) / len(u)
    outcome = 2 * np.log(np.minimum(rank / 0.2, 1)) - 3 * np.log(np.minimum((1 - rank) / 0.2, 1))
    knots = np.zeros((holds.sum(), 2))
    found = _tail_scales(knots, outcome[holds], np.array([0.2, 0.8]), propensities[holds], rho)
    assert found == pytest.approx((2, 3), rel=0.03)


@pytest.mark.slow
def test_both_bootstraps_give_bands_that_agree_and_resume(small, tmp_path):
    options = TINY | {"excluded": "z", "bootstrap": 16}
    drawn = est.portfolio_rules(small, PROCESS, **options, checkpoint=tmp_path / "state")
    resumed = est.portfolio_rules(small, PROCESS, **options, checkpoint=tmp_path / "state")
    simulated = est.portfolio_rules(small, PROCESS, **options, bootstrap_kind="parametric")
    assert drawn.cov.equals(resumed.cov)
    ratios = drawn.headline().std_error / simulated.headline().std_error
    assert ratios.between(0.45, 2.2).all()
    band = drawn.derivatives("wealth", 0.5, 0.5).iloc[0]
    assert band.extensive_lower < band.extensive < band.extensive_upper


@pytest.mark.slow
def test_a_bootstrap_is_the_same_on_workers(small):
    options = TINY | {"excluded": "z", "bootstrap": 4}
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        spread = est.portfolio_rules(small, PROCESS, **options, executor=pool)
    pd.testing.assert_frame_equal(spread.cov, est.portfolio_rules(small, PROCESS, **options).cov)


def test_faulty_rows_and_gaps_are_counted_and_leave_no_nan(small):
    data = small.assign(human=1e5, year=small.index // 300).drop(index=[305, 906])
    data.loc[[1, 400], "wealth"], data.loc[700, "share"], data.loc[701, "share"] = (
        [0, -5],
        1.2,
        None,
    )
    data.loc[2, "human"] = None  # its own row stays in the rules
    with pytest.warns(
        LifefolioWarning, match="2 where wealth is 0 or less.*1 where share is outside"
    ):
        result = est.portfolio_rules(
            data, PROCESS, human_wealth="human", controls="C(year)", **TINY
        )
    assert not result.converged and result.params.notna().all()
    (note,) = (note for note in result.notes if "human is missing" in note)
    assert note.startswith("1 of") and "the next wave's rules" in note
    for table in (
        result.derivatives(),
        result.simulate(seed=1),
        result.impulse_response(paths=500),
    ):
        assert table.notna().all(axis=None)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t[:600], {}, "too few waves"),
        (lambda t: pd.concat([t, t[5:6]]), {}, "repeats household 5"),
        (lambda t: t.assign(share=t.share.where(t.share > 0)), {}, "must be 0, not missing"),
        (lambda t: t.assign(log_earnings=t.log_earnings + 10), {}, "residual log earnings"),
        (lambda t: t.assign(age=t.age / 2), {}, "2 years apart, and data 1"),
        (lambda t: t, {"excluded": None}, "no excluded variable"),
        (lambda t: t, {"method": "tobbit"}, "Did you mean tobit"),
        (lambda t: t, {"degrees": (2, 1)}, "needs one for each of eta, epsilon, wealth, age"),
    ],
)
@pytest.mark.filterwarnings("ignore::lifefolio.LifefolioWarning")
def test_bad_input_is_named(small, change, options, message):
    with pytest.raises(InputError, match=message):
        est.portfolio_rules(change(small), PROCESS, **TINY | {"excluded": "z"} | options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lifefolio.LifefolioWarning")
def test_implied_participation_in_the_psid_is_near_the_observed():
    data = pd.read_csv(shared("psid_1999_2009.csv"))
    human = est.human_wealth(data, income="labor_income")
    data = data.assign(share=data.stocks / data.total_assets, human=human, wealth=data.total_assets)
    options = {"household": "person", "wave": "year", "earnings": "earnings_residual", "seed": 1}
    options |= {"iterations": 40, "sweeps": 40}
    process = est.fit_earnings(data, process="nonlinear", **options)
    result = est.portfolio_rules(data, process, human_wealth="human", controls="C(year)", **options)
    observed = (data.share[data.share.between(0, 1) & (data.year > 1999)] > 0).mean()
    assert result.implied_shares().implied["participation"] == pytest.approx(observed, abs=0.02)


@pytest.mark.parametrize("is_linear", [False, True])
def test_fitted_values_are_the_design_times_the_coefficients(is_linear):
    columns = np.random.default_rng(0).normal(3, 2, (3, 600))
    basis = Hermite.of(dict(zip("abc", columns, strict=True)), (5, 0, 2))
    controls = np.column_stack([np.ones(600), columns[1]])
    terms = Terms.of(basis, controls, ("redundant", "b"), is_linear)
    values = np.cos(np.arange(len(terms.names)))
    expected = terms.design(tuple(columns), controls) @ values
    assert terms.fitted(tuple(columns), controls, values) == pytest.approx(expected)


def test_the_summary_names_the_columns(small):
    data = small.rename(columns={"wealth": "assets"})
    facts = est.portfolio_rules(data, PROCESS, wealth="assets", excluded="z", **TINY).facts()
    assert "wealth = assets; share = share; excluded = z" in facts["Columns"]
    assert facts["Weighted"].startswith("no")
