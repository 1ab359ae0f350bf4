import json
import re

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio import InputError, LifefolioWarning
from lifefolio.estimation.base.expressions import evaluate
from lifefolio.estimation.base.formulas import Formula
from lifefolio.estimation.base.panel import with_lags

DATA = pd.DataFrame(
    {"y": [1.0, 2, 4, 8], "x": [1, 2, 3, 6], "net worth": [1.0, 4, 9, 16], "g": list("abab")}
)


def test_terms_are_what_they_say():
    formula = Formula("np.log(y) ~ I(x**2) + sqrt(`net worth`) + g + x:I(g == 'b')")
    found = formula.matrices(DATA)
    assert formula.columns == ("y", "x", "net worth", "g")
    assert found.terms[:4] == ("Intercept", "I(x ** 2)", "sqrt(`net worth`)", "g[T.b]")
    np.testing.assert_allclose(found.outcome, np.log(2) * np.arange(4))
    expected = [[1, 1, 1, 1], [1, 4, 9, 36], [1, 2, 3, 4], [0, 1, 0, 1], [0, 2, 0, 6]]
    np.testing.assert_allclose(found.regressors.T, expected)


def test_a_later_table_keeps_the_first_ones_centres_and_levels():
    formula = Formula("y ~ center(x) + C(g)")
    state = json.loads(json.dumps(formula.matrices(DATA).state))
    np.testing.assert_allclose(formula.matrices(DATA.tail(1), state).regressors, [[1, 3, 1]])
    with pytest.raises(InputError, match="categories"):
        formula.matrices(DATA.assign(g="c"), state)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ print(x)", "print is not a transform"),
        ("y ~ np.load(x)", "np.load is not a transform"),
        ("y ~ x.mean()", "x.mean is not a transform"),
        ("y ~ I(x.values)", "not allowed"),
        ("y ~ I(x[0])", "not allowed"),
        ("y ~ I([v for v in x])", "not allowed"),
        ("y ~ I(lambda: x)", "not allowed"),
        ("y ~ I(x * 2**3**4)", "Write out its value"),
        ("y ~ log(x, y)", "takes 1 argument"),
        ("y ~ I(np)", "no column np"),
        ("y ~ lag(x)", "lag needs a panel"),
        ("y + x", "one outcome"),
        ("y ~ x | g", "one outcome"),
        ("y ~ (x", "formula"),
        ("g ~ x", "gives 2 columns"),
        (3, "must be text"),
    ],
)
def test_all_but_columns_and_transforms_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text).matrices(DATA)


def test_text_among_numbers_is_not_taken_for_levels():
    data = DATA.assign(x=["1", "2", "n/a", "6"])
    with pytest.raises(InputError, match="column x holds n/a in row 2"):
        Formula("y ~ x").matrices(data)
    assert len(Formula("y ~ C(x)").matrices(data).terms) == 4


RANDOM = np.random.default_rng(0)
SURVEY = pd.DataFrame(
    RANDOM.uniform(1, 9, (40, 6)) * np.arange(1, 7), columns=["y", "a", "b", "a b", "a-b", "a_b"]
).assign(g=list("uvwv") * 10, d=[0, 1] * 20, k=[3, 1, 2, 2, 1] * 8)
A, B = SURVEY.a, SURVEY.b


@pytest.mark.parametrize(
    ("terms", "spelling", "meant"),
    [
        ("a + a^2", "I(a**2)", A**2),
        ("a**3", "I(a**3)", A**3),
        ("log(a)^2", "I(log(a)**2)", np.log(A) ** 2),
        ("C(g):a^2", "I(a**2)", A**2),
        ("a*a", "I(a**2)", A**2),
        ("a + a:a:a", "I(a**3)", A**3),
        ("(a - 40)**2", "I((a - 40)**2)", (A - 40) ** 2),
        ("(a/b)^2", "I((a/b)**2)", (A / B) ** 2),
        ("a/b", "I(a/b)", A / B),
        ("1/a", "I(1/a)", 1 / A),
        ("(a + b)/2", "I((a + b)/2)", (A + B) / 2),
        ("`a b`/log(b)", "I(`a b`/log(b))", SURVEY["a b"] / np.log(B)),
        ("g + a - b", "I(a - b)", A - B),
        ("a - 40", "I(a - 40)", A - 40),
        ("-a", "I(-a)", -A),
        ("a:(1 - b)", "I(1 - b)", 1 - B),
        ("(a*b)^2", "I((a*b)**2)", (A * B) ** 2),
        ("C(g)*a/b", "I(a/b)", A / B),
        ("a/b:g", "I(a/b)", A / B),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sign_meant_as_arithmetic_is_given_its_spelling(terms, spelling, meant):
    with pytest.warns(LifefolioWarning):
        (note,) = Formula(f"y ~ {terms}").misread_signs(SURVEY)
    assert f"write {spelling}." in note
    np.testing.assert_allclose(Formula(f"y ~ {spelling}").terms(SURVEY)[0][:, 1], meant)


@pytest.mark.parametrize(("outcome", "spelling"), [("y - a", "y - a"), ("y^2", "y**2")])
def test_arithmetic_in_the_outcome_is_given_its_spelling(outcome, spelling):
    with pytest.warns(
        LifefolioWarning, match=re.escape(f"as y. For arithmetic, write I({spelling})")
    ):
        Formula(f"{outcome} ~ b").misread_signs(SURVEY)


@pytest.mark.parametrize(
    "terms",
    [
        *("(a + b)**2", "(a + b + g)^3", "a*b", "a:b", "2:a", "a*b - a:b", "(a + b)**2 - a"),
        *("g/a", "C(k)/a", "d/a", "a/g", "I(a > 3)/b", "g/(a + b)", "a %in% g", "(a + b):(a + k)"),
        *("a - 1", "0 + a", "-1 + a", "a + 0", "0 + a - 1", "1", "I(a**2) + I(a/b)", "a + b - a:b"),
    ],
)
def test_signs_used_on_terms_draw_no_warning(terms):
    assert Formula(f"y ~ {terms}").misread_signs(SURVEY) == ()


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("y ~ I(a^2)", "write **"),
        ("y ~ b + a/1000", "write I(a/1000)"),
        ("y ~ 100*a/b", "write I(100*a/b)"),
        ("y ~ a + 5", "write I(a + 5)"),
        ("y ~ a^0.5", "write I(a**0.5)"),
        ("y/1000 ~ a", "write I(y/1000)"),
        ("y/b ~ a", "write I(y/b)"),
        ("y ~ a > 3", "inside I()"),
        ("y ~ a % 10", "inside I()"),
        ("y ~ .", "List them"),
        ("y ~ . - a", "List them"),
        ("y ~ I(a - mean(a))", "Write center(x)"),
        ("y ~ standardize(a)", "scale(x)"),
    ],
)
def test_a_refusal_says_what_to_write(text, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        Formula(text).matrices(SURVEY)


def centred(name):
    return SURVEY[name] - SURVEY[name].mean()


@pytest.mark.parametrize(
    ("terms", "last_column"),
    [
        ("I(center(a)*center(a))", centred("a") ** 2),
        ("I(scale(a)*scale(a)*scale(a))", (centred("a") / A.std()) ** 3),
        ("center(center(a)*center(a))", centred("a") ** 2 - A.var(ddof=0)),
        ("center(a) + I(center(a)*center(b)*center(a))", centred("a") ** 2 * centred("b")),
        ("I(`a b`*center(`a b`))", SURVEY["a b"] * centred("a b")),
        ("center(`a b`) + center(`a-b`)", centred("a-b")),
        ("a_b + center(`a b`)", centred("a b")),
        ("C(center(a)*center(a) > 9)", centred("a") ** 2 > 9),
        ("poly(center(a)*center(a), 2, raw=True)", centred("a") ** 4),
        ("poly(scale(a)*scale(a), 3):g + bs(center(b)*center(b), df=5) + C(k)", None),
        ("a_b + bs(`a b`, df=4) + poly(`a-b`, 2)", None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_row_has_the_same_values_alone_as_in_the_sample(terms, last_column):
    formula = Formula(f"y ~ {terms}")
    values, _, state = formula.terms(SURVEY)
    if last_column is not None:
        np.testing.assert_allclose(values[:, -1], last_column)
    for row in (0, 7):
        alone = formula.terms(SURVEY.iloc[[row]], json.loads(json.dumps(state)))[0]
        np.testing.assert_allclose(alone, values[[row]], atol=1e-12)


@pytest.mark.parametrize(
    ("given", "test", "expected"),
    [
        (pd.Categorical(list("lhm"), list("lmh"), ordered=True), "g > 'l'", [0, 1, 1]),
        (pd.Categorical([3, 1, 2], [3, 2, 1], ordered=True), "g > 3", [0, 1, 1]),
        (["1", "2", "3+"], "g == '2'", [0, 1, 0]),
    ],
)
def test_a_comparison_of_labels_holds_in_a_row_alone(given, test, expected):
    data, formula = pd.DataFrame({"g": given}), Formula(f"1 ~ 0 + I({test})")
    values, _, state = formula.terms(data)
    alone = [formula.terms(data.iloc[[row]], state)[0].item() for row in range(3)]
    assert values[:, 0].tolist() == alone == expected


def test_a_lag_keeps_the_centre_of_the_table_that_fixed_it():
    lag = Formula("lag(center(x)) ~ 1").fixed_by(DATA, np.arange(4) - 1)
    assert lag.outcome(DATA.head(2), previous=np.array([-1, 0]))[0][1] == 1 - 3


def test_arrow_and_nullable_columns_read_like_ordinary_ones():
    pa = pytest.importorskip("pyarrow")
    plain = SURVEY.assign(d=SURVEY.d == 1)
    arrow = plain.convert_dtypes(dtype_backend="pyarrow")
    text = (pa.large_string(), pa.dictionary(pa.int8(), pa.string()))
    tables = [arrow, plain.convert_dtypes(), arrow.astype({"g": "category"})]
    tables += [arrow.astype({"g": pd.ArrowDtype(kind)}) for kind in text]
    tables += [arrow.astype({"k": pd.ArrowDtype(pa.decimal128(22, 2))})]
    for terms in ("g*a + k + d", "C(g) + C(d) + center(k)", "I((g == 'u') & d)"):
        formula = Formula(f"y ~ {terms}")
        expected, names, state = formula.terms(plain)
        for table in tables:
            values, found, kept = formula.terms(table)
            assert (found, kept) == (names, state)
            np.testing.assert_array_equal(values, expected)
            np.testing.assert_array_equal(formula.terms(table.tail(1), state)[0], expected[-1:])
    for table in tables:
        found = evaluate("g == 'v' and k % 2 == 1", table)
        assert found.tolist() == ((plain.g == "v") & (plain.k % 2 == 1)).tolist()
    lists = pd.Series([[1]] * 4, dtype=pd.ArrowDtype(pa.list_(pa.int8())))
    with pytest.raises(InputError, match="each cell must hold one"):
        Formula("y ~ x").matrices(DATA.assign(x=lists))


@pytest.mark.parametrize("cell", [[1], {"a": 1}, {1}, np.ones(2)])
@pytest.mark.parametrize("text", ["y ~ x", "y ~ C(x)", "x ~ y"])
def test_a_column_of_lists_is_refused(cell, text):
    with pytest.raises(InputError, match=r"column x holds .* in row 0, but each cell"):
        Formula(text).matrices(DATA.assign(x=[cell] * 4))


def test_an_auxiliary_regression_warns_of_a_square_that_it_does_not_fit():
    panel = SURVEY.assign(household=np.arange(40), age=30)
    with pytest.warns(LifefolioWarning, match=re.escape("write I(a**2)")):
        _, notes = lf.estimation.Regression("y ~ a + a^2").prepare(panel)
    assert "fits no power" in notes[0]


def test_a_repeated_transform_predicts_as_its_square_does():
    row = pd.DataFrame({"a": [8.0]})
    fits = [
        lf.estimation.probit(f"d ~ {terms}", SURVEY.assign(square=centred("a") ** 2))
        for terms in ("I(center(a)*center(a))", "square")
    ]
    by_hand = fits[1].predict(row.assign(square=(8 - A.mean()) ** 2))
    np.testing.assert_allclose(fits[0].predict(row), by_hand)


def test_a_fit_notes_a_ratio_that_it_does_not_fit():
    with pytest.warns(LifefolioWarning, match="fits no ratio"):
        fit = lf.estimation.probit("d ~ a/b", SURVEY)
    assert sum("write I(a/b)" in note for note in fit.notes) == 1


def test_a_prediction_keeps_the_centre_inside_a_lag():
    panel = SURVEY.assign(household=np.arange(40) // 4, wave=np.arange(40) % 4)
    fit = lf.estimation.probit("d ~ lag(center(a))", panel, cluster=False)
    design = fit._sample.designs[0]
    lagged = with_lags(panel.head(2), design.lags)
    assert lagged["lag(center(a))"][1] == pytest.approx(A[0] - A.mean())
