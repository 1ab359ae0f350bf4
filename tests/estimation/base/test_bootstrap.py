import numpy as np
import pandas as pd
import pytest

from lifefolio import InputError, LifefolioWarning
from lifefolio.estimation.base.bootstrap import run_bootstrap, successful
from tests.estimation.resampling import resampled_panels


def test_households_are_drawn_whole_and_each_copy_is_a_new_one():
    panel = pd.DataFrame({"household": list("cabcbc"), "age": [1, 1, 1, 2, 2, 3]})
    panel["name"] = panel["household"]
    lives = {("a", (1,)), ("b", (1, 2)), ("c", (1, 2, 3))}
    for sample in resampled_panels(panel, 10, seed=1, size=5):
        assert sample["household"].nunique() == 5
        for _, rows in sample.groupby("household"):
            assert (*rows["name"].unique(), tuple(rows["age"])) in lives


def test_repeated_rows_do_not_shrink_the_error_of_a_mean():
    values = np.random.default_rng(1).normal(size=200)
    panel = pd.DataFrame({"household": np.arange(200).repeat(9), "x": values.repeat(9)})
    means = [sample["x"].mean() for sample in resampled_panels(panel, 600, seed=1)]
    assert np.std(means) == pytest.approx(values.std() / np.sqrt(200), rel=0.1)


def failing_below(least):
    def replicate(number):
        if number < least:
            raise InputError(f"No {{fit}} in {number}.")
        return float(number)

    return run_bootstrap(replicate, 10)


def test_failures_are_left_out_up_to_the_share_that_is_allowed():
    with pytest.warns(LifefolioWarning, match="5 of 10 .* left out. In the first: No {fit} in 0"):
        assert successful(failing_below(5))[0] == [5, 6, 7, 8, 9]
    with pytest.raises(InputError, match="6 of 10 bootstrap samples gave no estimate"):
        successful(failing_below(6))
    assert successful(failing_below(1), least_share=0.9, warning=None)[1] == ()
    with pytest.raises(InputError, match="Lost 2"):
        successful(failing_below(2), least_share=0.9, refusal="Lost {failed}.")
    assert successful(failing_below(10), least_share=0, warning=None) == ([], ())


def test_batches_cover_each_number_once():
    assert run_bootstrap(list, 5, batches=2) == [[0, 1, 2], [3, 4]]
