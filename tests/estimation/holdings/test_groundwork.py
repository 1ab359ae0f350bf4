import numpy as np
import pandas as pd
import pytest

import lifefolio as lf

est = lf.estimation


def panel(sequences):
    rows = [
        (
            f"h{owner:03d}",
            1999 + 2 * wave,
            30 + owner % 20 + 2 * wave,
            50.0,
            100.0,
            20.0 * int(sign),
        )
        for owner, sequence in enumerate(sequences)
        for wave, sign in enumerate(sequence)
        if sign != "."
    ]
    return pd.DataFrame(rows, columns=["household", "wave", "age", "income", "wealth", "stocks"])


def test_human_wealth_is_a_growing_annuity_with_cumulative_survival():
    ages = np.arange(30, 68)
    data = pd.DataFrame({"age": ages, "income": 1.01**ages})
    table = pd.DataFrame({"age": range(100), "death_probability_male": 0.03})
    ratio = 1.01 * 0.97 / 1.02
    annuity = (1 - ratio ** np.maximum(66 - ages, 1)) / (1 - ratio)
    np.testing.assert_allclose(est.human_wealth(data, life_table=table), data.income * annuity)


def test_human_wealth_by_hand_with_a_gap_that_fades():
    data = pd.DataFrame({"age": [63, 63], "income": [16.0, 1 / 16]})
    table = pd.DataFrame({"age": [63, 64], "q": [0.1, 0.5]})
    found = est.human_wealth(
        data, degree=0, interest=0, persistence=0.5, life_table=table, deaths="q"
    )
    assert found[0] == pytest.approx(16 + 0.9 * 4 + 0.45 * 2)
    with pytest.raises(lf.InputError, match="q at age 64 is missing"):
        est.human_wealth(data, degree=0, life_table=table[:1], deaths="q")


def test_the_lag_skips_no_wave():
    data = panel(["000", "0.0"]).assign(human_wealth=[1, 2, 3, 4, 5]).iloc[::-1]
    lagged = est.lagged_lifetime_wealth(data).sort_index()
    np.testing.assert_array_equal(lagged, [np.nan, 101, 102, np.nan, np.nan])


def test_each_planted_fault_is_counted_once():
    data = panel(["0110"] * 300 + ["01.0"]).assign(
        married=1, seo=0, race=1.0, wage=20.0, floor=6.0, transfers=0.0
    )
    faults = [
        ("married", 0), ("age", np.nan), ("race", np.nan), ("seo", 1), ("age", 61), ("wealth", 3e7),
        ("stocks", np.nan), ("wealth", 0), ("stocks", 101), ("wage", 0), ("floor", np.nan),
        ("wage", 2.9), ("income", 0), ("transfers", 101), ("income", 5000), ("wage", 900),
    ]  # fmt: skip
    for owner, (name, value) in enumerate(faults):
        data.loc[4 * owner + 1, name] = value
    sample = est.select_sample(
        data,
        married="married",
        oversample="seo",
        demographics=["race"],
        wage="wage",
        minimum_wage="floor",
        transfers="transfers",
    )
    assert sample.counts.removed.tolist() == [0] + [1] * 17
    assert sorted(set(sample.data.household)) == [f"h{owner:03d}" for owner in range(16, 300)]
    assert sample.counts.remaining.iloc[-1] == 284


def test_sequences_are_classed_as_in_the_paper():
    sequences = ["0000", "1111", "0011", "1000", "0110", "1011", ".0.1"]
    data = panel(sequences).sample(frac=1, random_state=1)
    found = est.participation_sequences(data)
    assert found.sequence.tolist() == sequences
    kinds = ["never", "always", "pure entry", "pure exit", "re-entries", "re-entries", "pure entry"]
    assert found.kind.tolist() == kinds
    counts = est.sequences_by_age(data)
    assert counts["all"].tolist() == counts.iloc[:, 1:].sum(axis=1).tolist() == [1, 1, 2, 1, 2]
    assert counts["quartile 1"].tolist() == [1, 1, 0, 0, 0]
    means = est.means_by_sequence(data)
    np.testing.assert_allclose(means.loc["participation"], [0, 1, 0.5, 0.25, 5 / 8])


def test_quartile_means_match_pandas():
    random = np.random.default_rng(1)
    data = pd.DataFrame(random.lognormal(size=(400, 2)), columns=["income", "wealth"])
    share = pd.Series(random.uniform(-1, 1, 400).clip(0))
    data["stocks"] = share * data.wealth
    income, wealth = (pd.qcut(data[name], 4, labels=False) for name in ("income", "wealth"))
    holders = share.where(share > 0)
    table = est.means_by_income(data).loc[("participants", "risky_share")]
    np.testing.assert_allclose(table, [holders.mean(), *holders.groupby(income).mean()])
    cells = est.holdings_by_quartile(data)
    np.testing.assert_allclose(cells.conditional_share, holders.groupby([wealth, income]).mean())
    np.testing.assert_allclose(cells.participation, (share > 0).groupby([wealth, income]).mean())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: est.select_sample(pd.concat([d, d[:1]])), "repeats household h000 at wave 1999"),
        (lambda d: est.select_sample(d, least_waves=3), r"fewer than 3 waves \(2\)"),
        (lambda d: est.participation_sequences(d[1:]), "h000 is seen in one wave"),
        (lambda d: est.means_by_income(d.assign(wealth=0)), "wealth is zero or less"),
        (lambda d: est.holdings_by_quartile(d.assign(stocks=101)), "stocks exceeds wealth"),
        (lambda d: est.human_wealth(d.assign(income=0)), "income is zero or less"),
    ],
)
def test_bad_panels_get_a_message(call, message):
    with pytest.raises(lf.InputError, match=message):
        call(panel(["01", "11"]))
