import tomllib
from xml.etree import ElementTree

import pytest

import lifefolio as lf
from lifefolio.calibrations.model import differing_keys, shipped_models
from lifefolio.core.text import html_table
from lifefolio.estimation.participation.economy import shipped_economies
from tests.models import small_model


def rows_of(html):
    root = ElementTree.fromstring(f"<div>{html}</div>")
    return [["".join(cell.itertext()) for cell in row] for row in root.iter("tr")]


@pytest.mark.parametrize("name", shipped_models())
def test_a_model_is_short_and_prints_as_its_file(name):
    model = lf.load_model(name)
    assert len(repr(model)) < 200
    assert lf.Model(**tomllib.loads(str(model))) == model
    shown = dict(rows_of(model._repr_html_()))
    assert float(shown["assets.bond_return"]) == model.assets.bond_return
    assert max(map(len, shown.values())) < 100


def test_an_internal_habit_is_named():
    tree = lf.load_model("haliassos-michaelides-three-period")
    habit = {"strength": 0.2, "persistence": 0.5}
    assert "internal habit" in repr(tree.replace({"preferences.habit": habit}))


@pytest.mark.parametrize("name", shipped_economies())
def test_an_economy_shows_its_parameters(name):
    economy = lf.load_economy(name)
    shown = {row[0]: row[1:] for row in rows_of(economy._repr_html_())}
    assert float(shown["gamma"][2]) == economy.gamma_s
    assert float(shown["omega"][0]) == economy.omega


def test_a_solution_shows_its_policy():
    solution = lf.solve(small_model())
    header, first, *_ = rows_of(solution._repr_html_())
    shown = dict(zip(header, first, strict=True))
    policy = solution.policy(float(shown["Cash"]), age=float(shown["Age"])).iloc[0]
    assert float(shown["Consumption"]) == pytest.approx(policy.consumption, abs=1e-3)
    assert float(shown["Stocks"]) == pytest.approx(policy.stocks, abs=1e-3)


def test_text_stays_text():
    text = '<img src="x"> & $1$'
    html = html_table([[text]], [text], text)
    assert "<img" not in html
    assert "$1$" not in html
    assert rows_of(html) == [[text], [text]]


def test_long_lists_that_differ_are_not_shown_as_equal():
    model = lf.load_model("cocco-gomes-maenhout")
    other = model.replace({"lifecycle.survival.3": 0.9, "preferences.eis": 0.5})
    assert differing_keys([model, other]) == [
        ["lifecycle.survival (items differ)", "a list of 80", "a list of 80"],
        ["preferences.eis", "none", "0.5"],
    ]
