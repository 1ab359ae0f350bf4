import json

import numpy as np
import pandas as pd
import pytest

from lifefolio import InputError
from lifefolio.estimation.base.formulas import Formula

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
