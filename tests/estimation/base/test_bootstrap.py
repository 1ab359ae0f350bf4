import numpy as np
import pandas as pd
import pytest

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
