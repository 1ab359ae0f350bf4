import numpy as np
import pytest

import lifefolio as lf
from lifefolio.report.figures import plot_threshold_cost
from lifefolio.report.model_report import threshold_cost_section
from tests.models import reference_model, small_model


def test_the_figure_shows_the_fee_at_the_ages_that_it_names():
    model = small_model()
    ceiling = lf.cost_ceiling(model)
    fees, by_age = plot_threshold_cost(lf.solve(model), ceiling).axes
    assert len(fees.lines) == 4
    for line in fees.lines:
        age = int(line.get_label().removeprefix("Age "))
        assert line.get_ydata() == pytest.approx(lf.threshold_cost(model, line.get_xdata(), age))
    np.testing.assert_array_equal(by_age.lines[0].get_xydata().T, [range(50, 70), ceiling.cost])


def test_an_infinite_horizon_states_its_one_ceiling():
    model = reference_model("infinite")
    text, _ = threshold_cost_section(lf.solve(model)).blocks
    assert text.text.endswith(f"is {lf.cost_ceiling(model).cost.item():.3g}.")


def test_stocks_without_a_premium_are_worth_no_fee():
    (text,) = threshold_cost_section(lf.solve(small_model({"assets.equity_premium": -0.01}))).blocks
    assert "worth no fee" in text.text
