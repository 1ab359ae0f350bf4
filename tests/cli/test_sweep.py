import re
from pathlib import Path

import pandas as pd
import pytest

import lifefolio as lf


def test_the_command_writes_the_table_of_a_script(cli):
    done = cli(
        "sweep model.toml --vary costs.entry=0,.02 --set income.centering=log --households 99 "
        "--seed 3 -o out --vary",
        "income.log_profile=[0, 0.01], [0, 0.02]",
    )
    assert (done.code, done.err) == (0, "")
    model = lf.load_model("model.toml").replace({"income.centering": "log"})
    values = {"costs.entry": [0, 0.02], "income.log_profile": [[0, 0.01], [0, 0.02]]}
    expected = lf.sweep(model, values, households=99, seed=3)
    assert pd.read_csv("out/sweep.csv").wealth.tolist() == pytest.approx(expected.wealth.tolist())
    assert Path("out/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_point_keeps_the_output_and_exits_3(cli):
    done = cli("sweep model.toml --vary costs.entry=-1,0 --by-age --households 20 -o out")
    assert done.code == 3
    assert "costs.entry is -1, but must be at least 0" in done.err
    assert pd.read_csv("out/sweep.csv").error.notna().tolist() == [True] + [False] * 20


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary costs.entyr=0,1", "Did you mean costs.entry?"),
        ("--vary costs.entry", "must be KEY=A,B,C"),
        ("--vary costs.entry=0,,1", "must be KEY=A,B,C"),
        ("--vary costs.entry=0 --vary costs.entry=1", "twice"),
        ("--vary costs.entry=0 --periods 9", "a life cycle sets its own"),
        ("--vary costs.entry=-1,-2", "every point failed"),
    ],
)
def test_bad_input(cli, flags, message):
    done = cli(f"sweep model.toml -o out {flags}")
    assert done.code == 2
    assert message in done.err
    assert not list(Path().glob("out/*"))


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
