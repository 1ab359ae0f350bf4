import io

import numpy as np
import pytest

import lifefolio as lf
from tests.selected import selected_data

est = lf.estimation


def fit(copula="gaussian", quantiles=(0.75, 0.25, 0.5)):
    data = selected_data(1500, 1, copula)
    return est.quantile_selection("y ~ x", data, "d ~ x + z", quantiles, copula)


def test_corrected_and_uncorrected_coefficients_are_drawn_in_order():
    result = fit()
    figure = lf.plot_quantiles(result)
    figure.savefig(io.BytesIO(), format="png")
    assert [axes.get_title("left") for axes in figure.axes] == ["Intercept", "x"]
    for line, drawn in zip(figure.axes[1].lines, (result, result.uncorrected), strict=False):
        assert list(line.get_xdata()) == [0.25, 0.5, 0.75]
        assert list(line.get_ydata()) == list(drawn.params.loc["x", [0.25, 0.5, 0.75]])


def test_a_plain_regression_at_one_quantile_shows_its_interval():
    result = fit(quantiles=[0.5]).uncorrected
    (axes,) = lf.plot_quantiles(result, terms="x").axes
    ends = axes.collections[0].get_segments()[0][:, 1]
    assert ends == pytest.approx(result.conf_int().loc[(0.5, "x")].to_numpy())


@pytest.mark.parametrize("copula", ["gaussian", "frank", "plackett", "gumbel-90"])
def test_the_objective_is_least_at_the_estimate(copula):
    result = fit(copula)
    figure = lf.plot_selection_objective(result)
    figure.savefig(io.BytesIO(), format="png")
    rhos, objective = map(np.asarray, figure.axes[0].lines[0].get_data())
    assert rhos[objective.argmin()] == result.rho
    assert objective.min() < 1e-4 * objective.max()


def test_wrong_arguments_are_named():
    result = fit()
    with pytest.raises(lf.InputError, match="Did you mean Intercept"):
        lf.plot_quantiles(result, ["intercept"])
    with pytest.raises(lf.InputError, match="must come from a quantile estimator"):
        lf.plot_quantiles(result.selection)
    with pytest.raises(lf.InputError, match="must come from quantile_selection"):
        lf.plot_selection_objective(result.uncorrected)
