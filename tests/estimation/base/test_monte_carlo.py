import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lifefolio as lf
from lifefolio.estimation import Estimate, monte_carlo

pytestmark = pytest.mark.filterwarnings("error::lifefolio.LifefolioWarning")

SIZE = 4


def normal_sample(seed):
    return np.random.default_rng(seed).normal(3, 2, SIZE)


def mean_of(sample, shift=0.0):
    params = pd.Series({"mean": sample.mean() + shift})
    cov = pd.DataFrame(sample.var(ddof=1) / SIZE, ["mean"], ["mean"])
    return Estimate(method="Mean", params=params, cov=cov, nobs=SIZE, converged=True)


def test_a_shifted_mean_has_the_bias_error_and_coverage_of_theory():
    shifted = partial(mean_of, shift=0.5)
    row = monte_carlo(normal_sample, shifted, {"mean": 3}, 800, level=0.9).table().loc["mean"]
    bounds = stats.norm.ppf([0.05, 0.95]) / (SIZE - 1) ** 0.5
    # A noncentral t, as a mean over the sample's sd: SciPy 1.13 warns in its own.
    coverage = stats.chi(SIZE - 1).expect(lambda sd: np.diff(stats.norm.cdf(bounds * sd, 0.5))[0])
    assert row["bias"] == pytest.approx(0.5, abs=3 * row["bias_error"])
    assert row["coverage"] == pytest.approx(coverage, abs=3 * row["coverage_error"])
    expected = [1.25**0.5, 1, stats.chi.mean(SIZE - 1) / (SIZE - 1) ** 0.5, 800**-0.5, 800]
    found = row[["rmse", "std_dev", "std_error", "bias_error", "fits"]]
    assert found.tolist() == pytest.approx(expected, rel=0.075)


def test_terms_by_quantile_are_matched_by_label():
    params = pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], ["a", "b"], [0.25, 0.75])
    pairs = pd.MultiIndex.from_product([params.columns, params.index])
    cov = pd.DataFrame(np.diag([1.0, 4, 9, 16]), pairs, pairs)
    fit = Estimate(method="Fixed", params=params, cov=cov, nobs=1, converged=True)
    truth = pd.DataFrame([[0, 0], [0, -1]], ["b", "a"], [0.75, 0.25])
    study = monte_carlo(int, lambda _: fit, truth, 3)
    table = study.table()
    assert table.loc[(0.25, "a"), ["bias", "std_error", "coverage"]].tolist() == [2, 1, 0]
    assert table.loc[(0.75, "b"), ["bias", "std_error", "coverage"]].tolist() == [4, 4, 1]
    assert study.draws.loc[(2, 0.25, "b"), "estimate"] == 3


def moody(seed_as_sample):
    kind, fit = seed_as_sample % 5, mean_of(np.array([2.0, 3, 3, 4]))
    if kind == 0:
        raise np.linalg.LinAlgError("singular")
    if kind == 1:
        return replace(fit, converged=False, params=fit.params + 100)
    if kind == 2:
        return replace(fit, cov=fit.cov * np.nan)
    if kind == 3:
        warnings.warn("On a bound.", lf.LifefolioWarning, stacklevel=1)
    return fit


@pytest.mark.parametrize("threads", [0, 3])
def test_every_troubled_fit_is_counted_and_reported(threads, tmp_path):
    with ThreadPoolExecutor(3) as pool, pytest.warns(lf.LifefolioWarning) as caught:
        study = monte_carlo(int, moody, {"mean": 3}, 20, executor=pool if threads else None)
    assert [str(warning.message) for warning in caught] == list(study.notes)
    assert [note[:12] for note in study.notes] == ["4 of 20 fits"] * 4
    assert "LinAlgError: singular" in study.notes[0] and "On a bound." in study.notes[3]
    assert "did not converge" in study.summary()
    study.to_csv(tmp_path / "study.csv")
    row = pd.read_csv(tmp_path / "study.csv").iloc[0]
    assert row[["bias", "fits", "failed", "unconverged"]].tolist() == [0, 12, 4, 4]
    assert row["coverage"] == pytest.approx(2 / 3)
    assert (study.draws.query("status == 'unconverged'")["estimate"] == 103).all()


def test_a_study_in_which_nothing_converges_has_no_figures():
    with pytest.warns(lf.LifefolioWarning, match="3 of 3 fits did not converge"):
        study = monte_carlo(lambda _: 1, moody, {"mean": 3}, 3)
    assert study.table()[["bias", "rmse", "coverage"]].isna().all(axis=None)


def test_an_estimator_gets_each_samples_seed_unless_it_is_fixed():
    def estimate(sample, seed=0):
        return mean_of(np.full(SIZE, float(seed)))

    study = monte_carlo(int, estimate, {"mean": 0}, 5)
    assert study.draws["estimate"].tolist() == study.fits["seed"].unique().tolist()
    fixed = monte_carlo(int, partial(estimate, seed=7), {"mean": 0}, 5, seed=2)
    assert set(fixed.draws["estimate"]) == {7}
    assert not set(fixed.fits["seed"]) & set(study.fits["seed"])


def test_a_checkpoint_is_extended_and_refuses_another_estimator(tmp_path, capsys):
    def noisy_sample(seed):
        print("drawn")
        return normal_sample(seed)

    run = partial(monte_carlo, noisy_sample, truth={"mean": 3}, checkpoint=tmp_path / "run.h5")
    run(mean_of, replicates=4)
    longer = run(mean_of, replicates=6)
    assert capsys.readouterr().out.count("drawn") == 6
    assert longer.draws.equals(monte_carlo(normal_sample, mean_of, {"mean": 3}, 6).draws)
    with pytest.raises(lf.InputError, match="differs in: estimate"):
        run(partial(mean_of, shift=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"truth": {"mena": 3}}, r"truth names 'mena', but the estimate has \['mean'\]"),
        ({"truth": [3]}, "each term's value"),
        ({"truth": {"mean": np.nan}}, "truth holds nan"),
        ({"simulate": pd.DataFrame()}, "must be a function"),
        ({"estimate": np.mean}, "must return an Estimate"),
        ({"estimate": lambda sample: 1 / 0}, "All 2 fits failed.*ZeroDivisionError"),
        ({"replicates": 1}, "replicates is 1"),
        ({"level": 95}, "level is 95"),
    ],
)
def test_bad_input_is_named(change, message):
    given = {"simulate": normal_sample, "estimate": mean_of, "truth": {"mean": 3}, "replicates": 2}
    with pytest.raises(lf.InputError, match=message):
        monte_carlo(**given | change)
