import numpy as np
import pytest
from scipy import stats
from statsmodels.distributions.copula import api as peer

from lifefolio import InputError
from lifefolio.estimation.regression.copulas import COPULAS, copula_named
from lifefolio.estimation.regression.quantiles import CORNER, to_logit, to_share
from tests.selected import RHOS, draw_copula

POINTS = np.array([0.001, 0.1, 0.35, 0.5, 0.8, 0.999])
PAIRS = np.array([(u, v) for u in POINTS for v in POINTS])


@pytest.mark.parametrize("name", COPULAS)
def test_cdf_and_rank_correlations_match_draws(name):
    copula, rho = COPULAS[name], RHOS[name]
    u, v = draw_copula(name, rho, 100_000, np.random.default_rng(1))
    counted = [np.mean((u <= a) & (v <= b)) for a, b in PAIRS]
    assert copula.cdf(*PAIRS.T, rho) == pytest.approx(counted, abs=0.005)
    assert copula.kendall(rho) == pytest.approx(stats.kendalltau(u, v)[0], abs=0.006)
    assert copula.spearman(rho) == pytest.approx(stats.spearmanr(u, v)[0], abs=0.008)


@pytest.mark.parametrize("rho", [-0.99, -0.92, -0.74, -0.29, 0.1, 0.6, 0.9, 0.93])
def test_gaussian_matches_scipy(rho):
    expected = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(stats.norm.ppf(PAIRS))
    assert COPULAS["gaussian"].cdf(*PAIRS.T, rho) == pytest.approx(expected, abs=1e-12)
    assert COPULAS["gaussian"].spearman(rho) == pytest.approx(6 / np.pi * np.arcsin(rho / 2), 1e-5)


@pytest.mark.parametrize(
    ("name", "rho"), [("frank", 0.5), ("frank", 8), ("clayton", 0.2), ("clayton", 9), ("gumbel", 4)]
)
def test_archimedean_copulas_match_statsmodels(name, rho):
    other = getattr(peer, f"{name.title()}Copula")(rho)
    assert COPULAS[name].cdf(*PAIRS.T, rho) == pytest.approx(other.cdf(PAIRS), abs=1e-12)
    assert COPULAS[name].kendall(rho) == pytest.approx(other.tau(), abs=1e-6)


@pytest.mark.parametrize("rho", [0.002, 0.5, 30])
def test_plackett_has_a_constant_odds_ratio(rho):
    u, v = PAIRS.T
    c = COPULAS["plackett"].cdf(u, v, rho)
    assert c * (1 - u - v + c) / ((u - c) * (v - c)) == pytest.approx(rho, rel=1e-5)
    spearman = (rho + 1) / (rho - 1) - 2 * rho * np.log(rho) / (rho - 1) ** 2
    assert COPULAS["plackett"].spearman(rho) == pytest.approx(spearman, abs=1e-5)


@pytest.mark.parametrize("name", COPULAS)
def test_the_whole_search_range_gives_distributions(name):
    copula, edges = COPULAS[name], np.array([0, 1e-7, *POINTS, 1])
    for strength in (*copula.strengths, 1e-9, 0.5):
        rho = copula.parameter(strength)
        joint = copula.cdf(edges[:, None], edges, rho)
        assert np.diff(np.diff(joint, axis=0), axis=1).min() > -1e-12
        assert joint[-1] == pytest.approx(edges, abs=1e-9)
        assert copula.sign * copula.kendall(rho) == pytest.approx(strength, abs=0.06)
    nearly_independent = copula.cdf(*PAIRS.T, copula.parameter(1e-9))
    assert nearly_independent == pytest.approx(PAIRS.prod(axis=1), abs=1e-8)


def test_bad_copulas_are_named():
    with pytest.raises(InputError, match="Did you mean gumbel-90"):
        copula_named("gumbel90")
    for name, rho in [("gaussian", 1), ("plackett", 0), ("clayton-90", -1), ("frank", np.nan)]:
        with pytest.raises(InputError, match=f"rho is {rho}, but for the {name} copula"):
            COPULAS[name].checked(rho)


def test_shares_come_back_from_their_logits_with_corners_exact():
    shares = np.array([0, 0.25, 0.5, 1])
    assert to_logit(shares) == pytest.approx([-CORNER, -np.log(3), 0, CORNER])
    assert to_share(to_logit(shares)) == pytest.approx(shares, abs=1e-15)
