import io
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import lifefolio as lf
from lifefolio.report.figures import turnover
from lifefolio.report.model_report import age_table, model_section

POLICIES = Path(__file__).parents[1] / "reference" / "policies"


@pytest.fixture
def panel():
    """Households 0 to 100, each with its number as income at 30, and twice that at 31."""
    number = np.tile(np.arange(101.0), 2)
    age = np.repeat([30, 31], 101)
    holds = np.where(age == 30, number > 80, (number > 50) & (number <= 95))
    amount = number * (age - 29)
    return pd.DataFrame(
        {
            "household": number.astype(int),
            "age": age,
            "permanent_income": 2.0,
            "income": amount,
            "consumption": amount / 2,
            "stocks": 0.1 * amount * holds,
            "bonds": amount * (0.5 - 0.1 * holds),
            "share": 0.2 * holds,
            "participates": holds,
        }
    )


def drawn(axes, label):
    return next(line.get_xydata() for line in axes.lines if line.get_label() == label)


def test_profiles_draw_the_known_statistics(panel):
    figure = lf.plot_profiles(panel)
    assert isinstance(figure, Figure)
    income, _, wealth, participation, share, _ = figure.axes
    np.testing.assert_allclose(drawn(income, "Median"), [[30, 50], [31, 100]])
    edges = [np.unique(band.get_paths()[0].vertices[:, 1]) for band in income.collections]
    np.testing.assert_allclose(edges, [[10, 20, 90, 180], [25, 50, 75, 150]])
    np.testing.assert_allclose(drawn(wealth, "Mean")[:, 1], [25, 50])
    np.testing.assert_allclose(drawn(participation, "Mean")[:, 1], [20 / 101, 45 / 101])
    np.testing.assert_allclose(drawn(share, "Mean")[:, 1], 0.2)
    relative = lf.plot_profiles(panel, relative=True).axes[0]
    np.testing.assert_allclose(drawn(relative, "Median")[:, 1], [25, 50])


def test_entry_and_exit_follow_each_household(panel):
    rates = turnover(panel.sample(frac=1, random_state=1))
    assert rates.loc[30].isna().all()
    np.testing.assert_allclose(rates.loc[31], [30 / 81, 5 / 20])
    np.testing.assert_allclose(turnover(panel, least=21).loc[31], [30 / 81, np.nan])


def test_the_table_by_age_holds_the_means(panel):
    table = age_table(lf.load_model("participation-cost"), panel)
    assert table.rows[0] == ("30", "101", "50.0", "25.0", "25.0", "1.8", "20%", "20%")


@pytest.mark.filterwarnings("error")
def test_one_age_without_holders_can_be_drawn(panel):
    image = io.BytesIO()
    lf.plot_profiles(panel.head(3)).savefig(image, format="png")
    assert image.getvalue().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda panel: panel.drop(columns="bonds"), "no column bonds"),
        (lambda panel: panel.assign(income=np.nan), "column income"),
        (lambda panel: panel.assign(age="old"), "column age"),
        (lambda panel: panel.head(0), "no rows"),
        (lambda panel: "panel.csv", "DataFrame"),
    ],
)
def test_a_bad_panel_is_refused(panel, spoil, message):
    with pytest.raises(lf.InputError, match=message):
        lf.plot_profiles(spoil(panel))


def test_the_printed_model_reads_back():
    model = lf.load_model("participation-cost")
    assert lf.Model(**tomllib.loads(model_section(model).blocks[-1].text)) == model


def test_policy_lines_are_the_policies_and_break_at_the_threshold():
    solution = lf.solve(lf.load_model(POLICIES / "entry-cost.toml"))
    consumption, _, share = lf.plot_policy(solution, ages=45).axes
    cash, eaten = drawn(consumption, "Age 45").T
    known = np.isfinite(cash)
    np.testing.assert_allclose(eaten[known], solution.policy(cash[known], 45)["consumption"])
    gap = np.flatnonzero(~known)[0]
    np.testing.assert_allclose(cash[[gap - 1, gap + 1]], solution.threshold(45), rtol=1e-5)
    assert [line.get_linestyle() for line in share.lines] == ["-", "--"]
    for keys, message in [
        ({"ages": 200}, "age"),
        ({"state": 1}, "state"),
        ({"max_cash": 0}, "max"),
    ]:
        with pytest.raises(lf.InputError, match=message):
            lf.plot_policy(solution, **keys)
