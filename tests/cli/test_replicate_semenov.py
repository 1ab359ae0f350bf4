from pathlib import Path

import pandas as pd
import pytest

from tests.shared_data import shared


@pytest.mark.slow
def test_the_cex_extract_gets_a_probit_and_no_euler_step(cli):
    extract = shared("cex_panel.csv.gz")
    outcome = cli(f"replicate semenov --data {extract.parent} -o out")
    assert outcome.code == 0
    assert "3 usable dates for 6 moments" in " ".join(outcome.out.split())
    assert not Path("out/table-3.csv").exists()
    raw = pd.read_csv(extract).query("19 <= age <= 75").dropna(subset="stocks")
    counts = pd.read_csv("out/table-1b.csv", index_col="trait").our_count
    assert counts["reported"] == (raw.stocks > 0).sum()
    assert counts["college"] == (raw.education >= 13).sum()
