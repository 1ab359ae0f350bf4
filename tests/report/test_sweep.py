import io

import numpy as np
import pandas as pd
import pytest

import lifefolio as lf
from lifefolio.report.sweep import sweep_table
from tests.models import small_model

pytestmark = pytest.mark.filterwarnings("ignore:The point")


def test_lines_follow_the_first_key_even_in_a_table_read_back():
    values = {"costs.entry": [0.02, 0, -1], "income.centering": ["log", "level"]}
    table = pd.read_csv(io.StringIO(lf.sweep(small_model(), values).to_csv(index=False)))
    lines = lf.plot_sweep(table).axes[2].lines
    assert [line.get_label().split()[-1] for line in lines] == ["log", "level"]
    np.testing.assert_array_equal(lines[1].get_xdata(), [-1, 0, 0.02])
    np.testing.assert_array_equal(lines[1].get_ydata(), table.wealth[[5, 3, 1]])


def test_values_that_are_no_numbers_label_the_axis():
    values = {"income.log_profile": [[0, 0.01], None, r"$\bad$"]}
    figure = lf.plot_sweep(lf.sweep(small_model(), values, households=50))
    figure.savefig(io.BytesIO(), format="svg")
    labels = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert labels == ["[0, 0.01]", "none", r"$\bad$"]


def test_a_table_by_age_has_a_line_for_each_point_that_succeeded():
    table = lf.sweep(small_model(), {"costs.entry": [0, -1, 0.02]}, households=50, by_age=True)
    lines = lf.plot_sweep(table).axes[0].lines
    assert [line.get_xdata().tolist() for line in lines] == [list(range(50, 70))] * 2


def test_a_table_with_nothing_to_draw_is_refused():
    with pytest.raises(lf.InputError, match="No point of this sweep succeeded"):
        lf.plot_sweep(lf.sweep(small_model(), {"costs.entry": [-1]}))
    with pytest.raises(lf.InputError, match="Give one from sweep"):
        lf.plot_sweep(pd.DataFrame({"age": [1]}))


def test_the_caption_says_whose_threshold_it_is():
    table = lf.sweep(small_model(), {"costs.entry": [0]}, households=50)
    assert "type 0" in sweep_table(table, has_types=True).caption
    assert "type" not in sweep_table(table).caption
