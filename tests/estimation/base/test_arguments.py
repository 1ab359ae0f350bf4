import numpy as np
import pytest

from lifefolio import InputError
from lifefolio import estimation as est
from lifefolio.estimation.base.checks import finite_number, flag, fraction, number_within, one_of


@pytest.mark.parametrize("value", [None, "0.5", [0.5], np.array([0.5, 0.6]), np.nan, np.inf])
@pytest.mark.parametrize(
    "check",
    [
        finite_number,
        flag,
        lambda name, value: fraction(name, value, "0.5"),
        lambda name, value: number_within(name, value, 0, 1),
        lambda name, value: one_of(name, value, {"a": 1}),
    ],
)
def test_a_value_of_another_kind_is_refused_by_name(check, value):
    with pytest.raises(InputError, match=r"^option is "):
        check("option", value)


def test_the_text_false_does_not_count_as_true():
    rows = np.random.default_rng(0).normal(size=(50, 2))
    with pytest.raises(InputError, match="center is 'False', but must be True or False"):
        est.gmm(lambda point: rows - point, {"mean": 0}, center="False")
    with pytest.raises(InputError, match="weighted is 'no'"):
        est.type_shares(None, None, None, weighted="no")
