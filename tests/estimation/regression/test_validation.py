import numpy as np
import pytest

import lifefolio as lf
from lifefolio.estimation.regression.validation import NOISE, cost_shifter, validate_selection
from lifefolio.report.quantiles import desired_conclusion, desired_table, plot_desired
from tests.models import small_model

CHEAP, CAUTIOUS = {"costs.per_period": 0.01}, {"preferences.risk_aversion": 8}


def mixed(*types):
    listed = [{"weight": 1, "traits": traits} | keys for traits, keys in types]
    return small_model({"costs.per_period": 0.02, "types": listed})


def crossed(**more):
    """Two risk aversions by two costs. `region` goes with neither."""
    return mixed(
        ({"region": 0, "school": "none"}, {}),
        ({"region": 1, "school": "none"}, CAUTIOUS),
        ({"region": 1, "school": "college"}, CHEAP | more),
        ({"region": 0, "school": "college"}, CHEAP | CAUTIOUS | more),
    )


@pytest.fixture(scope="module")
def model():
    return lf.load_model("participation-cost")


@pytest.fixture(scope="module")
def panel(model):
    return lf.simulate_panel(lf.solve(model), 3000, 1)


@pytest.fixture(scope="module")
def found(model, panel):
    return validate_selection(model, panel, 1)


def test_the_truth_is_that_of_the_households_interviewed(panel, found):
    seen = lf.survey(panel, noise=NOISE, cross_section=True, seed=1)[["household", "age"]]
    rows = seen.merge(panel, on=["household", "age"])
    medians = found.quantiles["true"].xs(0.5, level="quantile")
    assert medians["non_participants"] == rows.query("stocks == 0")["desired_share"].median()
    assert medians["participants"] == rows.query("stocks > 0")["share"].median()
    assert (found.trait, found.interviews) == ("college", len(rows))


def test_both_fits_give_back_the_shares_that_are_seen(found):
    assert (found.errors().loc["participants"] < 0.03).all()


def test_the_estimates_never_read_the_truth(model, panel, found):
    other = validate_selection(model, panel.assign(desired_share=0.5), 1)
    fitted = ["corrected", "uncorrected"]
    np.testing.assert_array_equal(other.quantiles[fitted], found.quantiles[fitted])
    gap = abs(found.quantiles["corrected"]["all"] - 0.5).mean()
    assert other.errors()["corrected"]["all"] == pytest.approx(gap)


def test_the_figure_table_and_verdict_show_the_right_group(found):
    others = found.quantiles.loc["non_participants"]
    axes = plot_desired(found).axes[0]
    assert axes.get_title("left") == "Non-holders"
    drawn = {line.get_label().split()[0].lower(): line.get_ydata() for line in axes.lines}
    for row, source in zip(desired_table(found).rows, others, strict=False):
        np.testing.assert_array_equal(drawn[source], others[source])
        assert (row[1].lower(), row[3]) == (source, f"{others[source][0.5]:.3f}")
    before, after = (
        abs(others[fit] - others["true"]).mean() for fit in ("uncorrected", "corrected")
    )
    word = "lowers" if after < before else "raises"
    assert f"{word} the error from {before:.3f} to {after:.3f}" in desired_conclusion(found)


def test_the_trait_that_moves_the_cost_is_found():
    assert cost_shifter(crossed()) == ("school", ())


def test_a_trait_that_also_moves_income_is_doubted():
    trait, (doubt,) = cost_shifter(crossed(**{"income.growth": 1.03}))
    assert trait == "school"
    assert "more than the cost" in doubt


@pytest.mark.parametrize(
    ("unsuited", "reason"),
    [
        (small_model(), "costs nothing"),
        (small_model(CHEAP), "one type"),
        (mixed(({"a": 0}, {}), ({"a": 1}, CHEAP | {"weight": 0})), "one type"),
        (mixed((None, {}), (None, CHEAP | CAUTIOUS)), "No trait"),
        (mixed(({"a": 0}, {}), ({"a": 1}, CAUTIOUS)), "No trait"),
        (mixed(({"a": 0}, {}), ({"a": 1}, CHEAP | CAUTIOUS)), "same risk aversion"),
    ],
)
def test_an_unsuited_model_is_refused_with_the_reason(unsuited, reason):
    with pytest.raises(lf.InputError, match=reason):
        cost_shifter(unsuited)


def test_an_unsuited_panel_is_refused_with_the_reason(model, panel):
    cornered = panel.assign(desired_share=np.resize([0, 1, 0.5, 0.5, 0.5], len(panel)))
    with pytest.raises(lf.InputError, match="40% of desired shares are 0 or 1"):
        validate_selection(model, cornered, 1)
    with pytest.raises(lf.InputError, match="needs 100 of each"):
        validate_selection(model, panel[panel["household"] < 150], 1)
