import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.estimation import AgeProfiles, Regression, Transitions, load_summary, summarise
from tests.estimation.resampling import resampled_panels

DATA = Path(__file__).parents[4] / "shared/data"


@pytest.fixture
def data():
    generator = np.random.default_rng(1)
    table = pd.DataFrame({"household": np.arange(400).repeat(5), "age": [*range(30, 40, 2)] * 400})
    table["age"] += table["household"] % 7
    table["income"], table["bonds"], table["weight"] = generator.uniform(1, 3, (3, 2000))
    table["stocks"] = generator.exponential(table["income"]) * (generator.random(2000) < 0.6)
    table["region"] = generator.choice(["north", "south", "west"], 2000)
    return table.sample(1800, random_state=1)


def rates(panel):
    panel = panel.sort_values(["household", "age"])
    holds = (panel["stocks"] > 0).astype(float)
    before = holds.groupby(panel["household"]).shift()
    entry, stay = (
        np.average(holds[before == b], weights=panel["weight"][before == b]) for b in (0, 1)
    )
    return [entry, 1 - stay]


def least_squares(panel, at=None):
    panel = panel.sort_values(["household", "age"])
    panel = (
        panel.assign(before=panel.groupby("household")["bonds"].shift())
        .query("stocks > 0")
        .dropna()
    )
    regions = [panel["region"] == name for name in ("south", "west")]
    terms = np.c_[np.ones(len(panel)), np.log(panel["income"]), *regions, panel["before"]]
    weights = (panel["weight"] / panel["weight"].sum()).to_numpy()
    outcome = (panel["stocks"] / (panel["stocks"] + panel["bonds"])).to_numpy()
    if at is not None:
        residuals = outcome - terms @ at[:-1]
        return np.r_[weights * residuals @ terms, weights @ residuals**2 - at[-1]]
    found = np.linalg.lstsq(terms * weights[:, None] ** 0.5, outcome * weights**0.5)
    return np.r_[found[0], found[1]]


FORMULA = "share ~ log(income) + region + lag(bonds)"


@pytest.mark.parametrize("match", ["coefficients", "scores"])
def test_transitions_and_regressions_share_one_bootstrap_that_equals_copying(data, match):
    at = least_squares(data) if match == "scores" else None
    regression = Regression(FORMULA, match, where="stocks > 0", variance=True)
    summary = summarise(data, [Transitions(), regression], bootstrap=20)

    def direct(panel):
        return np.r_[rates(panel), least_squares(panel, at)]

    np.testing.assert_allclose(summary.statistics, direct(data), atol=1e-12)
    resampled = [direct(sample) for sample in resampled_panels(data, 20, seed=1)]
    np.testing.assert_allclose(summary.cov, np.cov(resampled, rowvar=False), atol=1e-14)
    other = data.assign(stocks=data["stocks"].to_numpy()[::-1]).sort_values(["household", "age"])
    other["share"] = other["stocks"] / (other["stocks"] + other["bonds"])
    found = np.concatenate([measure.of(other) for measure in summary.measures()[0]])
    np.testing.assert_allclose(found, direct(other))


def test_simulated_lives_get_the_datas_waves_and_weighted_mix(data):
    sampling = summarise(data, Transitions(), bootstrap=20).sampling
    lives = pd.DataFrame({"household": np.arange(1200).repeat(40), "age": [*range(20, 60)] * 1200})
    seen = sampling.interview(lives, sampling.schedule(1200, seed=1))

    def patterns(panel):
        return sorted(panel.sort_values("age").groupby("household")["age"].agg(tuple))

    assert patterns(seen) == sorted(patterns(data) * 3)
    np.testing.assert_allclose(*(table.groupby("age")["weight"].sum() for table in (seen, data)))


def test_a_summary_comes_back_whole_from_its_file(data, tmp_path):
    formula = "stocks ~ poly(age, 2) + scale(income) + bs(bonds, df=4) + C(region)"
    summary = summarise(data, [AgeProfiles(), Transitions(), Regression(formula)], bootstrap=20)
    summary.save(tmp_path / "s.json", credit="Enquête, 2019")
    loaded = load_summary(tmp_path / "s.json")
    assert loaded.credit == "Enquête, 2019"
    assert loaded.table().equals(summary.table())
    assert loaded.cov.equals(summary.cov)
    # Centres, knots and levels are the data's own, so a stacked copy of part of them fits alike.
    part = data[data["age"] < 40].assign(household=0)
    assert (loaded.measures()[0][2].of(part) == summary.measures()[0][2].of(part)).all()
    with pytest.raises(lf.InputError, match="the summary was made with"):
        loaded.measures(AgeProfiles(width=10))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "not a whole summary"),
        ({"format_version": 3}, "format_version is 3"),
        ({"cov": [[1.0]]}, "cov must be 2 by 2"),
        ({"cov": [[1, 2], [2, 1]]}, "not a covariance"),
        ({"masses": [1.0]}, "positive mass"),
        ({"states": [{}]}, "'spans' is missing"),
        ({"patterns": {}}, "patterns is empty"),
    ],
)
def test_a_damaged_file_is_refused(data, tmp_path, change, message):
    path = tmp_path / "s.json"
    path.write_text(json.dumps(summarise(data, Transitions(), bootstrap=20).to_dict() | change))
    with pytest.raises(lf.InputError, match=f"s.json: .*{message}"):
        load_summary(path)


@pytest.mark.parametrize(
    ("auxiliary", "message"),
    [
        (Regression("stocks ~ income + I(2 * income)"), r"I\(2 \* income\) is collinear"),
        (Regression("stocks ~ incom"), "Did you mean income"),
        (Regression("stocks ~ income", where="bonds"), "must be a test"),
        (Transitions(), "no household is seen twice"),
    ],
)
def test_statistics_that_the_data_cannot_give_are_refused(data, auxiliary, message):
    with pytest.raises(lf.InputError, match=message):
        summarise(data.drop(columns="household"), auxiliary)


def test_the_log_of_zero_is_a_counted_exclusion(data):
    zeros = (data["stocks"] == 0).sum()
    with pytest.warns(lf.LifefolioWarning, match=rf"{zeros} where log\(stocks\) is not a finite"):
        summarise(data, Regression("log(stocks) ~ income"), bootstrap=20)


@pytest.mark.skipif(not DATA.exists(), reason="the survey data are not in ../shared/data")
def test_the_psid_with_its_gaps_gives_the_rates_of_pandas():
    names = {"person": "household", "total_assets": "wealth"}
    psid = pd.read_csv(DATA / "psid_1999_2009.csv").rename(columns=names).assign(weight=1.0)
    psid = psid.drop_duplicates(["household", "age"])
    with pytest.warns(lf.LifefolioWarning, match="where stocks is missing"):
        summary = summarise(psid, Transitions(), bootstrap=20)
    np.testing.assert_allclose(summary.statistics, rates(psid.dropna(subset="stocks")))
