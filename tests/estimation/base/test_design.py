"""Survey designs against Rubin's rules, Stata's stratified sandwich and refits, all by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from lifefolio import InputError, LifefolioWarning
from lifefolio import estimation as est
from lifefolio.estimation.base.bootstrap import Bootstrap
from tests.shared_data import shared

DESIGN = {"cluster": "psu", "implicate": "imp"}
TRUTH = np.array([0.2, 0.5])


def imputed(seed, clusters=100, size=6):
    """A probit with a cluster's shock in it, and 30% of the outcomes imputed five times.

    Each imputation draws its coefficients from the complete cases' approximate posterior.
    """
    random, rows = np.random.default_rng(seed), clusters * size
    psu = np.arange(rows) // size
    x, noise = 0.6 * random.normal(size=(2, clusters))[:, psu] + 0.8 * random.normal(size=(2, rows))
    table = pd.DataFrame({"psu": psu, "x": x, "d": 1.0 * (TRUTH[0] + TRUTH[1] * x + noise > 0)})
    lost = random.random(rows) < 0.3
    seen = est.probit("d ~ x", table[~lost], cluster="psu")
    copies = []
    for number, (a, b) in enumerate(random.multivariate_normal(seen.params, seen.cov, 5), 1):
        drawn = a + b * x + random.normal(size=rows) > 0
        copies.append(table.assign(imp=number, d=np.where(lost, drawn, table.d)))
    return pd.concat(copies).sort_index(kind="stable").reset_index(drop=True)


@pytest.fixture(scope="module")
def data():
    table = imputed(1)
    return table.assign(w=1 + table.psu % 3, stratum=table.psu % 7)


@pytest.fixture(scope="module")
def one(data):
    return data[data.imp == 1].drop(columns="imp")


def assert_rubin(pooled, fits):
    estimates = np.array([fit.params for fit in fits])
    within, between = np.mean([fit.cov for fit in fits], axis=0), np.cov(estimates.T)
    np.testing.assert_allclose(pooled.params, estimates.mean(axis=0), rtol=1e-9)
    np.testing.assert_allclose(pooled.cov, within + 1.2 * between, rtol=1e-9)
    degrees = 4 * (1 + np.diag(within) / (1.2 * np.diag(between))) ** 2
    upper = pooled.params + stats.t.ppf(0.975, degrees) * pooled.std_errors
    np.testing.assert_allclose(pooled.conf_int()["upper"], upper, rtol=1e-7)


@pytest.mark.parametrize("link", [est.probit, est.logit])
def test_estimates_effects_and_predictions_are_pooled(data, link):
    data = data.sample(frac=1, random_state=1)
    pooled = link("d ~ x", data, weights=data.w.to_numpy(), design=DESIGN)
    fits = [link("d ~ x", rows, weights="w", cluster="psu") for _, rows in data.groupby("imp")]
    assert_rubin(pooled, fits)
    effects = [fit.marginal_effects().table().loc["x"] for fit in fits]
    values, errors = np.array(effects)[:, :2].T
    expected = [values.mean(), np.sqrt(np.mean(errors**2) + 1.2 * values.var(ddof=1))]
    np.testing.assert_allclose(pooled.marginal_effects().table().iloc[0, :2], expected)
    pd.testing.assert_series_equal(pooled.predict(), sum(fit.predict(data) for fit in fits) / 5)
    assert pooled.nobs == 600 and "Implicate: imp" in pooled.summary()


def test_the_scf_of_2022_meets_rubin_s_rules():
    columns = ["YY1", "Y1", "WGT", "EQUITY", "AGE", "INCOME", "EDCL"]
    scf = pd.read_csv(shared("scfp2022excel.zip"), usecols=columns)
    formula = "I(EQUITY > 0) ~ AGE + arcsinh(INCOME) + C(EDCL)"
    with pytest.warns(LifefolioWarning, match="5 nearly identical rows for each value of YY1"):
        est.probit(formula, scf, weights="WGT")
    scf["imp"] = scf.Y1 % 10
    pooled = est.probit(formula, scf, weights="WGT", design={"cluster": "YY1", "implicate": "imp"})
    assert_rubin(pooled, [est.probit(formula, own, weights="WGT") for _, own in scf.groupby("imp")])


def test_strata_meet_the_sandwich_by_hand_and_keep_clusters_that_are_left_out(one):
    table = one.assign(w=one.w * (one.psu > 9), unit=one.psu // 7)  # numbered within each stratum
    result = est.logit("d ~ x", table, weights="w", design={"cluster": "unit", "strata": "stratum"})
    x = sm.add_constant(table.x)
    p = stats.logistic.cdf(x @ result.params.to_numpy())
    totals = x.mul(table.w * (table.d - p), axis=0).groupby([table.stratum, table.psu]).sum()
    meat = sum(len(own) * own.cov() for _, own in totals.groupby("stratum"))
    bread = np.linalg.inv(x.T @ x.mul(table.w * p * (1 - p), axis=0))
    np.testing.assert_allclose(result.cov, bread @ meat.to_numpy() @ bread, rtol=1e-7)


def test_resamples_in_small_strata_have_the_full_variance():
    strata = np.array([0, 1, 0, 1, 1, 2, 2, 2, 2, 2])
    plan = Bootstrap(4000, 10, 1, strata=strata)
    counts = np.array([plan.count(number, 10) for number in range(4000)])
    assert all((counts[:, strata == at].sum(axis=1) == n).all() for at, n in enumerate([2, 3, 5]))
    np.testing.assert_allclose([counts.mean(axis=0), counts.var(axis=0)], 1, atol=0.07)


def test_a_bootstrap_in_pairs_of_clusters_agrees_with_the_sandwich(one):
    table, design = one.assign(pair=one.psu // 2), {"cluster": "psu", "strata": "pair"}
    drawn, plain = (
        est.probit("d ~ x", table, design=design, bootstrap=n, seed=1) for n in (300, None)
    )
    np.testing.assert_allclose(drawn.std_errors, plain.std_errors, rtol=0.15)


def test_each_implicate_resumes_from_its_own_checkpoint(data, tmp_path):
    options = {"design": DESIGN, "bootstrap": 4, "seed": 1, "checkpoint": tmp_path / "run.ckpt"}
    first, again = (est.probit("d ~ x", data, **options) for _ in range(2))
    pd.testing.assert_frame_equal(first.cov, again.cov)


def with_replicates(table, factors):
    names = [f"r{number}" for number in range(factors.shape[1])]
    weights = pd.DataFrame(factors[table.psu] * table[["w"]].to_numpy(), table.index, names)
    return table.join(weights), names


def test_replicate_weights_meet_refits_by_statsmodels(one):
    table, names = with_replicates(one, np.random.default_rng(2).poisson(1, (100, 20)))
    x = sm.add_constant(table.x)
    draws = [
        sm.GLM(table.d, x, sm.families.Binomial(), var_weights=table[name] + 1e-12).fit().params
        for name in names
    ]
    with warnings.catch_warnings(action="error"):
        result = est.logit("d ~ x", table, weights="w", design={"replicate_weights": names})
    np.testing.assert_allclose(result.cov, np.cov(np.transpose(draws)), rtol=1e-6)
    with pytest.warns(LifefolioWarning, match="do not average to the main weights"):
        est.logit(
            "d ~ x", table.assign(w=table.w**6), weights="w", design={"replicate_weights": names}
        )
    with pytest.raises(InputError, match="both give the errors"):
        est.logit("d ~ x", table, design={"replicate_weights": names}, bootstrap=10)
    with pytest.raises(InputError, match="column r3 is missing in row"):
        est.logit(
            "d ~ x",
            table.assign(r3=table.r3.replace(0, np.nan)),
            design={"replicate_weights": names},
        )


def test_a_jackknife_needs_its_scale(one):
    table, names = with_replicates(one, (1 - np.eye(100)) * 100 / 99)
    with pytest.warns(LifefolioWarning, match="replicate_scale of 0.0101"):
        est.probit("d ~ x", table, weights="w", design={"replicate_weights": names})
    with warnings.catch_warnings(action="error"):
        design = {"replicate_weights": names, "replicate_scale": 0.99}
        errors = est.probit("d ~ x", table, weights="w", design=design).std_errors
    draws = [est.probit("d ~ x", one[one.psu != at], weights="w").params for at in range(100)]
    np.testing.assert_allclose(errors, np.sqrt(99 * np.var(draws, axis=0)), rtol=1e-6)


@pytest.mark.slow
def test_intervals_cover_on_imputed_clustered_data():
    covered = []
    for seed in range(400):
        ends = est.probit("d ~ x", imputed(seed), design=DESIGN).conf_int()
        covered.append((ends["lower"] < TRUTH) & (ends["upper"] > TRUTH))
    print(coverage := np.mean(covered, axis=0))
    assert (coverage > 0.9).all() and (coverage < 0.99).all()


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("imp", "design is 'imp', but must be like"),
        ({"implicates": "imp"}, "design.implicates is not a key. Did you mean implicate"),
        ({"implicate": "impp"}, "has no column impp"),
        ({"implicate": 5}, "must name a column"),
        ({"implicate": "x"}, "must number from 2 to 200 implicates"),
        ({"implicate": "gap"}, "column gap is missing in row 0"),
        ({"implicate": "lopsided"}, "implicates are unequal"),
        ({"implicate": "psu"}, "names the column psu twice"),
        ({"cluster": "w"}, "cluster is 'psu', but design.cluster is 'w'"),
        ({"strata": "lopsided", "implicate": "imp"}, "stratum True of lopsided has only one psu"),
        ({"replicate_weights": "w"}, "must list two or more columns"),
        ({"replicate_scale": 0.5}, "needs replicate_weights"),
        ({"replicate_weights": ["w", "x"], "replicate_scale": 0}, "must be positive"),
        ({"replicate_weights": ["w", "x"], "strata": "stratum"}, "Keep one"),
    ],
)
def test_a_bad_design_is_named(data, design, message):
    table = data.assign(gap=data.imp.where(data.index > 0), lopsided=data.psu == 0)
    with pytest.raises(InputError, match=message):
        est.probit("d ~ x", table, cluster="psu", design=design)


def test_implicates_that_differ_are_named(data):
    with pytest.warns(LifefolioWarning, match="unequal: imp is 1 in 599 rows"):
        est.probit("d ~ x", data.iloc[1:], design=DESIGN)
    level = np.where((data.imp == 3) & (data.psu < 9), 2, data.psu % 2)
    with pytest.raises(InputError, match=r"C\(g\)\[T.2\] is fitted in only some"):
        est.probit("d ~ x + C(g)", data.assign(g=level), design=DESIGN)


def test_small_clusters_are_not_taken_for_implicates():
    random, psu = np.random.default_rng(1), np.arange(500) // 5
    table = pd.DataFrame(
        {"psu": psu, "x": random.normal(size=500), "d": random.random(100)[psu] < 0.5}
    )
    with warnings.catch_warnings(action="error"):
        est.probit("d ~ x", table, cluster="psu")


def test_few_clusters_warn_once(data):
    with pytest.warns(LifefolioWarning, match="only 7 values of stratum") as caught:
        est.probit("d ~ x", data, design={"cluster": "stratum", "implicate": "imp"})
    assert len(caught) == 1
