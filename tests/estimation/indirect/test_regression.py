"""Probits and quantile regressions as auxiliary models."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio import estimation as est
from tests.models import one_type_with_a_cost

COST, GAMMA = "costs.per_period", "preferences.risk_aversion"
LIFE = {"first_age": 50, "retirement_age": 62, "last_age": 69, "survival": 0.99}
MODEL = one_type_with_a_cost().replace({"lifecycle": LIFE, COST: 0.005})
OUTCOME, HOLDS, TAUS = "y ~ x + lag(x)", "holds ~ x + z", (0.5, 0.75)
WHERE, WEIGHTS = {"where": "age < 54"}, {"weights": "weight"}
CASES = {
    "probit": (est.Probit(HOLDS, **WHERE), lambda d: est.probit(HOLDS, d, **WEIGHTS)),
    "logit": (
        est.Probit(HOLDS, "logit", variance="lag(x)", **WHERE),
        lambda d: est.logit(HOLDS, d, "lag(x)", **WEIGHTS),
    ),
    "quantile": (
        est.QuantileRegression("z ~ x + lag(x)", TAUS, **WHERE),
        lambda d: est.quantile_regression("z ~ x + lag(x)", d, TAUS, **WEIGHTS),
    ),
    "selection": (
        est.QuantileSelection(OUTCOME, HOLDS, TAUS, transform="logit", **WHERE),
        lambda d: est.quantile_selection(OUTCOME, d, HOLDS, TAUS, transform="logit", **WEIGHTS),
    ),
    "fixed rho": (
        est.QuantileSelection(OUTCOME, HOLDS, TAUS, "frank", -2, **WHERE),
        lambda d: est.quantile_selection(OUTCOME, d, HOLDS, TAUS, "frank", -2, **WEIGHTS),
    ),
    "censored": (
        est.CensoredQuantileRegression(OUTCOME, "holds", TAUS, link="logit", **WHERE),
        lambda d: est.censored_quantile_regression(
            OUTCOME, d, "holds", TAUS, link="logit", **WEIGHTS
        ),
    ),
}

pytestmark = pytest.mark.filterwarnings("error")


def drawn(seed, households=400):
    random = np.random.default_rng(seed)
    x, z, u, v = random.normal(size=(4, households * 5))
    holds = 0.4 + 0.5 * x + z + 0.5 * u + 0.87 * v > 0
    return pd.DataFrame(
        {
            "household": np.repeat(np.arange(households), 5),
            "age": np.tile(np.arange(50, 55), households),
            "weight": random.uniform(0.5, 2, x.size),
            "x": x,
            "z": z,
            "holds": holds,
            "y": np.where(holds, 1 / (1 + np.exp(-0.5 * x - u)), np.nan),
        }
    )


def coefficients(public, panel):
    result = public(panel[panel.age < 54])
    rho = [] if getattr(result, "rho_is_fixed", True) else [result.rho]
    return np.append(result.params.to_numpy().T.ravel(), rho)


@pytest.mark.parametrize("case", CASES)
def test_each_equals_its_estimator_on_the_data_another_panel_and_a_resample(case, tmp_path):
    (auxiliary, public), data, other = CASES[case], drawn(1), drawn(2)
    est.summarise(data, auxiliary, bootstrap=20).save(tmp_path / "summary.json")
    summary = est.load_summary(tmp_path / "summary.json")
    np.testing.assert_allclose(summary.values, coefficients(public, data), atol=1e-9)
    measure = pickle.loads(pickle.dumps(summary.measures(auxiliary)[0][0]))
    first = measure.of(other)
    np.testing.assert_allclose(first, coefficients(public, other), atol=1e-4)

    counts = np.arange(400) % 3
    copies = pd.concat(
        [
            data[counts[data.household] > k].eval(f"household = household + {400 * k}")
            for k in (0, 1)
        ],
        ignore_index=True,
    )
    resampled = measure.resampler(data, 400, False)(counts)
    np.testing.assert_allclose(resampled, coefficients(public, copies), atol=1e-4)
    np.testing.assert_array_equal(measure.of(other), first)

    impossible = [other.assign(x=1.0), other.assign(age=60)]
    if case != "quantile":
        impossible += [other.assign(holds=False), other.assign(holds=other.x > 0, y=0.5)]
    for panel in impossible:
        assert np.isnan(measure.of(panel)).all()


def test_a_quantile_at_a_corner_is_not_matched():
    data = drawn(1).eval("share = 1.5 + 0.1 * x + 0.5 * z")
    data["share"] = data.share.clip(upper=1)
    with pytest.warns(lf.LifefolioWarning, match="hardly vary"):
        summary = est.summarise(
            data, est.QuantileRegression("share ~ x", (0.05, 0.6)), bootstrap=20
        )
    assert summary.unmatched == ("share, quantile 0.6: Intercept", "share, quantile 0.6: x")


def test_terms_keep_the_meaning_that_the_data_gave_them():
    data = drawn(1)
    summary = est.summarise(data, est.QuantileRegression("z ~ center(x)"), bootstrap=20)
    intercept, slope = summary.values
    moved = summary.measures()[0][0].of(data.assign(x=data.x + 10))
    np.testing.assert_allclose(moved, [intercept - 10 * slope, slope])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "probit", "formula": HOLDS, "link": "cauchit"}, "link is"),
        ({"kind": "probit", "formula": HOLDS, "variance": True}, "variance is"),
        ({"kind": "probit", "formula": "x ~ z"}, "must be 0 or 1"),
        ({"kind": "probit", "formula": "holds ~ I(holds & (x > 1))"}, "Perfect separation"),
        ({"kind": "quantile_regression", "formula": "x ~ z", "quantiles": [50]}, "holds 50"),
        ({"kind": "quantile_regression", "formula": "x ~ z", "where": "age > 99"}, "every row"),
        ({"kind": "quantile_selection", "formula": OUTCOME}, "needs a selection"),
        ({"kind": "quantile_selection", "formula": "y ~ x", "selection": "holds ~ x"}, "excluded"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(lf.InputError, match=message):
        est.summarise(drawn(1), keys, bootstrap=20)


@pytest.fixture(scope="module")
def lives():
    panel = lf.simulate_panel(lf.solve(MODEL), 1500, seed=3)
    return lf.survey(panel, waves=4, noise=0.2, seed=4)


@pytest.mark.parametrize(
    ("table", "key", "bounds"),
    [
        ('kind = "probit"\nformula = "participates ~ log1p(wealth)"', COST, [0, 0.03]),
        (
            'kind = "quantile_regression"\nformula = "I(wealth / income) ~ center(age)"\n'
            "quantiles = [0.25, 0.5]",
            "preferences.discount_factor",
            [0.8, 0.99],
        ),
        (
            'kind = "censored_quantile_regression"\nformula = "log(stocks) ~ age + log(income)"\n'
            'selection = "participates"\nquantiles = [0.75]',
            GAMMA,
            [2, 15],
        ),
        pytest.param(
            'kind = "quantile_selection"\nformula = "share ~ age"\nquantiles = 0.05\n'
            'selection = "participates ~ log1p(wealth) + age"\nrho_quantiles = [0.3, 0.7]',
            GAMMA,
            [2, 15],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["probit", "quantile", "censored", "selection"],
)
def test_a_study_file_recovers_a_parameter(lives, tmp_path, table, key, bounds):
    (tmp_path / "model.toml").write_text(MODEL.replace({key: bounds[1]}).to_toml())
    lives.to_csv(tmp_path / "lives.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'method = "indirect_inference"\n'
        'model = "model.toml"\ndata = "lives.csv"\nhouseholds = 4000\nbootstrap = 30\n'
        f'searches = 1\n[survey]\nnoise = 0.2\n[parameters]\n"{key}" = {bounds}\n'
        f"[[auxiliary]]\n{table}\n"
    )
    result = est.run_study(tmp_path / "study.toml")
    assert result.converged, result.summary()
    assert abs(result.params[key] - MODEL.get(key)) < 3 * result.std_errors[key]
    assert result.std_errors[key] < 0.1 * (bounds[1] - bounds[0])
