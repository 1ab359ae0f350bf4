import math

import pandas as pd
import pytest

from lifefolio.replications.result import Part, Replication, claim, number


@pytest.mark.parametrize(
    ("printed", "ours", "tolerance", "agrees"),
    [
        ("0.97", 0.974, None, True),
        ("0.97", 0.976, None, False),
        ("0.970", 0.974, None, False),
        ("-0.04", -0.041, None, True),
        ("-0.04", 0.04, None, False),
        ("4", 3.6, None, True),
        ("0.97", 0.94, 0.05, True),
        ("0.97", math.nan, 0.05, False),
        ("4", math.inf, None, False),
    ],
)
def test_a_number_agrees_if_ours_rounds_to_it(printed, ours, tolerance, agrees):
    assert number("Table 1", "A number", printed, ours, tolerance).agrees is agrees


def test_a_difference_gives_both_sides_and_its_note(tmp_path):
    findings = [
        number("Table 1", "Slope <b>", "0.97", 0.94, note="Why it differs."),
        number("Table 1", "Level", "2.0", 2.01, note="Never shown."),
        claim("Fig. 2", "It rises", 1 < 0, "a fall of 1"),
    ]
    part = Part("One", [], {"table-1": pd.DataFrame({"a": [1]})}, findings)
    Replication.of("Paper", "", [part]).save(tmp_path)
    html = (tmp_path / "report.html").read_text()
    assert "Slope &lt;b&gt;: printed 0.97, ours 0.940. Why it differs." in html
    assert html.count('class="warning"') == 2
    assert "Never shown" not in html
    verdicts = pd.read_csv(tmp_path / "findings.csv")["verdict"]
    assert verdicts.tolist() == ["differs", "agrees", "differs"]
    assert (tmp_path / "table-1.csv").read_text() == "a\n1\n"
