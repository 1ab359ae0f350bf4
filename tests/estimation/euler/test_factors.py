import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import lifefolio as lf
from lifefolio.estimation import discount_factors
from lifefolio.estimation.base.returns import Growth
from lifefolio.estimation.euler.factors import KERNELS, Factors, PricingKernel
from lifefolio.estimation.euler.sample import CrossSections


def balanced(households=200, periods=4, noise=0.0):
    random = np.random.default_rng(1)
    logs = random.normal(0.01, 0.1, (households, periods)).cumsum(axis=1)
    household, period = np.indices(logs.shape)
    table = {
        "household": household,
        "period": period + 1,
        "p": random.random(logs.shape),
        "weight": 1 + random.random(logs.shape),
        "consumption": np.exp(logs + noise * random.standard_normal(logs.shape)),
    }
    return pd.DataFrame({name: values.ravel() for name, values in table.items()})


def wide(panel, name):
    return panel.pivot(index="household", columns="period", values=name).to_numpy()


@pytest.mark.parametrize("kernel", KERNELS)
def test_each_kernel_is_its_equation(kernel):
    panel = balanced()
    levels, weights = wide(panel, "consumption"), wide(panel, "p")[:, :-1]
    weights = weights * wide(panel, "weight")[:, 1:]
    weights /= weights.sum(axis=0)
    growth = np.diff(np.log(levels))
    mean = (weights * growth).sum(axis=0)
    variance = (weights * (growth - mean) ** 2).sum(axis=0)
    per_head = (weights * levels[:, 1:]).sum(axis=0) / (weights * levels[:, :-1]).sum(axis=0)
    expected = {
        "average": (weights * np.exp(-3 * growth)).sum(axis=0),
        "representative": per_head**-3,
        "lognormal": np.exp(-3 * mean + 4.5 * variance),
        "constantinides-duffie": per_head**-3 * np.exp(6 * variance),
    }[kernel]
    shuffled = panel.sample(frac=1, random_state=0)
    found = discount_factors(shuffled, 3, 0.9, kernel=kernel, probability="p")
    assert list(found.index) == [2, 3, 4]
    np.testing.assert_allclose(found, 0.9 * expected, rtol=1e-12)


def test_holders_only_is_the_holders_own_panel():
    panel = balanced().assign(holds=lambda table: table.household % 3 == 0)
    found = discount_factors(panel, 5, probability="holds")
    np.testing.assert_allclose(found, discount_factors(panel[panel.holds], 5), rtol=1e-12)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_correction_undoes_measurement_error(kernel):
    clean, noisy = balanced(40_000, 2), balanced(40_000, 2, noise=0.1)
    found = discount_factors(noisy, 3, kernel=kernel, measurement_error=0.1)
    np.testing.assert_allclose(found, discount_factors(clean, 3, kernel=kernel), rtol=0.01)


def test_persistent_errors_need_less_correction():
    found = discount_factors(balanced(), 3, measurement_error=0.2, error_correlation=0.75)
    np.testing.assert_allclose(discount_factors(balanced(), 3) / found, np.exp(9 * 0.01))


def test_trimming_drops_each_dates_tails_and_counts_them():
    panel = balanced(250).drop(columns="weight")
    kept = np.sort(np.diff(np.log(wide(panel, "consumption"))), axis=0)[2:-2]
    found = discount_factors(panel, 3, trim=0.01)
    np.testing.assert_allclose(found, np.exp(-3 * kept).mean(axis=0))
    assert found.attrs["trimmed"] == 12
    assert discount_factors(panel, 3).attrs["trimmed"] == 0


@pytest.mark.parametrize("power", [-9000, 9000])
def test_extreme_risk_aversion_stays_exact_in_logs(power):
    panel = balanced().drop(columns="weight")
    expected = logsumexp(-power * np.diff(np.log(wide(panel, "consumption"))), axis=0, b=1 / 200)
    np.testing.assert_allclose(discount_factors(panel, power, log=True), expected)
    with pytest.raises(lf.InputError, match="log=True"):
        discount_factors(panel, power)


@pytest.mark.parametrize("kernel", KERNELS)
def test_slopes_are_differences(kernel):
    panel, pricing = balanced(), PricingKernel.of(kernel, 0.05, 0)
    returns = pd.DataFrame({"period": range(1, 5), "stock_return": 1.0, "bond_return": 1.0})
    sections = CrossSections.of(panel, Growth.of(panel, returns, income=False), None)
    scores = sections.growth[:, None] ** 2

    def logs(power, tilt):
        tilted = sections.weighted(np.exp(tilt * scores[:, 0]), "")
        return Factors(tilted, pricing, scores).at(np.array([power]), ownership=True)[0]

    found = logs(4.0, 0)
    in_power = (logs(4.0001, 0).value - logs(3.9999, 0).value) / 2e-4
    in_tilt = (logs(4.0, 1e-3).value - logs(4.0, -1e-3).value) / 2e-3
    np.testing.assert_allclose(found.slope, in_power, rtol=1e-6)
    np.testing.assert_allclose(found.ownership_jacobian[:, 0], in_tilt, rtol=1e-6)
