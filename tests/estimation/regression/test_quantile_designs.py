"""The three quantile estimators under a survey's design, against separate fits pooled by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t as student

from lifefolio import LifefolioWarning
from lifefolio import estimation as est
from tests.selected import selected_data

ROWS, IMPLICATES = 800, 3
ESTIMATORS = {
    "plain": lambda data, **keys: est.quantile_regression("latent ~ x", data, [0.5, 0.8], **keys),
    "selection": lambda data, **keys: est.quantile_selection(
        "y ~ x", data, "d ~ x + z", [0.5, 0.8], rho_quantiles=[0.3, 0.7], **keys
    ),
    "censored": lambda data, **keys: est.censored_quantile_regression(
        "y ~ x", data, "d ~ x + z", [0.5, 0.8], **keys
    ),
}
each_estimator = pytest.mark.parametrize("fit", ESTIMATORS.values(), ids=list(ESTIMATORS))


def imputed():
    """The rows of a household are together, as in the SCF."""
    generator = np.random.default_rng(1)
    data = selected_data(ROWS, 1).assign(w=generator.uniform(0.5, 2, ROWS))
    data["psu"] = np.arange(ROWS) // 4
    noises = generator.normal(size=(IMPLICATES, ROWS)) * (generator.random(ROWS) < 0.3)
    copies = [
        data.assign(imp=number, y=data.y + noise, latent=data.latent + noise, z=data.z + noise / 3)
        for number, noise in enumerate(noises, 1)
    ]
    return pd.concat(copies).sort_index(kind="stable").reset_index(drop=True)


def pooled_and_separate(fit, **keys):
    data, design = imputed(), {"implicate": "imp", "cluster": "psu"}
    separate = [fit(rows, weights="w", cluster="psu", **keys) for _, rows in data.groupby("imp")]
    return fit(data, weights="w", design=design, **keys), separate


def by_hand(estimates, errors):
    between = (1 + 1 / IMPLICATES) * np.var(estimates, axis=0, ddof=1)
    total = np.mean(np.square(errors), axis=0) + between
    reach = student.ppf(0.975, (IMPLICATES - 1) * (total / between) ** 2) * np.sqrt(total)
    mean = np.mean(estimates, axis=0)
    return np.transpose([mean, np.sqrt(total), mean - reach, mean + reach])


def assert_pooled(pooled, separate):
    tables = np.array([each.table() for each in separate])
    assert pooled.table().to_numpy() == pytest.approx(by_hand(tables[..., 0], tables[..., 1]))


@each_estimator
def test_implicates_follow_rubins_rules(fit):
    pooled, separate = pooled_and_separate(fit)
    assert_pooled(pooled, separate)
    rows = imputed().head(7)
    expected = np.mean([each.predict(rows) for each in separate], axis=0)
    assert pooled.predict(rows).to_numpy() == pytest.approx(expected)
    assert pooled.nobs == ROWS and len(pooled.predict()) == ROWS * IMPLICATES
    facts = pooled.facts()
    assert (facts["Weighted"], facts["Cluster"], facts["Implicate"]) == ("yes, by w", "psu", "imp")
    assert fit is ESTIMATORS["plain"] or facts["Participation"] == "d"


def test_every_part_of_a_selection_is_pooled():
    pooled, separate = pooled_and_separate(ESTIMATORS["selection"])
    assert_pooled(pooled.selection, [each.selection for each in separate])
    assert_pooled(pooled.uncorrected, [each.uncorrected for each in separate])
    expected = by_hand([each.rho for each in separate], [each.rho_std_error for each in separate])
    assert [pooled.rho, pooled.rho_std_error, *pooled.rho_conf_int()] == pytest.approx(expected)
    rows = imputed().head(7)
    for read in (
        lambda fit: fit.predict(rows, kind="observed"),
        lambda fit: fit.latent_distribution().cdf([0.5, 1.5, 3]),
        lambda fit: fit.uncorrected.counterfactual(participation=0.7).means(),
        lambda fit: fit.objective()["moment"].iloc[[1, -2]],
    ):
        mean = np.mean([read(each) for each in separate], axis=0)
        assert read(pooled).to_numpy() == pytest.approx(mean)


def test_a_fixed_rho_stays_fixed():
    pooled, _ = pooled_and_separate(ESTIMATORS["selection"], rho=-0.7)
    assert pooled.rho_conf_int() == (-0.7, -0.7)


def test_a_censored_quantile_that_one_implicate_cannot_fit_is_dropped():
    data = selected_data(ROWS, 1)
    blurred = data.assign(imp=2, z=data.z + 3 * np.random.default_rng(2).normal(size=ROWS))
    both, arguments = pd.concat([data.assign(imp=1), blurred]), ("d ~ x + z", [0.05, 0.8])
    with pytest.warns(LifefolioWarning) as caught:
        pooled = est.censored_quantile_regression(
            "y ~ x", both, *arguments, design={"implicate": "imp"}
        )
    assert any("only some implicates" in str(each.message) for each in caught)
    assert pooled.dropped == (0.05,) and list(pooled.params) == [0.8]
    alone = [
        est.censored_quantile_regression("y ~ x", rows, "d ~ x + z", 0.8).params
        for rows in (data, blurred)
    ]
    assert pooled.params.to_numpy() == pytest.approx(np.mean(alone, axis=0))


@each_estimator
def test_replicate_weights_meet_a_direct_computation(fit):
    data, names = imputed().query("imp == 1"), [f"r{number}" for number in range(6)]
    factors = np.random.default_rng(2).exponential(size=(len(names), ROWS))
    data = data.assign(**dict(zip(names, factors * data.w.to_numpy(), strict=True)))
    result = fit(data, weights="w", design={"replicate_weights": names})
    direct = [fit(data, weights=name) for name in names]
    draws = np.transpose([each.table()["estimate"] for each in direct])
    assert result.cov.to_numpy() == pytest.approx(np.cov(draws), rel=1e-3)
    if fit is ESTIMATORS["selection"]:
        rhos = [each.rho for each in direct]
        assert result.rho_std_error == pytest.approx(np.std(rhos, ddof=1), rel=1e-3)


@each_estimator
def test_undeclared_implicates_and_an_unused_weight_draw_warnings(fit):
    with pytest.warns(LifefolioWarning) as caught:
        result = fit(imputed().rename(columns={"w": "WGT"}))
    said = " ".join(str(each.message) for each in caught)
    assert "implicates" in said and "WGT" in said and result.facts()["Weighted"] == "no"
