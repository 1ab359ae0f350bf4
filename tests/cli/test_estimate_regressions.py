from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy.special import ndtr

import lifefolio as lf
from lifefolio.estimation.study.study_file import study_table
from tests.selected import RHOS, selected_data, true_params

est = lf.estimation
ROOT = Path(__file__).parents[2]
QUARTILES = [0.25, 0.5, 0.75]
PROBIT = {"method": "probit", "formula": "d ~ x + z"}
SELECTION = {
    "method": "quantile_selection",
    "formula": "y ~ x",
    "selection": "d ~ x + z",
    "quantiles": QUARTILES,
}


@pytest.fixture
def data(cli):
    table = selected_data(3000, 1).round(6)
    table.to_csv("survey.csv", index=False)
    return table


def study(keys, **more):
    Path("study.toml").write_text(tomli_w.dumps({"data": "survey.csv", **keys, **more}))
    return "study.toml"


def written(name):
    return pd.read_csv(f"out/{name}.csv")


def report():
    return Path("out/report.html").read_text("utf-8")


def test_selection_gives_back_the_truth_in_every_file(cli, data):
    assert cli(f"estimate {study(SELECTION)} -o out").code == 0
    found, rho = written("estimates"), written("dependence").iloc[0]
    truth = true_params(QUARTILES).ravel(order="F")
    assert (abs(found.estimate - truth) < 3 * found.std_error).all()
    assert rho.lower < RHOS["gaussian"] < rho.upper
    assert rho.kendall == pytest.approx(2 / np.pi * np.arcsin(rho.rho))
    assert list(written("participation").estimate) == pytest.approx([-0.5, 0.6, 1], abs=0.12)
    plain = est.quantile_regression("y ~ x", data[data.d == 1], QUARTILES).table()
    assert list(written("uncorrected").estimate) == pytest.approx(list(plain.estimate))
    medians = written("latent-quantiles").set_index("quantile").loc[0.5]
    hidden = [*data.groupby("d").latent.median()[[1, 0]], data.latent.median()]
    assert list(medians) == pytest.approx(hidden, abs=0.15)
    assert "Selection is positive" in report() and report().count("<img") == 3


def test_a_fit_without_a_root_claims_no_direction(cli, data):
    assert cli(f"estimate {study(SELECTION, copula='clayton', quantiles=0.5)} -o out").code == 3
    assert "does not measure selection" in report() and "Selection is" not in report()
    assert not written("dependence").converged[0]


def test_censored_counts_the_usable_rows(cli, data):
    keys = SELECTION | {"method": "censored_quantile_regression", "quantiles": [0.1, 0.75]}
    outcome = cli(f"estimate {study(keys, selection='d')} -o out")
    assert outcome.code == 0 and "0.1 is dropped" in outcome.err
    chance = ndtr(np.polyval(written("participation").estimate[::-1], data.x))[data.d == 1]
    rows = written("usable-rows")
    assert list(rows.usable_rows) == [np.sum(chance > 0.9), np.sum(chance > 0.25)]
    assert list(rows.dropped) == [True, False] and f"{rows.usable_rows[1]:,}" in report()


def test_a_median_is_the_middle_value_and_names_stay_text(cli):
    groups = ["a"] * 21 + ["<b>$x^$"] * 21
    pd.DataFrame({"y": np.arange(42), "g": groups}).to_csv("survey.csv", index=False)
    keys = {"method": "quantile_regression", "formula": "y ~ 0 + g"}
    assert cli(f"estimate {study(keys)} -o out").code == 0
    assert list(written("estimates").estimate) == pytest.approx([31, 10])
    assert "&lt;b&gt;$x^$" in report() and "<b>$" not in report()


@pytest.mark.parametrize("method", ["probit", "logit"])
def test_the_effect_of_a_group_is_the_gap_in_its_mean(cli, data, method):
    keys = {"method": method, "formula": "d ~ high", "derive": {"high": "z > 0"}}
    assert cli(f"estimate {study(keys)} -o out").code == 0
    gap = data.d[data.z > 0].mean() - data.d[data.z <= 0].mean()
    assert written("marginal-effects").estimate[0] == pytest.approx(gap)
    assert f"{method.capitalize()} of d" in report() and f"{gap:.4g}" in report()

    outcome = cli(f"estimate {study(keys, formula='d ~ 1')} -o out")
    assert outcome.code == 0 and "no marginal-effects.csv" in outcome.out
    assert not Path("out/marginal-effects.csv").exists() and "cannot be given" in report()


@pytest.mark.parametrize(
    ("keys", "column"), [({}, "weight"), ({"weights": "x"}, "x"), ({"weights": False}, None)]
)
def test_a_column_named_weight_is_used_unless_the_study_says_otherwise(data, keys, column):
    data = data.assign(weight=1 + 3 * data.d)
    result = est.run_study(study(PROBIT, formula="d ~ 1", **keys), data=data)
    mean = np.average(data.d, weights=data[column] if column else None)
    assert ndtr(result.params.iloc[0]) == pytest.approx(mean)


def test_a_bootstrap_needs_no_seed_and_repeats(cli, data):
    line = f"estimate {study(PROBIT, bootstrap=40, bootstrap_size=1000, variance='x')} -o out"
    assert cli(line).code == 0 and "40 bootstrap samples by row, 1,000 out of" in report()
    again = est.run_study("study.toml").std_errors
    assert list(written("estimates").std_error) == pytest.approx(list(again))
    assert again.index[-1] == "log_sd:x"


def test_a_lag_reads_the_wave_before_even_if_select_leaves_it_out(data):
    data = data.assign(household=data.index // 4, wave=data.index % 4)
    keys = PROBIT | {"formula": "d ~ lag(z)", "variance": "lag(x)", "select": "wave != 2"}
    result = est.run_study(study(keys), data=data)
    shifted = data.assign(a=data.z.shift(), b=data.x.shift())[data.wave % 2 == 1]
    assert list(result.params) == pytest.approx(list(est.probit("d ~ a", shifted, "b").params))
    assert list(result.params.index) == ["Intercept", "lag(z)", "log_sd:lag(x)"]
    assert "Left out 750 of 2,250 rows" in result.notes[-1]
    with pytest.raises(lf.InputError, match="no value in any of the 750 rows"):
        est.run_study(study(keys, select="wave == 0"), data=data)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"quantiles": [0.5, 90]}, "quantiles (item 2) is 90, but must be below 1"),
        ({"quantile": 0.5}, "Did you mean quantiles?"),
        ({"weights": True}, "weights is True, but must be a column's name"),
        ({"cluster": "family"}, "family"),
        ({"selection": "d ~ x + open(z)"}, "selection 'd ~ x + open(z)': open is not a transform"),
        ({"selection": "d"}, "selection 'd': it must have one outcome"),
        ({"selection": "d ~ x"}, "no excluded variable"),
        ({"selection": "d ~ x + lag(z)"}, "lag needs a panel"),
        ({"copula": "gausian"}, "gaussian"),
        ({"method": "probit"}, "is not a key"),
        ({"transform": "logit"}, "survey.csv: y is"),
    ],
)
def test_bad_input_is_named(cli, data, keys, message):
    outcome = cli(f"estimate {study(SELECTION | keys)} -o out")
    assert outcome.code == 2 and "study.toml: " in outcome.err
    assert message in " ".join(outcome.err.split())


def test_the_psid_example_fits_the_holders_shares():
    path = ROOT.parent / "shared" / "data" / "psid_1999_2009.csv"
    if not path.exists():
        pytest.skip("../shared/data/psid_1999_2009.csv is absent")
    example = est.load_study(ROOT / "examples" / "psid-shares.toml")
    result = est.run_study(example, data=path)
    raw = pd.read_csv(path).sort_values(["person", "year"])
    before = np.log(raw.total_assets + 15 * raw.labor_income).groupby(raw.person).shift()
    rows = raw[before.notna() & (raw.stocks <= raw.total_assets)]
    shares = (rows.stocks / rows.total_assets)[rows.stocks > 0]
    assert result.converged and result.errors == "clustered by household"
    assert (result.nobs, result.uncorrected.nobs) == (len(rows), len(shares))
    used = study_table(example, path)[0].sort_values(["person", "year"])
    assert list(used["lag(resources)"]) == pytest.approx(list(before[rows.index]))
    fitted = result.latent_distribution().quantiles(QUARTILES)["participants"]
    assert list(fitted) == pytest.approx(list(shares.quantile(QUARTILES)), abs=0.01)
