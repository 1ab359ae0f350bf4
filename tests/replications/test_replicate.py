import base64
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lifefolio.cli import main
from lifefolio.replications import papers
from lifefolio.replications.result import Part, Replication, claim

PAPER = "haliassos-michaelides"
REFERENCE = Path(__file__).parent.parent / "reference/three-period.csv"


def run(*words):
    with pytest.raises(SystemExit) as stopped:
        main(["replicate", *map(str, words)])
    return stopped.value.code


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replication")
    assert run(PAPER, "-o", folder) == 0
    return folder


def test_all_30_figures_are_drawn_and_written(folder):
    pictures = re.findall(r'base64,([^"]+)"', (folder / "report.html").read_text())
    drawn = "".join(base64.b64decode(picture).decode() for picture in pictures)
    assert re.findall(r"Figure (\d+)\. ", drawn) == [str(number) for number in range(1, 31)]
    for number in range(1, 31):
        table = pd.read_csv(folder / f"figure-{number:02d}.csv")
        assert list(table) == ["line", "cash" if number < 27 else "age", "value"]
        assert np.isfinite(table["value"]).all()


@pytest.mark.parametrize(
    ("figure", "line", "column", "case"),
    [
        (1, "bonds", "bonds", "eis < 0.4 and correlation == 0"),
        (3, "Kreps-Porteus (KP)", "consumption", "eis == 0.5 and rank_weighting == 1"),
        (4, "rank-dependent (Q)", "stocks", "rank_weighting == 0.5"),
        (6, "expected utility (EU)", "stocks", "correlation == 0.3"),
    ],
)
def test_the_figures_hold_the_reference_policies(folder, figure, line, column, case):
    expected = pd.read_csv(REFERENCE).query(f"{case} and cash <= 4.5").set_index("cash")[column]
    ours = pd.read_csv(folder / f"figure-{figure:02d}.csv", index_col=["line", "cash"])["value"]
    assert len(expected) == 6
    np.testing.assert_allclose(ours[line][expected.index], expected, atol=1e-3)


def test_a_printed_number_that_we_miss_stands_beside_ours(folder):
    assert "printed 0.97, ours 0.94" in (folder / "report.html").read_text()
    findings = pd.read_csv(folder / "findings.csv").dropna(subset="printed").set_index("printed")
    assert findings.loc[[0.97, 3.75, 5.2375], "verdict"].tolist() == ["differs", "agrees", "agrees"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["haliassos"], PAPER),
        ([PAPER, "--data", "."], "no use for --data"),
        ([PAPER, "--bootstrap", 10], "no use for --bootstrap"),
        ([PAPER, "--workers", 2], "no use for --workers"),
        (["with-data", "--data", "absent"], "absent, which is not a folder"),
    ],
)
def test_bad_input_leaves_no_folder(tmp_path, capsys, monkeypatch, words, message):
    monkeypatch.setitem(papers.PAPERS, "with-data", papers.Paper("unused", ("data",)))
    assert run(*words, "-o", tmp_path / "out") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_doubt_keeps_the_output_and_exits_3(tmp_path, capsys, monkeypatch):
    part = Part("One", [], {}, [claim("Table 1", "It rises", True, "by 1")])
    result = Replication.of("Paper", "", [part], doubts=["Table 1 did not converge."])
    monkeypatch.setattr(papers, "replicate", lambda *_: result)
    assert run(PAPER, "-o", tmp_path) == 3
    assert "did not converge" in capsys.readouterr().err
    assert (tmp_path / "report.html").exists()
