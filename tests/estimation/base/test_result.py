import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lifefolio import InputError
from lifefolio.estimation import Estimate


def estimate(terms=("a", "b"), converged=True):
    terms = list(terms)
    return Estimate(
        method="Example",
        params=pd.Series([1 / 3, -2e-7], terms),
        cov=pd.DataFrame([[0.04, 0.01], [0.01, 0.09]], terms, terms),
        nobs=1200,
        converged=converged,
        loglik=-12.5,
        notes=("Mind this.",),
    )


def test_intervals_are_those_of_a_normal():
    lower, upper = stats.norm.interval(0.9, [1 / 3, -2e-7], [0.2, 0.3])
    np.testing.assert_allclose(estimate().conf_int(level=0.9), np.c_[lower, upper])
    with pytest.raises(InputError, match="level is 95"):
        estimate().conf_int(level=95)


def test_terms_by_quantile_keep_their_own_errors():
    params = pd.DataFrame({0.1: [1.0, 2, 3], 0.5: [4.0, 5, 6]}, ["a", "b", "c"])
    pairs = pd.MultiIndex.from_product([params.columns, params.index])
    cov = pd.DataFrame(np.diag((np.arange(1, 7) / 10) ** 2), pairs, pairs)
    result = Estimate(method="Quantiles", params=params, cov=cov, nobs=9, converged=True)
    pd.testing.assert_frame_equal(result.std_errors, params / 10)
    assert result.conf_int().loc[(0.5, "b"), "upper"] == pytest.approx(5 + 1.959964 * 0.5)
    assert "0.5 & b & $5$ & $0.5$" in result.to_latex()
    with pytest.raises(InputError, match="cov must have"):
        dataclasses.replace(result, cov=cov.iloc[::-1, ::-1])


def test_a_result_cannot_be_changed_and_can_be_sent_to_a_worker():
    result = estimate()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.nobs = 1
    params = result.params
    params["a"] = 99
    assert pickle.loads(pickle.dumps(result)).params["a"] == 1 / 3


def test_every_export_shows_a_failure_to_converge(tmp_path):
    result = estimate(converged=False)
    result.to_csv(tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", index_col="term")
    assert table["estimate"].to_dict() == pytest.approx({"a": 1 / 3, "b": -2e-7}, rel=1e-14)
    assert not table["converged"].any()
    assert "Converged: NO" in result.summary()
    assert "Mind this." in result.summary()
    assert "{Converged} & NO" in result.to_latex()


def test_labels_stay_text(tmp_path):
    result = estimate(["=1+1", "[x]_1 & 5%\x1b"])
    result.to_csv(tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["term"][0] == "'=1+1"
    latex = result.to_latex(tmp_path / "a.tex")
    assert (tmp_path / "a.tex").read_text() == latex
    assert r"{[}x{]}\_1 \& 5\%" in latex
    assert r"$-2 \times 10^{-7}$" in latex
    assert "\x1b" not in result.summary()
