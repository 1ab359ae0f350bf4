import numpy as np
import pandas as pd
import pytest

from lifefolio import InputError, LifefolioWarning
from lifefolio.estimation.base.sample import Sample


@pytest.fixture
def panel():
    rows = [(h, year, 30 + h + year - 2001) for h in range(40) for year in (2001, 2003, 2005, 2007)]
    table = pd.DataFrame(rows, columns=["household", "year", "age"])
    table = table.assign(x=table.household * 10.0 + table.year, y=np.sin(table.index))
    return table.drop(index=[1]).sample(frac=1, random_state=0)


@pytest.mark.parametrize("clock", ["year", "age"])
def test_a_lag_is_the_wave_before_and_never_skips_a_gap(panel, clock):
    table = panel[["household", clock, "x", "y"]].assign(wave_name=panel.year)
    table.loc[4, "y"] = np.nan  # still the source of the next row's lag
    sample = Sample.of(table, ["y ~ lag(log(x)) + C(wave_name)"], None, None)
    (design,) = sample.designs
    assert set(sample.data.index) == set(panel.index[panel.year > 2001]) - {2}
    assert design.terms == (
        "Intercept",
        "lag(log(x))",
        "C(wave_name)[T.2005]",
        "C(wave_name)[T.2007]",
    )
    assert design.values[:, 1] == pytest.approx(np.log(sample.data.x - 2))
    assert "41 where lag(log(x)) has no value" in sample.notes[0]


def test_a_wave_that_everybody_missed_is_reported(panel):
    with pytest.warns(LifefolioWarning, match="from 2 to 4 apart in year"):
        Sample.of(panel[panel.year != 2005], ["y ~ lag(x)"], None, None)


def test_a_lag_needs_one_row_for_each_household_and_wave(panel):
    with pytest.raises(InputError, match="repeats household 3 at year 2003"):
        Sample.of(pd.concat([panel, panel.loc[[13]]]), ["y ~ lag(x)"], None, None)
    with pytest.raises(InputError, match="lag needs a panel"):
        Sample.of(panel[["x", "y"]], ["y ~ lag(x)"], None, None)


def test_every_row_left_out_is_counted(panel):
    table = panel.assign(w=1.0)
    table.loc[0, "w"], table.loc[2, "w"], table.loc[3, "y"], table.loc[4, "x"] = 0, None, None, 0
    with pytest.warns(LifefolioWarning, match="4 of 159 rows") as caught:
        sample = Sample.of(table, ["y ~ log(x)"], "w", None)
    for reason in ("weight is 0", "weight is missing", "y is missing", "log(x) is not a finite"):
        assert f" {reason}" in sample.notes[0]
    assert len(sample) == 155 and caught[0].filename == __file__


def test_a_series_of_weights_is_matched_by_row(panel):
    sample = Sample.of(panel, ["y ~ x"], panel.x.sort_index(), False)
    assert sample.weights == pytest.approx(panel.x / panel.x.mean())
    assert sample.cluster_count == 159
    assert "weight is not used" in Sample.of(panel.assign(weight=1), ["y ~ x"], None, None).notes[0]


@pytest.mark.parametrize(
    ("weights", "cluster", "message"),
    [
        ("y", None, "y holds -.* cannot be negative"),
        ([1, 2], None, "a number for each of the 159 rows"),
        ("wieght", None, "no column wieght"),
        (None, "houshold", "Did you mean household"),
        (None, True, "cluster is True"),
    ],
)
def test_bad_weights_and_clusters_are_named(panel, weights, cluster, message):
    with pytest.raises(InputError, match=message):
        Sample.of(panel, ["y ~ x"], weights, cluster)


def test_whole_numbers_and_flags_take_the_arithmetic_of_reals(panel):
    table = panel.assign(dollars=panel.household * 10**6, a=panel.y > 0, b=panel.y > 0.5)
    values = Sample.of(table, ["y ~ 0 + I(dollars**3) + I(a + b)"], None, None).designs[0].values
    assert values.max(axis=0) == pytest.approx([39e6**3, 2])
    with pytest.raises(InputError, match="would mean 'or'"):
        Sample.of(table, ["y ~ I((x > 0) + (age > 40))"], None, None)


def test_waves_as_text_are_ordered_as_numbers(panel):
    table = panel.assign(year=(panel.year - 1995).astype(str))
    sample = Sample.of(table, ["y ~ lag(x)"], None, None)
    assert sample.designs[0].values[:, 1] == pytest.approx(sample.data.x - 2)
    with pytest.raises(InputError, match="year holds w"):
        Sample.of(table.assign(year="w" + table.year), ["y ~ lag(x)"], None, None)


def test_weights_are_never_matched_to_repeated_labels(panel):
    with pytest.raises(InputError, match="one to one"):
        Sample.of(pd.concat([panel, panel]), ["y ~ x"], pd.Series(np.arange(318.0)), None)


def test_fragile_terms_are_named(panel):
    with pytest.warns(LifefolioWarning, match="rests on one household"):
        Sample.of(panel, ["y ~ I(household == 3)"], None, None)
    table = panel.assign(total=np.float32(panel.x + panel.y))
    with pytest.warns(LifefolioWarning, match="total is collinear .* to 7 digits"):
        Sample.of(table, ["age ~ x + y + total"], None, None)
