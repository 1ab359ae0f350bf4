import numpy as np
import pandas as pd
import pytest

from lifefolio import InputError
from lifefolio import estimation as est
from lifefolio.estimation.base.checks import (
    MissingColumnError,
    finite_number,
    flag,
    fraction,
    naming,
    number_column,
    number_within,
    one_of,
)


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


def test_a_fault_in_a_table_takes_the_callers_name_for_it():
    table = pd.DataFrame({"x": ["data"]})
    with pytest.raises(MissingColumnError, match=r"^panel has no column y"), naming("panel"):
        number_column(table, "y")
    with pytest.raises(InputError, match=r"^panel: column x holds data in"), naming("panel"):
        number_column(table, "x")
    with pytest.raises(InputError, match=r"^database is 1,"), naming("panel"):
        flag("database", 1)
