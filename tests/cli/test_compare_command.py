import re
from pathlib import Path

import pandas as pd
import pytest

import lifefolio as lf


def test_a_model_is_compared_with_its_changed_copy(cli):
    done = cli("compare model.toml --set costs.entry=0.02 --households 99 -o out")
    assert (done.code, done.err) == (0, "")
    assert re.search(r"-\ncosts.entry +0 +0.02\nAll other keys", done.out)
    swept = lf.sweep(lf.load_model("model.toml"), {"costs.entry": [0, 0.02]}, households=99)
    table = pd.read_csv("out/compare.csv")
    assert table.model.tolist() == ["model.toml", "model.toml, changed"]
    assert table.wealth.tolist() == pytest.approx(swept.wealth.tolist())
    assert len(pd.read_csv("out/compare-by-age.csv")) == 2 * 20
    assert Path("out/compare.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("models", ["model.toml", "model.toml model.toml"])
def test_one_model_is_not_enough(cli, models):
    done = cli(f"compare {models} -o out")
    assert done.code == 2
    assert "needs different models" in done.err
    assert not Path("out").exists()
