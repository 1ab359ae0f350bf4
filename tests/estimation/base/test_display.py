import numpy as np
import pandas as pd
import pytest

from lifefolio import estimation as est

pytestmark = pytest.mark.filterwarnings("ignore::lifefolio.LifefolioWarning")
HOSTILE = "<script>x</script>"


def estimate(terms):
    return est.Estimate(
        method=HOSTILE,
        params=pd.Series(1.23456789, terms),
        cov=pd.DataFrame(np.eye(len(terms)), terms, terms),
        nobs=10,
        converged=False,
        notes=(HOSTILE,),
    )


def test_an_estimate_shows_its_numbers_and_keeps_labels_as_text():
    page = estimate([HOSTILE, "b"])._repr_html_()
    assert "<script" not in page and page.count("&lt;script&gt;") == 3
    assert "<td>1.2346</td>" in page and "Converged: NO" in page


def test_a_long_estimate_has_a_short_repr_and_a_whole_summary():
    long, short = estimate([f"term{number}" for number in range(200)]), estimate(["a"])
    assert len(repr(long).splitlines()) < 45 and "30 of 200 rows" in repr(long)
    assert "60 of 200 rows" in long._repr_html_()
    assert long.summary().count("term") == 200 and repr(short) == short.summary()


def test_a_test_reads_as_a_sentence():
    assert str(est.HypothesisTest(3.8415, 1, 0.05)).endswith("on 1 degree of freedom, p = 0.050")
    assert "2 degrees of freedom, p &lt; 0.001" in est.HypothesisTest(40, 2, 2e-9)._repr_html_()


def test_other_results_show_a_table_of_text():
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"household": np.arange(200) // 2, "wave": np.arange(200) % 2})
    data = data.assign(age=30 + data.wave, income=1.0, wealth=2.0, stocks=generator.random(200))
    labels = [f"{HOSTILE}{number}" for number in range(3)]
    process = {"mu": 1, "omega": 0.01, "phi": 0.5, "sigma": 0.002}
    for result in (
        est.select_sample(data.assign(**{HOSTILE: 1}), demographics=[HOSTILE]),
        est.summarise(data, lambda panel: pd.Series({HOSTILE: panel.stocks.mean()}), bootstrap=20),
        est.monte_carlo(int, lambda _: estimate([HOSTILE]), {HOSTILE: 1}, 2),
        est.filter_volatility(pd.Series([0.1, -0.1, 0.0], labels), process),
    ):
        page = result._repr_html_()
        assert "<table" in page and "&lt;script&gt;" in page and "<script" not in page
        assert len(repr(result).splitlines()) < 25
