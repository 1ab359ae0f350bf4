import warnings

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from tests.estimation.holdings.known import PROCESS, known_panel


@pytest.fixture(scope="module")
def result():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lf.LifefolioWarning)  # too short to settle
        return lf.estimation.portfolio_rules(
            known_panel(200, 1, "tobit"),
            PROCESS,
            method="tobit",
            iterations=4,
            sweeps=5,
            bootstrap=3,
            seed=1,
        )


def test_derivatives_are_drawn_by_wealth_with_their_bands(result):
    axes = lf.plot_derivatives(result, "wealth").axes[0]
    table = result.derivatives("wealth", age_ranks=0.9)
    assert axes.lines[2].get_ydata() == pytest.approx(table.extensive.to_numpy())
    band = axes.collections[2].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (table.extensive_lower.min(), table.extensive_upper.max())


def test_a_bad_shock_lowers_participation_and_a_good_one_raises_it(result):
    bad, good, _ = lf.plot_responses(result, paths=2000).axes[0].lines
    assert bad.get_ydata()[1] < 0 < good.get_ydata()[1]


def test_labelled_tables_need_only_some_columns():
    table = pd.DataFrame({"share": [0, 0.1]}, [35, 37])
    figure = lf.plot_responses({"$a^$": table, "b": -table})
    assert [list(line.get_ydata()) for line in figure.axes[0].lines[:2]] == [[0, 0.1], [0, -0.1]]
    assert figure._repr_png_().startswith(b"\x89PNG")
    for options, message in (({"columns": ["eta"]}, "holds 'eta'"), ({"rank": 0.1}, "finished")):
        with pytest.raises(lf.InputError, match=message):
            lf.plot_responses(table, **options)


def test_the_observed_bars_are_the_datas_means(result):
    shares = known_panel(200, 1, "tobit").share
    bars = lf.plot_implied_shares(result, copies=2).axes[0].patches[:2]
    means = [np.mean(shares > 0), shares[shares > 0].mean()]
    assert [bar.get_height() for bar in bars] == pytest.approx(means)


@pytest.mark.parametrize("plot", ["plot_derivatives", "plot_responses", "plot_implied_shares"])
def test_anything_else_is_refused(plot):
    with pytest.raises(lf.InputError, match="portfolio_rules"):
        getattr(lf, plot)(3)
