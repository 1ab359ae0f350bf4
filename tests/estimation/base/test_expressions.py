"""A formula or an expression in a study reaches only columns and transforms, and always ends."""

import numpy as np
import pandas as pd
import pytest
import tomli_w

import lifefolio as lf
from lifefolio.estimation.base import expressions
from lifefolio.estimation.base.formulas import Formula

ROWS = np.arange(120)
DATA = pd.DataFrame({"household": ROWS // 4, "wave": ROWS % 4, "age": 30 + ROWS % 4})
DATA = DATA.assign(x=np.sin(ROWS), d=ROWS % 2, g="a", earnings=np.cos(ROWS))
DATA = DATA.assign(wealth=2 + DATA.x, share=DATA.d / 2, income=1, stocks=1, bonds=1, consumption=1)
PROBIT = {"method": "probit", "formula": "d ~ x"}
SELECTION = {"method": "quantile_selection", "formula": "x ~ age", "selection": "d ~ age + wave"}
INDIRECT = {"method": "indirect_inference", "model": "participation-cost"}
INDIRECT |= {"parameters": {"costs.entry": [0, 1]}}
RULES = {"method": "portfolio_rules", "process": "canonical", "human_wealth": "wealth"}


def studies(code):
    """Return a study for each key that holds a formula or an expression, with `code` in it."""
    return {
        "select": PROBIT | {"select": code},
        "derive": PROBIT | {"derive": {"z": code}},
        "columns": PROBIT | {"columns": {"z": code}},
        "outcome": PROBIT | {"formula": f"I({code}) ~ x"},
        "terms": PROBIT | {"formula": f"d ~ {{{code}}}"},
        "option": PROBIT | {"formula": f"d ~ poly(x, {code})"},
        "lag": PROBIT | {"formula": f"d ~ lag({code})"},
        "variance": PROBIT | {"variance": f"I({code})"},
        "selection": SELECTION | {"selection": f"d ~ I({code})"},
        "ownership": PROBIT | {"method": "ownership_model", "variance": f"I({code})"},
        "controls": {"method": "fit_earnings", "controls": f"I({code})"},
        "rules": RULES | {"controls": f"I({code})"},
        "excluded": RULES | {"excluded": f"I({code})"},
        "auxiliary": INDIRECT | {"auxiliary": {"kind": "regression", "formula": f"x ~ I({code})"}},
    }


@pytest.mark.parametrize("key", studies(""))
@pytest.mark.parametrize("code", ["open('marker', 'w')", "x.to_csv('marker')"])
def test_no_key_of_a_study_runs_python(key, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(tomli_w.dumps(studies(code)[key]))
    with pytest.raises(lf.InputError, match=r"not a (transform|function)|not allowed|no column"):
        lf.estimation.run_study("study.toml", data=DATA)
    assert not (tmp_path / "marker").exists()


# These are only parsed or are small, so that a missing guard fails the test and not the machine.
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("I(x * 9**9**9)", "Write out its value"),
        ("I(x * 9**I(9)**I(9))", "Write out its value"),
        ("poly(x, 10**9)", "Write out its value"),
        ("poly(x, 1000000000)", "from 1 to 100"),
        ("poly(x, degree=1000000000, raw=True)", "from 1 to 100"),
        ("bs(x, 1000000000)", "from 0 to 100"),
        ("bs(x, degree=1000000000)", "from 0 to 100"),
        ("poly(x, _state=x)", "not an option"),
        ("poly(x, **x)", "not an option"),
        ("I(x * poly(x, 1))", "several columns"),  # rows by rows
        ("poly(poly(x, 9), 9, True)", "several columns"),
        ("I(I('a') * 9999999999)", "not allowed"),
        ("I(I([1]) * 9999999999)", "not allowed"),
        ("(x + d)**12", "interactions of 1 to 8"),
        ("(a + b + c + d + e)**5", "more than 2,000 terms"),
        ("*".join("abcdefghijk"), "more than 2,000 terms"),
        (":".join("abcdefghi"), "more than 8 factors"),
        ("x" * 20_000, "more than 20,000 characters"),
        ("I(" + "-" * 5_000 + "x)", "too deeply nested"),
    ],
    ids=lambda text: text[:40],
)
def test_a_formula_that_would_not_end_is_refused_as_it_is_read(terms, message):
    with pytest.raises(lf.InputError, match=message):
        Formula(f"y ~ {terms}")


@pytest.mark.parametrize(
    "terms", ["C(x):C(earnings)", "C(2 * x):poly(x, 50)", "name:bs(x, 50)", "I(name):C(x)"]
)
def test_too_many_columns_are_refused_before_they_are_made(terms):
    with pytest.raises(lf.InputError, match="the limits are 5,000 columns"):
        Formula(f"d ~ {terms}").matrices(DATA.assign(name=[f"n{row}" for row in ROWS]))


def test_the_options_of_transforms_are_still_taken():
    terms = "poly(x, 2, raw=True) + bs(x, knots=[-0.5, 0], degree=1) + C(d, levels=[1, 0])"
    found = Formula(f"d ~ {terms} + C(x > 0) + (age + wave)**2").matrices(DATA)
    assert len(found.terms) == 1 + 2 + 3 + 1 + 1 + 3
    np.testing.assert_allclose(found.regressors[:, 2], DATA.x**2)


def test_a_huge_power_in_an_expression_is_missing():
    assert expressions.evaluate("9**9**9", DATA).isna().all()


@pytest.mark.parametrize("level", ["({} > 0)", "({} in [1, 2, 3])", "(0 < {} < 2)"])
def test_nested_comparisons_read_a_column_once(level, monkeypatch):
    read, text = [], "d"
    monkeypatch.setattr(expressions, "find_column", lambda _, name: read.append(name) or name)
    for _ in range(4):
        text = level.format(text)
    assert expressions.evaluate(text, DATA).tolist() == (DATA.d == 1).tolist()
    assert read == ["d"]
