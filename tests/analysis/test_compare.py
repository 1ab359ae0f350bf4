import numpy as np
import pytest

import lifefolio as lf
from tests.models import small_model


def test_rows_are_the_means_of_each_models_own_panel():
    cheap = small_model()
    dear = cheap.replace({"costs.per_period": 0.02})
    table = lf.compare({"cheap": cheap, "dear": lf.solve(dear)}, households=200, by_age=True)
    for name, model in (("cheap", cheap), ("dear", dear)):
        panel = lf.simulate_panel(lf.solve(model), households=200, seed=1)
        expected = panel.groupby("age")["participates"].mean()
        rows = table[table.model == name]
        assert rows.age.tolist() == expected.index.tolist()
        assert rows.participation.tolist() == pytest.approx(expected.tolist())
    legend = lf.plot_sweep(table).legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["cheap", "dear"]


def test_a_drawn_seed_is_common_to_the_models():
    table = lf.compare(dict.fromkeys("ab", small_model()), households=50, seed=None)
    assert table.wealth[0] == table.wealth[1]


def test_bad_input_is_refused_by_name():
    model, endless = small_model(), lf.load_model("haliassos-michaelides-infinite")
    tree = lf.load_model("haliassos-michaelides-three-period")
    for models, message in (
        ([model, model], "dictionary of two or more"),
        ({"a": model}, "dictionary of two or more"),
        ({1: model, "1": model}, "different names"),
        ({"a": model, "b": "b.toml"}, "b is 'b.toml'"),
        ({"a": model, "b": endless}, "a has ages, but b has an infinite horizon"),
        ({"b": tree, "a": model}, "b: borrowing.short_sales"),
    ):
        with pytest.raises(lf.InputError, match=message):
            lf.compare(models)


def test_a_cut_in_all_income_shows_in_the_value_in_money():
    """Utility is homogeneous in money, so a fifth less of all income is worth a fifth less."""
    profile = 30 * 1.02 ** np.arange(12)
    models = {
        name: small_model({"income.profile": part * profile})
        for name, part in (("all", 1), ("cut", 0.8))
    }
    table = lf.compare(models, households=50)
    assert table["value"][1] == pytest.approx(table["value"][0])
    assert table["money_value"].tolist() == pytest.approx(table["value"][0] * np.array([30, 24]))
    values = {"income.profile": [profile, 0.8 * profile]}
    by_age = lf.sweep(models["all"], values, households=50, by_age=True).query("age == 55")
    assert (by_age["money_value"] / by_age["value"]).tolist() == pytest.approx(
        [profile[5], 0.8 * profile[5]]
    )
    assert lf.plot_sweep(table).axes[-1].lines[0].get_ydata() == pytest.approx(table["money_value"])
    assert "solver's units" in lf.plot_sweep(table.drop(columns="money_value")).axes[-1].get_title(
        "left"
    )


def test_in_money_already_the_two_values_are_one():
    chain = {"kind": "persistent", "persistence": 0.9, "persistent_sd": 0.1, "states": 3}
    model = small_model({"income": chain | {"log_profile": [3.0], "replacement_rate": 0.7}})
    table = lf.compare({"a": model, "b": model.replace({"costs.entry": 1.0})}, households=50)
    assert table["money_value"].tolist() == table["value"].tolist()
