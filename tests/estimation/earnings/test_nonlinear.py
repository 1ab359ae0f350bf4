import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import lifefolio as lf
from lifefolio.estimation.earnings.nonlinear import log_likelihood
from lifefolio.estimation.earnings.panel import EarningsPanel
from tests.shared_data import shared

est = lf.estimation
pytestmark = pytest.mark.filterwarnings("ignore:.*(too few to tell|did not settle)")
CANONICAL = est.Canonical(0.9, 0.2, 0.45, 0.2, years=2)
RANKS, SHOCKS = np.array([0.1, 0.1, 0.9, 0.9]), np.array([0.1, 0.9, 0.1, 0.9])
TINY = {"iterations": 4, "sweeps": 3, "starts": 2, "seed": 1}


def bent(previous, age, rank):
    """A good shock erases a bad past, and a bad shock a good one."""
    return 0.8 * previous + 0.25 * ndtri(rank) + 0.25 * (rank - 0.5) * (previous**2 - 0.2)


def bent_slope(previous, rank):
    return 0.8 + 0.5 * (rank - 0.5) * previous


BENT = est.Nonlinear.from_quantiles(
    lambda age, rank: 0.45 * ndtri(rank), bent, lambda age, rank: 0.15 * ndtri(rank), years=2
)


def surface_errors(process, households, seed, **settings):
    """Return the fit, and its surface less the true one."""
    data = process.simulate(households, 6, seed=seed)
    fit = est.fit_earnings(data, "nonlinear", seed=seed, **settings)
    surface = fit.persistence_surface()
    last = np.quantile(data.persistent[data.wave < 6], surface.index)[:, None]
    truth = bent_slope(last, surface.columns.to_numpy()) if process is BENT else 0.9
    return fit, surface.to_numpy() - truth


def test_known_quantile_functions_are_kept():
    last, rank = np.array([[-0.7], [0.1], [0.9]]), np.array([1, 4, 11]) / 12
    copy = pickle.loads(pickle.dumps(BENT))
    assert np.allclose(copy.transition(last, 40, rank), bent(last, 40, rank))
    assert np.allclose(copy.slope(last, 40, rank), bent_slope(last, rank))
    assert copy.simulate(20_000, 2, seed=1).transitory.std() == pytest.approx(0.15, rel=0.02)
    with pytest.raises(lf.InputError, match="rank holds 1,"):
        copy.initial(30, 1)


def test_the_likelihood_on_cells_is_the_kalman_filters():
    data = CANONICAL.simulate(400, 6, seed=1).sample(frac=0.8, random_state=1)
    fit = est.fit_earnings(data)
    exact = fit.process
    twin = est.Nonlinear.from_quantiles(exact.initial, exact.transition, exact.transitory, knots=99)
    panel = EarningsPanel.of(data, "household", "age", "log_earnings")
    assert log_likelihood(twin, panel) == pytest.approx(fit.loglik, abs=0.002 * len(data))


def test_a_short_run_finds_the_bend():
    fit, errors = surface_errors(BENT, 2000, 1, iterations=60, sweeps=20, starts=1)
    assert np.sqrt(np.mean(errors**2)) < 0.04
    assert abs(fit.acceptance - 0.3) < 0.02
    assert fit.params["transitory_sd"] == pytest.approx(0.15, abs=0.02)
    assert "only with a bootstrap" in fit.summary()
    grid = (np.arange(20_000) + 0.5) / 20_000
    assert abs(fit.process.transitory([[30], [55]], grid).mean(axis=1)).max() < 1e-3


def test_gaps_and_a_mean_leave_persistence_flat():
    data = CANONICAL.simulate(2000, 6, first_age=30, seed=1).sample(frac=0.85, random_state=1)
    data["log_earnings"] += 10
    fit = est.fit_earnings(data, "nonlinear", iterations=40, sweeps=20, starts=1, seed=1)
    assert np.sqrt(np.mean((fit.persistence_surface() - 0.9) ** 2)) < 0.04
    assert fit.simulate(seed=1).log_earnings.mean() == pytest.approx(10, abs=0.05)


def test_executor_and_checkpoint_change_nothing(tmp_path):
    data = BENT.simulate(200, 4, first_age=30, seed=1)
    plain = est.fit_earnings(data, "nonlinear", bootstrap=2, **TINY)
    assert not plain.converged and "too few ages for the first η" in " ".join(plain.notes)
    keys = {"bootstrap": 2, "checkpoint": tmp_path / "run.h5", **TINY}
    with ThreadPoolExecutor(2) as executor:
        stored = est.fit_earnings(data, "nonlinear", executor=executor, **keys)
    resumed = est.fit_earnings(data, "nonlinear", executor=executor, **keys)  # it takes no work
    for other in (stored, resumed):
        assert other.table().equals(plain.table()) and (other.std_errors > 0).all()
        assert other.persistence_bands(RANKS, SHOCKS).equals(plain.persistence_bands(RANKS, SHOCKS))
    with pytest.raises(lf.InputError, match="sweeps"):
        est.fit_earnings(data, "nonlinear", **keys | {"sweeps": 4})


def test_a_small_panel_is_refused():
    with pytest.raises(lf.InputError, match=r"30 households, but .* need 72"):
        est.fit_earnings(BENT.simulate(30, 6, seed=1), "nonlinear")


@pytest.mark.slow
@pytest.mark.parametrize("process", [CANONICAL, BENT], ids=["canonical", "bent"])
def test_the_true_surface_is_found(process):
    fit, errors = surface_errors(process, 4000, 1, iterations=300, sweeps=30)
    print(fit.params, fit.verdict, np.sqrt(np.mean(errors**2)), np.abs(errors).max())
    assert fit.converged
    assert np.sqrt(np.mean(errors**2)) < 0.03 and np.abs(errors).max() < 0.08


@pytest.mark.slow
def test_the_psid_has_the_papers_corners():
    data = pd.read_csv(shared("psid_earnings.csv"))
    fit = est.fit_earnings(data, "nonlinear", "person", seed=1)
    corners = fit.persistence_surface().to_numpy()[::10, ::10]  # at 1/12 and 11/12
    low_bad, low_good, high_bad, high_good = corners.ravel()
    assert min(low_bad, high_good) > 0.8
    assert max(low_good, high_bad) <= min(low_bad, high_good) - 0.2


def test_a_bootstraps_processes_do_not_extrapolate_past_the_ages_of_entry():
    data = BENT.simulate(300, 6, first_age=25 + np.arange(300) % 5, seed=1)
    fit = est.fit_earnings(data, "nonlinear", bootstrap=2, **TINY | {"starts": 1})
    for process in (fit.process, *fit.replicates):
        assert process.initial(39, RANKS) == pytest.approx(process.initial(29, RANKS))
