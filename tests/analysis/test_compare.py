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
