"""Whatever a study's file holds, for any method, it loads and runs or raises InputError."""

import tomllib

import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import lifefolio as lf
from lifefolio.estimation.base.expressions import evaluate
from lifefolio.estimation.base.formulas import Formula
from lifefolio.estimation.study.methods import METHODS
from lifefolio.estimation.study.study_file import study_table
from tests.estimation.holdings.known import known_panel
from tests.fuzz.damage import any_keys, changed_bytes, changed_keys, examples, only_input_errors
from tests.fuzz.test_model_files import PLAIN

ROWS = """
data = "survey.csv"
select = ["age > 0"]
read = {missing = [-9], text = "g"}
columns.y = "share"
derive = {d = "y > 0", x = "log(1 + abs(wealth))"}
"""
REGRESSION = ROWS + "weights = false\ncluster = 'household'\nseed = 1\nformula = "
BINARY = REGRESSION + "'d ~ x + lag(z)'\nvariance = 'z'\nbootstrap = 2\nbootstrap_size = 90"
TWO_STEP = REGRESSION + "'y ~ x'\nselection = 'd ~ x + z'\nquantiles = [0.7]\nlink = 'logit'\n"
NAMES = "household = 'household'\nage = 'age'\nearnings = 'earnings'\nwave = 'wave'\nseed = 1\n"
RETURNS = "data = 'panel.csv'\nreturns = 'returns.csv'\nreturn_columns = {period = 'period'}\n"
TEXTS = {
    "probit": BINARY,
    "logit": BINARY,
    "quantile_regression": REGRESSION + "'y ~ x + g'\nquantiles = [0.6, 0.8]",
    "quantile_selection": TWO_STEP + "copula = 'frank'\nrho = 0.2",
    "censored_quantile_regression": TWO_STEP,
    "ownership_model": ROWS + "formula = 'y ~ x + z'\nthreshold = 0\nleads_and_lags = 'x'\n"
    "distance = 1\npooled = true\nestimator = 'two-step'\ncolumns.period = 'wave'",
    "fit_earnings": ROWS + NAMES + "process = 'nonlinear'\ncontrols = 'z'\ndegrees = [1, 1]\n"
    "knots = 3\niterations = 2\nsweeps = 1\nstarts = 1",
    "portfolio_rules": ROWS + NAMES + "estimator = 'arellano-bonhomme'\nexcluded = 'z'\nrho = 0.1\n"
    "process = {kind = 'canonical'}\ndegrees = [1, 0, 1, 0]\nquantiles = [0.3, 0.5, 0.7]\n"
    "iterations = 2\nsweeps = 1",
    "limited_participation": RETURNS + "variant = 'unlimited'\ncopies = 1\nseed = 1",
    "euler_gmm": RETURNS + "kernel = 'average'\ninstruments = 1\ntrim = false\nbounds = [0, 9]\n"
    "covariance = 'hac'\nhac_lags = 1\nlevel = 0.9\nmeasurement_error = 0.0",
    "indirect_inference": """
        data = "lives.csv"
        model = "model.toml"
        households = 100
        seed = 1
        weighting = "diagonal"
        bootstrap = 20
        searches = 1
        max_steps = 1
        set = {numerics.grid_points = 20}
        parameters = {preferences.risk_aversion = [2, 9]}
        start = {preferences.risk_aversion = 4}
        survey = {noise = 0.1}
        simulation = {initial_wealth = 1}
        auxiliary = [
            {kind = "age_profiles", profiles = ["wealth/income"], width = 2},
            {kind = "regression", formula = "consumption ~ income"},
        ]
    """,
}
STUDIES = {method: {"method": method, **tomllib.loads(text)} for method, text in TEXTS.items()}
KEYS = {key for method in METHODS.values() for key in method.study_class().model_fields}

ATOMS = st.sampled_from([*["x", "d", "g", "age"] * 2, "`x`", "0", "1", "2.5", "1e999", "9" * 30])
ATOMS |= st.sampled_from(["x", "2", "'a'", "[1]", "True", "."])
SIGNS = ["+", "-", "*", "/", "//", "%", "**", ":", "^", "&", "|", "==", "<", "in", "and", "~"]
CALLS = ["I", "C", "log", "exp", "lag", "center", "scale", "bs", "missing", "-", "~", "not"]
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in SIGNS),
    *(f"{name}({{}})" for name in CALLS),
    *(f"{name}({{}}, {{}})" for name in ["poly", "bs", "C", "scale", "maximum"]),
    *("where({}, {}, 1)", "{{{}}}", "{} {}", "`{}", "{})"),
]
TERMS = st.recursive(
    ATOMS, lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner), max_leaves=5
)
FORMULAS = TERMS | st.builds("{} ~ {}".format, st.just("d") | TERMS, TERMS)


@pytest.fixture(scope="module")
def survey(save):
    """Write the files that the studies name, and return the survey."""
    table = known_panel(150, 1)
    table = table.assign(earnings=table["log_earnings"], wave=table["age"] // 2)
    table["g"] = np.where(table["household"] % 2, "a", "b")
    table.to_csv(save("", "survey.csv"), index=False)
    panel, returns = lf.simulate_economy(lf.load_economy(), households=600, periods=30, seed=1)
    panel.to_csv(save("", "panel.csv"), index=False)
    returns.to_csv(save("", "returns.csv"), index=False)
    solution = lf.solve(lf.load_model(save(PLAIN, "model.toml")))
    lf.simulate_panel(solution, households=200, seed=1).to_csv(save("", "lives.csv"), index=False)
    return table.assign(x=table["z"], d=table["share"] > 0).head(20)


@pytest.mark.parametrize("method", METHODS)
@examples(10)
@given(data=st.data())
def test_a_study_loads_and_makes_its_table(save, survey, method, data):
    valid = STUDIES[method]
    content = data.draw(
        st.one_of(
            changed_keys([valid], FORMULAS),
            changed_bytes(tomli_w.dumps(valid).encode()),
            any_keys(KEYS - {"method"}).map(f'method = "{method}"\n'.encode().__add__),
        )
    )
    with only_input_errors():
        study = lf.estimation.load_study(save(content))
        assert lf.estimation.load_study(save(study.to_toml())).method == study.method
        study.inputs()
        study_table(study)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_studies_that_are_spoilt_start_out_valid(save, survey, method):
    assert lf.estimation.run_study(save(tomli_w.dumps(STUDIES[method]))).nobs > 0


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@examples(25)
@given(data=st.data())
def test_a_study_runs(save, survey, method, data):
    content = data.draw(changed_keys([STUDIES[method]], FORMULAS))
    with only_input_errors():
        assert lf.estimation.run_study(save(content)).summary()


@examples(100)
@given(text=TERMS)
def test_formulas_and_expressions(survey, text):
    with only_input_errors():
        assert len(evaluate(text, survey)) == len(survey)
    with only_input_errors():
        formula = Formula(f"age ~ {text}")
        formula.without_lags()
        found = formula.matrices(survey, previous=np.arange(len(survey)) - 1)
        assert found.regressors.shape == (len(survey), len(found.terms))


@pytest.mark.parametrize(
    ("method", "keys", "message"),
    [
        ("probit", {"data": "~nobody/x"}, "no such file"),
        ("probit", {"data": "~a\0b"}, "cannot be read"),
        ("probit", {"data": "a" * 300}, "cannot be read"),
        ("probit", {"bootstrap": 10**9}, "Too many"),
        ("fit_earnings", {"sweeps": 10**9}, "Too many"),
        ("indirect_inference", {"bootstrap": 10**9}, "Too many"),
        ("indirect_inference", {"simulation": {"initial_wealth": 1e300}}, "at most 1e100"),
    ],
)
def test_studies_that_once_failed_otherwise(save, survey, method, keys, message):
    with pytest.raises(lf.InputError, match=message):
        lf.estimation.run_study(save(tomli_w.dumps(STUDIES[method] | keys)))
